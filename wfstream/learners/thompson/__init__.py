"""The default learner. docs/thompson.md explains the method; `learner.py` joins its parts."""

from typing import Any

from wfstream.learners.builtin import Inputs, Parts
from wfstream.learners.thompson.first_revision import is_first_revision, load_first_revision
from wfstream.learners.thompson.learner import new_state
from wfstream.learners.thompson.stored import check_memory, from_lists, memory_of, to_lists


def thompson(inputs: Inputs) -> Parts:
    """Our best learner: Bayesian over monotone demand. It uses features, follows shifts and sets floors.

    Despite its name it draws no Thompson samples: it plans on optimistic values of its posterior.
    """
    setting = inputs.setting
    state, model, scaling = new_state(setting, inputs.rng)
    memory = memory_of(model, scaling)

    def load(lists: dict[str, list[Any]]) -> None:
        if is_first_revision(lists):
            _, new_model, new_scaling = new_state(setting, inputs.rng)
            load_first_revision(lists, new_model, setting)
            lists = to_lists(memory_of(new_model, new_scaling))
        from_lists(memory, lists)

    return Parts(
        state,
        memory,
        after_restore=lambda: check_memory(memory, model, setting),
        save=lambda: to_lists(memory),
        load=load,
    )
