"""Chooses how a scenario's optimum and regret are found."""

import functools

import msgspec

from wfstream.scenario.model import Scenario
from wfstream.scores.formula import FormulaScorer
from wfstream.scores.scorer import Scorer


def scorer_of(scenario: Scenario) -> Scorer:
    """Return the scorer for a scenario. Each kind of `Scorer` is chosen here, and nowhere else."""
    return formulas_of(scenario)


def formulas_of(scenario: Scenario) -> FormulaScorer:
    """Return the formulas for a scenario's market, whatever its name, seed, length and learner.

    Runs of one market share them, since finding the optimum can take longer than a run.
    """
    market = msgspec.structs.replace(scenario, name="", seed=0, requests=1, learner=None)
    return _cached_formulas(msgspec.json.encode(market))  # a scenario holds dicts, so it cannot be the key


@functools.lru_cache(4)
def _cached_formulas(market_json: bytes) -> FormulaScorer:
    return FormulaScorer(msgspec.json.decode(market_json, type=Scenario))
