"""`optimize`: the best waterfall for known demand, by formula where there is one, or else by simulation."""

import math

import msgspec

from wfstream.engines.setup import fastest_engine
from wfstream.engines.simulation import Simulation
from wfstream.engines.user_networks import with_networks
from wfstream.errors import InputError, quoted, suggest
from wfstream.home import expanding_home
from wfstream.kernels.lines import named_lines
from wfstream.learners.base import Setting
from wfstream.learners.fixed import playing
from wfstream.oracles.registry import ORACLES, find_waterfall
from wfstream.progress import Progress, no_progress
from wfstream.results import Result
from wfstream.scenario.model import Scenario
from wfstream.scenario.reading import ScenarioSource, load_scenario, naming
from wfstream.scores.history import HistoryRecorder, RunningTotals
from wfstream.scores.regret import formulas_of, scorer_of
from wfstream.scores.scorer import Choice, Scorer
from wfstream.scores.truth.latency import hazard_of
from wfstream.scores.truth.mixture import Mixture
from wfstream.waterfall import Waterfall
from wfstream.wording import option

_TRIAL_REQUESTS = 50_000  # for each candidate waterfall
_ESTIMATE_REQUESTS = 1_000_000  # for the chosen one
# The seeds differ, or the estimate would share the noise that won the trials.
_TRIAL_SEED = 0
_ESTIMATE_SEED = 1
_HAZARD_FACTORS = (1.0, 0.0, 0.25, 0.5, 2.0, 4.0)


class Optimum(Result, frozen=True):
    """An `Optimum` holds an oracle's waterfall for each slot, and what they earn.

    Attributes:
        oracle: The name of the oracle.
        expected_reward: The mean reward per request, over all slots by their shares of the traffic.
            It is None, and there are no `slots`, if a network's answers depend on earlier requests.
        standard_error: That of `expected_reward` if it was simulated, and otherwise None.
        slots: Each slot's `waterfall`, with its `expected_reward` and whether it is `proven_optimal`.
        note: What to know when reading the figures, if anything.
        informed_reward: With features or a cycle, an estimate of the mean reward if each request got the
            best waterfall for its own demand. That is a run's `optimal_reward`. Otherwise it is None.
        _floor_bidders: The bidders whose lines in a waterfall are floors.
    """

    _details = ("_floor_bidders",)
    _brief = ("oracle", "expected_reward", "informed_reward", "slots")
    _main_part = "slots"

    oracle: str
    expected_reward: float | None
    standard_error: float | None
    slots: dict[str, Choice]
    note: str | None
    informed_reward: float | None = None
    _floor_bidders: tuple[str, ...] = ()


@expanding_home
def optimize(
    scenario: ScenarioSource, oracle: str = "best", *, at_request: int = 0, progress: Progress = no_progress
) -> Optimum:
    """Find each slot's waterfall for the scenario's true demand, with nothing to learn.

    Where the market has no exact formula, rewards are simulated, and the result's `note` says why. With
    features or a cycle, each slot gets one waterfall for all its requests. With a budget there is no optimum,
    unless the market plays a trace.

    Args:
        scenario: A `Scenario`, or anything that `load_scenario` takes, such as a path or a bundled name.
        oracle: The method. "best" allows for the whole market, and proves its answer where that is quick.
            "exact" proves it, or raises `InputError`. "greedy", "lp" and "glop" are the paper's.
        at_request: Where demand changes during a run, the request whose demand is meant, counting from 0.
        progress: Called before each slot, with the number of slots that are done and the number in all.

    Example:
        >>> import wfstream as wf
        >>> optimum = wf.optimize("synthetic", "greedy")
        >>> [line.price for line in optimum.slots["default"].waterfall]
        [0.6, 0.2, 0.2, 0.2]
        >>> round(optimum.expected_reward, 4)
        0.5048
    """
    market = load_scenario(scenario)
    oracle = oracle.lower()
    if oracle not in ORACLES:
        raise InputError(f"unknown oracle {quoted(oracle)}", suggest(oracle, ORACLES))
    if at_request < 0:
        raise InputError(f"there is no request {at_request}", "Requests count from 0.")
    scorer = scorer_of(market)
    if oracle == "exact" and (reason := scorer.inexact or scorer.estimated):
        use_best = option('oracle="best"', "--oracle best")
        raise InputError(f"no oracle can be exact here: {reason}", f"Use {use_best}.")

    if market.trace is not None and scorer.inexact:
        return _simulated_on_trace(market, scorer, oracle)

    if market.has_memory:
        note = (
            f"No oracle knows the optimum here: {scorer.inexact}. "
            "Compare learners or fixed waterfalls in this market, or optimize a copy of it without that."
        )
        return Optimum(oracle, expected_reward=None, standard_error=None, slots={}, note=note)

    period = market.period_of(at_request)
    slots = {}
    variance = 0.0
    for slot, (name, share) in enumerate(zip(market.slot_names, market.slot_shares, strict=True)):
        progress(slot, len(market.slot_names))
        with naming(scenario):
            choice = scorer.choice(oracle, slot, period)
        if scorer.inexact:
            alone = _one_slot(market, name, period)
            waterfall = _best_in_trials(alone) if oracle == "best" else choice.waterfall
            reward, error = _simulate(alone, waterfall, _ESTIMATE_REQUESTS, _ESTIMATE_SEED)
            choice = Choice(waterfall, reward, proven_optimal=False)
            variance += (share * error) ** 2
        slots[name] = choice
    mean = sum(
        share * choice.expected_reward
        for share, choice in zip(market.slot_shares, slots.values(), strict=True)
    )
    informed = scorer.informed_optimum(period)
    return Optimum(
        oracle=oracle,
        expected_reward=mean,
        standard_error=math.sqrt(variance) if scorer.inexact else None,
        slots=slots,
        note=_note(market, scorer, at_request),
        informed_reward=None if informed is None else max(informed, mean),
        _floor_bidders=market.floor_bidders,
    )


