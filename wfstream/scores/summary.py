"""The figures of a run, added up from its outcomes."""

from typing import ClassVar, NamedTuple

import msgspec
import numpy as np

from wfstream.arrays import Floats, Ints, Records
from wfstream.events import TICKS_PER_SECOND
from wfstream.kernels.jit import bind, kernel
from wfstream.kernels.protocol import ABANDONED
from wfstream.results import Result
from wfstream.scenario.model import REWARD_PER_MONEY, Scenario
from wfstream.scores.history import main_slots
from wfstream.scores.lines import LineSummary, LineTally
from wfstream.scores.outcomes import Outcomes
from wfstream.scores.regret import scorer_of
from wfstream.waterfall import Waterfall

_TOTALS = np.dtype([("reward", float), ("regret", float), ("ticks_to_fill", float)])


class BuyerSummary(msgspec.Struct, frozen=True):
    """The sales to one buyer or bidder."""

    sold: int
    revenue: float


class SlotSummary(msgspec.Struct, frozen=True):
    """One slot's requests, and its last waterfall beside the best."""

    requests: int
    last_waterfall: Waterfall | None
    best_waterfall: Waterfall | None  # for the demand at the end of the run


class Summary(Result, frozen=True, kw_only=True):
    """What a run earned. A figure that is unknown is None, and `note` says why."""

    _details: ClassVar[tuple[str, ...]] = ("_main_slots", "_floor_bidders", "_on_trace")
    _brief = ("scenario", "learner", "requests", "mean_reward", "regret")

    scenario: str
    learner: str
    seed: int | None  # None for a log of real traffic
    price_unit: str
    requests: int
    sold: int
    abandoned: int
    revenue: float
    mean_reward: float | None
    optimal_reward: float | None
    proven_optimal: bool | None
    regret: float | None
    fill_rate: float | None
    mean_time_to_fill: float | None
    buyers: dict[str, BuyerSummary]
    slots: dict[str, SlotSummary]
    note: str | None
    estimated: bool = False  # whether `optimal_reward` and `regret` are estimates
    lines: list[LineSummary]
    _main_slots: tuple[str, ...] = ()  # those whose waterfalls the terminal and the page show
    _floor_bidders: tuple[str, ...] = ()  # whose lines in a waterfall are floors
    _on_trace: bool = False  # then regret is what was really lost, and no expectation


