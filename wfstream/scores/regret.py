"""Chooses how a scenario's optimum and regret are found."""

import functools
from typing import TYPE_CHECKING

import msgspec

from wfstream.scenario.model import Scenario
from wfstream.scenario.traces import trace_of
from wfstream.scores.formula import FormulaScorer
from wfstream.scores.scorer import Scorer

if TYPE_CHECKING:  # the larger scorers are imported only for the markets that need them
    from wfstream.scores.hindsight.scorer import HindsightScorer


def scorer_of(scenario: Scenario) -> Scorer:
    """Return the scorer for a scenario. Each kind of `Scorer` is chosen here, and nowhere else."""
    if scenario.trace is not None:
        return hindsight_of(scenario)
    scorer = formulas_of(scenario)
    return scorer.with_seed(scenario.seed) if scenario.scales_demand else scorer


def formulas_of(scenario: Scenario) -> FormulaScorer:
    """Return the formulas for a scenario's market, whatever its name, seed, length and learner.

    Runs of one market share them, since finding the optimum can take longer than a run.
    """
    market = msgspec.structs.replace(scenario, name="", seed=0, requests=1, learner=None)
    return _cached_formulas(msgspec.json.encode(market))  # a scenario holds dicts, so it cannot be the key


def hindsight_of(scenario: Scenario) -> "HindsightScorer":
    """Return the scorer for a scenario that has a trace. Runs over the same requests share its optimum."""
    trace_of(scenario)  # the file may have gone since the optimum was found
    market = msgspec.structs.replace(scenario, name="", seed=0, requests=scenario.rows_in_play, learner=None)
    return _cached_hindsight(msgspec.json.encode(market)).with_seed(scenario.seed)


@functools.lru_cache(2)
def _cached_hindsight(market_json: bytes) -> "HindsightScorer":
    from wfstream.scores.hindsight.scorer import HindsightScorer

    return HindsightScorer(msgspec.json.decode(market_json, type=Scenario))


@functools.lru_cache(4)
def _cached_formulas(market_json: bytes) -> FormulaScorer:
    market = msgspec.json.decode(market_json, type=Scenario)
    if not market.scales_demand:
        return FormulaScorer(market)
    from wfstream.scores.scaled.scorer import ScaledScorer

    return ScaledScorer(market)
