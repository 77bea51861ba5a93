"""The learners of a comparison, each checked before any work starts, and built afresh for every run."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from wfstream.engines.compiled_engine import why_not_compiled
from wfstream.engines.setup import check_engine, fastest_engine, learner_for
from wfstream.errors import InputError, quoted
from wfstream.experiments.fingerprints import PluginSpec, specify_plugin
from wfstream.learners.fixed import FixedWaterfalls
from wfstream.learners.guard import GuardedLearner
from wfstream.learners.registry import LearnerSource, ReadyLearner
from wfstream.scenario.model import Scenario


class LearnerSpec(NamedTuple):
    """A `LearnerSpec` holds what any process needs to build one learner of a comparison and run it."""

    name: str
    plugin: PluginSpec | None  # None for a built-in learner, whose name says all
    engine: str
    why_not_compiled: str | None
    needs_extra_streams: bool  # it is built in and learns, so a split test measures how its runs vary

    def build(self, scenario: Scenario) -> ReadyLearner:
        """Make a learner that has seen no request yet."""
        return learner_for(scenario, self.name if self.plugin is None else self.plugin.plugin)


def specify_learner(scenario: Scenario, source: LearnerSource, engine: str | None) -> LearnerSpec:
    """Check a learner's name or class by building it once, and choose its engine if none is given."""
    check_fresh(source)
    learner = learner_for(scenario, source)
    if engine is None:
        engine = fastest_engine(scenario, learner)
    check_engine(engine, scenario, learner)
    if isinstance(source, functools.partial):
        learner.name = _name_of_partial(source, learner.name)
    plugin = None
    if isinstance(learner, GuardedLearner):
        plugin = specify_plugin(dataclasses.replace(learner.plugin, name=learner.name))
    reason = None
    if engine != "compiled":
        reason = why_not_compiled(scenario, learner) or "SimPy was asked for"
    return LearnerSpec(
        name=learner.name,
        plugin=plugin,
        engine=engine,
        why_not_compiled=reason,
        needs_extra_streams=not isinstance(learner, GuardedLearner)
        and not isinstance(learner.state, FixedWaterfalls),
    )


def unique_labels(learners: Sequence[str]) -> list[str]:
    """Make labels of learners' names, with the position added where two are the same."""
    names = [learner.removeprefix("__main__:") for learner in learners]
    return [f"{name} #{number}" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]


def check_fresh(source: LearnerSource) -> None:
    """Refuse anything from which no fresh learner can be built for each replicate."""
    if not isinstance(source, str | type) and hasattr(source, "propose"):
        raise InputError(
            f"{quoted(source)} is a learner that is already built, and each replicate needs a fresh one",
            "Give its class, or functools.partial(Class, option=value).",
        )
    if not isinstance(source, str) and not callable(source):
        raise InputError(f"{quoted(source)} is not a learner", "Give a name, or a Learner class.")


def _name_of_partial(partial: functools.partial[Any], fallback: str) -> str:
    """Name a class and its keyword arguments in the form `Class:key=value`."""
    name = getattr(partial.func, "__name__", fallback)
    options = ",".join(f"{key}={value}" for key, value in partial.keywords.items())
    return f"{name}:{options}".removesuffix(":")