def _note(market: Scenario, scorer: Scorer, at_request: int) -> str | None:
    notes = [scorer.note] if scorer.note and not scorer.estimated else []
    if inexact := scorer.inexact:
        notes.append(f"Rewards are estimated from {_ESTIMATE_REQUESTS:,} simulated requests: {inexact}.")
    elif scorer.estimated:
        notes.append(f"Rewards are estimates: {scorer.estimated}.")
    if market.scales_demand:
        notes.append("Each waterfall is for all requests of its slot, whatever their own demand.")
    if len(market.period_starts) > 1:
        notes.append(f"Demand changes during the run. This is for request {at_request:,}.")
    return " ".join(notes) or None


def _simulated_on_trace(scenario: Scenario, scorer: Scorer, oracle: str) -> Optimum:
    """Choose waterfalls from a trace's prices alone, and report what they earn in a run of the scenario."""
    market, networks = with_networks(scenario, None)
    waterfalls = [scorer.solved(oracle, slot) for slot in market.slot_names]
    learner = playing(Setting.of(market), waterfalls)
    history = HistoryRecorder(market)
    simulation = Simulation(market, learner, networks=networks, history=history)
    summary = simulation.run(fastest_engine(market, learner))
    slots = {
        name: Choice(waterfall, reward / max(summary.slots[name].requests, 1), proven_optimal=False)
        for name, waterfall, reward in zip(
            market.slot_names, waterfalls, history.history().slot_rewards, strict=True
        )
    }
    note = (
        "The waterfalls are chosen in hindsight from the recorded prices alone, and their rewards are "
        f"estimated from one run: {scorer.inexact}."
    )
    return Optimum(
        oracle,
        summary.mean_reward or 0.0,
        standard_error=None,
        slots=slots,
        note=note,
        _floor_bidders=market.floor_bidders,
    )


def _one_slot(scenario: Scenario, slot: str, period: int) -> Scenario:
    """Cut a scenario down to one slot and period, with requests that come one after another."""
    networks = {name: scenario.network_in(name, slot, period) for name in scenario.networks}
    traffic = msgspec.structs.replace(scenario.traffic, rate=None)
    return msgspec.structs.replace(scenario, networks=networks, traffic=traffic, slots={}, changes=())


def _best_in_trials(scenario: Scenario) -> Waterfall:
    """Simulate each candidate waterfall on the same requests, and return the one that earns most."""

    def mean_reward(waterfall: Waterfall) -> float:
        mean, _ = _simulate(scenario, waterfall, _TRIAL_REQUESTS, _TRIAL_SEED)
        return mean

    return max(_candidates(scenario), key=mean_reward)


def _candidates(scenario: Scenario) -> list[Waterfall]:
    """List the best waterfalls for tables that only approximate this market of one slot.

    Those take patience as exponential, so they are solved for several hazard rates and for ever fewer lines.
    """
    formulas = formulas_of(scenario)
    own_hazard = hazard_of(scenario)
    candidates = [formulas.optimum(0, 0).waterfall] if scenario.floor_bidders else []
    for hazard in dict.fromkeys(own_hazard * factor for factor in _HAZARD_FACTORS):
        demand = Mixture(scenario, formulas.parts(0, 0, hazard)).without_floors
        while True:
            lines = find_waterfall("best", demand).lines
            candidates.append(named_lines(lines, scenario.buyers, scenario.grid))
            if len(lines) <= 1 or not own_hazard:
                break
            demand = demand._replace(max_lines=min(len(lines) - 1, len(lines) * 7 // 8))
    return list(dict.fromkeys(candidates))


def _simulate(scenario: Scenario, waterfall: Waterfall, requests: int, seed: int) -> tuple[float, float]:
    """Play a fixed waterfall, and return its mean reward and the standard error of that."""
    market = msgspec.structs.replace(scenario, requests=requests, seed=seed)
    totals = RunningTotals()
    Simulation(market, playing(Setting.of(market), [waterfall]), watchers=[totals]).run("compiled")
    last = totals.checkpoints[-1]
    mean = last.reward / requests
    mean_square = last.squared_reward / requests
    return mean, math.sqrt(max(mean_square - mean**2, 0.0) / requests)
