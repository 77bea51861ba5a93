"""From a caller's arguments to the scenario, learner and engine of a run."""

from wfstream.engines.compiled_engine import why_not_compiled
from wfstream.errors import InputError, quoted, suggest
from wfstream.learners.base import Setting
from wfstream.learners.builtin import Knowledge
from wfstream.learners.registry import (
    DEFAULT_LEARNER,
    LearnerSource,
    ReadyLearner,
    build_learner,
    runs_no_user_code,
)
from wfstream.plugins import Plugin
from wfstream.scenario.model import Scenario
from wfstream.scenario.reading import ScenarioSource, load_scenario
from wfstream.scores.regret import scorer_of
from wfstream.waterfall import ALL_SLOTS, Waterfall
from wfstream.wording import option

ENGINES = ("simpy", "compiled")


def prepare_scenario(
    source: ScenarioSource, requests: int | None = None, seed: int | None = None
) -> Scenario:
    """Load a scenario, and apply the caller's overrides."""
    scenario = load_scenario(source)
    overrides = {key: value for key, value in (("requests", requests), ("seed", seed)) if value is not None}
    return scenario.replace(**overrides) if overrides else scenario


def name_from_file(name: str | None, file: object = None) -> str:
    """Check that a learner's name from a file is safe to build. None gives the default learner's."""
    if name is not None and not runs_no_user_code(name):
        raise InputError(
            f"{quoted(name)} is not one of our learners or an installed one, and a file cannot name code",
            f"Pass it with {option('learner=', '--learner')} if you trust it. "
            f"`{option('wfstream.catalog()', 'wfstream list')}` shows the known learners.",
            file,
            "learner",
        )
    return DEFAULT_LEARNER if name is None else name


def learner_for(scenario: Scenario, source: LearnerSource | Plugin | None) -> ReadyLearner:
    """Build a fresh learner for this market: the caller's, or else the scenario's, or else the default."""

    def current(slot: str) -> Waterfall | None:
        return scenario.waterfall if slot == ALL_SLOTS else scenario.current_waterfall(slot)

    knowledge = Knowledge(current, lambda oracle, slot: scorer_of(scenario).solved(oracle, slot))
    chosen = name_from_file(scenario.learner) if source is None else source
    return build_learner(chosen, Setting.of(scenario), scenario.seed, knowledge)


def check_engine(engine: str, scenario: Scenario, learner: ReadyLearner) -> None:
    """Refuse an engine that is unknown, or that cannot serve this learner in this market."""
    if engine not in ENGINES:
        raise InputError(f"unknown engine {quoted(engine)}", suggest(engine, ENGINES))
    if engine == "compiled" and (reason := why_not_compiled(scenario, learner)):
        remedy = option('Use engine="simpy".', "Use --engine simpy.")
        raise InputError(f"the compiled engine cannot serve: {reason}", remedy)


def fastest_engine(scenario: Scenario, learner: ReadyLearner) -> str:
    """Choose the compiled engine wherever it can serve."""
    return "simpy" if why_not_compiled(scenario, learner) else "compiled"