class Tally:
    """Adds outcomes up to a `Summary`, in their order, so that no figure depends on how they were batched."""

    def __init__(self, scenario: Scenario) -> None:
        self.requests = 0
        self.lines = LineTally(scenario.grid)  # which an engine or a replay fills
        self._scenario = scenario
        self._names = scenario.buyers + scenario.bidders
        # UNSOLD and ABANDONED are negative, and so index the two places at the end.
        self._wins = np.zeros(len(self._names) + 2, np.int64)
        self._rewards = np.zeros(len(self._names) + 2)
        self._totals = np.zeros(1, _TOTALS)
        self._slot_requests = np.zeros(len(scenario.slot_names), np.int64)
        self._period_requests = np.zeros(len(scenario.period_starts), np.int64)
        self._last: dict[int, Waterfall] = {}
        self._scorer = scorer_of(scenario)
        self._own_optima: float | None = None  # their sum, where each request has its own

    def add(self, outcomes: Outcomes) -> None:
        """Count a batch of ended requests."""
        last_rows = np.full(len(self._slot_requests), -1)
        sums = _Sums(self._wins, self._rewards, self._totals, self._slot_requests, last_rows)
        rows = _Added(outcomes.slots, outcomes.winners, outcomes.rewards, outcomes.waits, outcomes.regrets)
        bind(_add, rows, sums)(rows, sums)
        for slot in np.flatnonzero(last_rows >= 0).tolist():
            self._last[slot] = outcomes.waterfall(last_rows[slot])
        self.requests += len(outcomes.requests)
        if (optima := self._scorer.optima(outcomes.requests, outcomes.slots)) is not None:
            self._own_optima = float(np.cumsum(np.append(self._own_optima or 0.0, optima))[-1])
        if len(starts := self._scenario.period_starts) == 1:
            self._period_requests[0] = self.requests
        else:
            periods = np.searchsorted(starts, outcomes.requests, "right") - 1
            self._period_requests += np.bincount(periods, minlength=len(starts))

    def summary(self, learner: str) -> Summary:
        """Work out the figures of the requests counted so far, under a learner's name."""
        scenario = self._scenario
        requests = self.requests
        sold = int(self._wins[:-2].sum())
        reward, regret, waited = self._totals[0].tolist()
        per_payment = REWARD_PER_MONEY[scenario.price_unit]
        optimal, proven, best, note = self._optimum()
        return Summary(
            scenario=scenario.name,
            learner=learner,
            seed=scenario.seed,
            price_unit=scenario.price_unit,
            requests=requests,
            sold=sold,
            abandoned=int(self._wins[ABANDONED]),
            revenue=reward / per_payment,
            mean_reward=reward / requests if requests else None,
            optimal_reward=optimal,
            proven_optimal=proven,
            regret=None if optimal is None else regret,
            fill_rate=sold / requests if requests else None,
            mean_time_to_fill=waited / TICKS_PER_SECOND / sold if sold else None,
            buyers={
                name: BuyerSummary(int(self._wins[at]), float(self._rewards[at]) / per_payment)
                for at, name in enumerate(self._names)
            },
            slots={
                name: SlotSummary(int(self._slot_requests[at]), self._last.get(at), best.get(at))
                for at, name in enumerate(scenario.slot_names)
            },
            note=note,
            estimated=optimal is not None and self._scorer.estimated is not None,
            lines=self.lines.summaries(per_payment),
            _main_slots=tuple(scenario.slot_names[slot] for slot in main_slots(scenario.slot_shares)),
            _floor_bidders=scenario.floor_bidders,
            _on_trace=scenario.trace is not None,
        )

    def _optimum(self) -> tuple[float | None, bool | None, dict[int, Waterfall], str | None]:
        """Return the optimal mean reward, whether it is proven, each slot's best waterfall, and a note."""
        scorer = self._scorer
        if scorer.inexact:
            note = f"The optimum and the regret have no formula here: {scorer.inexact}."
            if self._scenario.has_memory:
                note += " Any offline-* learner plays as if that were not so."
            return None, None, {}, note
        if not self.requests:
            return None, None, {}, "No request ended."
        optimal = 0.0
        proven = True
        best = {}
        for period in np.flatnonzero(self._period_requests).tolist():
            for slot, share in enumerate(self._scenario.slot_shares):
                choice = scorer.optimum(slot, period)
                optimal += (
                    share * (int(self._period_requests[period]) / self.requests) * choice.expected_reward
                )
                proven = proven and choice.proven_optimal
                best[slot] = choice.waterfall
        if self._own_optima is not None:
            optimal = self._own_optima / self.requests
        unproven = None if proven else "The optimum is the best waterfall found, not a proven one."
        return optimal, proven, best, scorer.note or unproven


class _Added(NamedTuple):
    """The columns of `Outcomes` that are added up."""

    slots: Ints
    winners: Ints
    rewards: Floats
    waits: Ints
    regrets: Floats


class _Sums(NamedTuple):
    wins: Ints  # by winner
    rewards: Floats  # by winner
    totals: Records  # [1] of _TOTALS
    requests: Ints  # by slot
    last_rows: Ints  # by slot


@kernel
def _add(rows: _Added, sums: _Sums) -> None:
    totals = sums.totals[0]
    reward = totals["reward"]
    regret = totals["regret"]
    ticks_to_fill = totals["ticks_to_fill"]
    for row in range(len(rows.slots)):
        winner = rows.winners[row]
        sums.wins[winner] += 1
        sums.rewards[winner] += rows.rewards[row]
        sums.requests[rows.slots[row]] += 1
        sums.last_rows[rows.slots[row]] = row
        reward += rows.rewards[row]
        regret += rows.regrets[row]
        ticks_to_fill += rows.waits[row] if winner >= 0 else 0
    totals["reward"] = reward
    totals["regret"] = regret
    totals["ticks_to_fill"] = ticks_to_fill
