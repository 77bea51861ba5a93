"""The best waterfall for known demand."""

import math

import msgspec

from wfstream.engines.simulation import Simulation
from wfstream.errors import InputError, quoted, suggest
from wfstream.kernels.lines import named_lines
from wfstream.learners.base import Setting
from wfstream.learners.fixed import playing
from wfstream.oracles.registry import ORACLES, find_waterfall
from wfstream.progress import Progress, no_progress
from wfstream.scenario.model import Scenario
from wfstream.scenario.reading import ScenarioSource, load_scenario, naming
from wfstream.scores.history import RunningTotals
from wfstream.scores.regret import Choice, scorer_of
from wfstream.scores.truth.latency import hurry_of
from wfstream.scores.truth.tables import slot_demand
from wfstream.waterfall import Waterfall

_TRIAL_REQUESTS, _ESTIMATE_REQUESTS = 50_000, 1_000_000
_HAZARD_FACTORS = (1.0, 0.0, 0.25, 0.5, 2.0, 4.0)


class Optimum(msgspec.Struct, frozen=True):
    """An oracle's waterfall for each slot. `standard_error` is None unless rewards were simulated."""

    oracle: str
    expected_reward: float
    standard_error: float | None
    slots: dict[str, Choice]
    note: str | None


def optimize(
    scenario: ScenarioSource, oracle: str = "best", *, at_request: int = 0, progress: Progress = no_progress
) -> Optimum:
    """Each slot's waterfall for the true demand, as it stands at request `at_request`."""
    market, oracle = load_scenario(scenario), oracle.lower()
    if oracle not in ORACLES:
        raise InputError(f"unknown oracle {quoted(oracle)}", suggest(oracle, ORACLES))
    if at_request < 0:
        raise InputError(f"there is no request {at_request}", "Requests count from 0.")
    period = market.period_of(at_request)
    scorer, slots, variance = scorer_of(market), {}, 0.0
    if oracle == "exact" and scorer.inexact:
        raise InputError(f"no oracle can be exact here: {scorer.inexact}", "Use --oracle best.")
    for slot, (name, share) in enumerate(zip(market.slot_names, market.slot_shares, strict=True)):
        progress(slot, len(market.slot_names))
        with naming(scenario):
            slots[name] = scorer.choice(oracle, slot, period)
        if scorer.inexact:
            alone = _one_slot(market, name, period)
            waterfall = _best_in_trials(alone) if oracle == "best" else slots[name].waterfall
            mean, error = _simulate(alone, waterfall, _ESTIMATE_REQUESTS, seed=1)
            slots[name], variance = Choice(waterfall, mean, False), variance + (share * error) ** 2
    mean = sum(
        share * choice.expected_reward
        for share, choice in zip(market.slot_shares, slots.values(), strict=True)
    )
    notes = []
    if scorer.inexact:
        notes.append(
            f"Rewards are estimated from {_ESTIMATE_REQUESTS:,} simulated requests: {scorer.inexact}."
        )
    if len(market.period_starts) > 1:
        notes.append(f"Demand changes during the run. This is for request {at_request:,}.")
    return Optimum(
        oracle, mean, math.sqrt(variance) if scorer.inexact else None, slots, " ".join(notes) or None
    )


def _one_slot(scenario: Scenario, slot: str, period: int) -> Scenario:
    networks = {name: scenario.network_in(name, slot, period) for name in scenario.networks}
    traffic = msgspec.structs.replace(scenario.traffic, rate=None)
    return msgspec.structs.replace(scenario, networks=networks, traffic=traffic, slots={}, changes=())


def _best_in_trials(scenario: Scenario) -> Waterfall:
    """The tables only approximate this market, so they propose waterfalls and simulation chooses."""
    hurry = hurry_of(scenario)
    candidates: dict[Waterfall, None] = {}
    for hazard in dict.fromkeys(hurry.hazard * factor for factor in _HAZARD_FACTORS):
        demand = slot_demand(
            scenario, scenario.slot_names[0], 0, scenario.grid, hurry._replace(hazard=hazard)
        )
        while True:
            lines = find_waterfall("best", demand).lines
            candidates[named_lines(lines, scenario.buyers, scenario.grid)] = None
            if len(lines) <= 1 or not hurry.hazard:
                break
            demand = demand._replace(max_lines=min(len(lines) - 1, len(lines) * 7 // 8))
    return max(candidates, key=lambda waterfall: _simulate(scenario, waterfall, _TRIAL_REQUESTS, seed=0)[0])


def _simulate(scenario: Scenario, waterfall: Waterfall, requests: int, seed: int) -> tuple[float, float]:
    """The mean reward of a waterfall, and its standard error."""
    market, curve = msgspec.structs.replace(scenario, requests=requests, seed=seed), RunningTotals()
    Simulation(market, playing(Setting.of(market), [waterfall]), watchers=[curve]).run("compiled")
    _, mean, squares, _ = (curve.points[-1] / requests).tolist()
    return mean, math.sqrt(max(squares - mean**2, 0.0) / requests)
