"""The learners of a comparison, checked and pinned down before any work starts."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wfstream.engines.compiled_engine import why_not_compiled
from wfstream.engines.simulation import check_engine, fastest_engine, learner_for
from wfstream.errors import InputError, quoted
from wfstream.experiments.fingerprints import Fingerprint, fingerprint, noting_inputs
from wfstream.learners.fixed import Fixed
from wfstream.learners.guard import GuardedLearner
from wfstream.learners.registry import LearnerSource, ReadyLearner
from wfstream.plugins import load_plugin, parse_name
from wfstream.scenario.model import Scenario


class Plugin(NamedTuple):
    """A user's learner. It is loaded once, so that an edit of its file cannot change a running comparison."""

    factory: Callable[..., Any]
    options: dict[str, Any]
    fingerprint: Fingerprint


class Entrant(NamedTuple):
    name: str
    plugin: Plugin | None
    engine: str
    why_not_compiled: str | None
    rehearses: bool  # it is one of ours, and what it plays depends on its luck in learning

    def build(self, scenario: Scenario) -> ReadyLearner:
        if self.plugin is None:
            return learner_for(scenario, self.name)
        factory = functools.partial(self.plugin.factory, **self.plugin.options)
        # These name the learner if it fails while it is built.
        vars(factory).update(zip(("__module__", "__qualname__"), self.name.partition(":")[::2], strict=True))
        learner = learner_for(scenario, factory)
        learner.name = self.name
        return learner


def enter(scenario: Scenario, source: LearnerSource, engine: str | None) -> Entrant:
    if not isinstance(source, str | type) and hasattr(source, "propose"):
        raise InputError(
            f"{quoted(source)} is a learner that is already built, and each replicate needs a fresh one",
            "Give its class, or functools.partial(Class, option=value).",
        )
    if not isinstance(source, str) and not callable(source):
        raise InputError(f"{quoted(source)} is not a learner", "Give a name, or a Learner class.")
    parsed = parse_name(source if isinstance(source, str) else "")
    with noting_inputs(parsed.options.values()) as inputs:
        learner = learner_for(scenario, source)
    engine = fastest_engine(scenario, learner) if engine is None else engine
    check_engine(engine, scenario, learner)
    name, plugin = learner.name, None
    if isinstance(source, functools.partial):
        options = ",".join(f"{key}={value}" for key, value in source.keywords.items())
        name = f"{getattr(source.func, '__name__', name)}:{options}".removesuffix(":")
    if not isinstance(source, str):
        plugin = Plugin(source, {}, fingerprint(source))
    elif isinstance(learner, GuardedLearner):
        factory = load_plugin(parsed.target)
        plugin = Plugin(factory, parsed.options, fingerprint(factory, parsed.target, inputs))
    learner.name = name
    reason = None if engine == "compiled" else why_not_compiled(scenario, learner) or "SimPy was asked for"
    rehearses = not isinstance(learner, GuardedLearner) and not isinstance(learner.state, Fixed)
    return Entrant(name, plugin, engine, reason, rehearses)


def labels_of(entrants: Sequence[Entrant]) -> list[str]:
    """Names that tell the learners apart, even where one is listed twice."""
    names = [entrant.name.removeprefix("__main__:") for entrant in entrants]
    return [f"{name} #{at}" if names.count(name) > 1 else name for at, name in enumerate(names, 1)]
