"""The figures of a run, added up from its outcomes."""

from typing import Any

import msgspec
import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.events import TICKS_PER_SECOND
from wfstream.kernels.jit import kernel
from wfstream.kernels.protocol import ABANDONED
from wfstream.scenario.model import REWARD_PER_MONEY, Scenario
from wfstream.scores.outcomes import Outcomes
from wfstream.scores.regret import scorer_of
from wfstream.waterfall import Waterfall


class BuyerSummary(msgspec.Struct, frozen=True):
    sold: int
    revenue: float


class SlotSummary(msgspec.Struct, frozen=True):
    requests: int
    last_waterfall: Waterfall | None
    best_waterfall: Waterfall | None  # for the demand at the end of the run


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """What a run earned. A figure that is unknown is None, and `note` says why."""

    scenario: str
    learner: str
    seed: int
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


class Tally:
    """Adds in the order of the outcomes, so that no figure depends on how they were batched."""

    def __init__(self, scenario: Scenario) -> None:
        self.requests = 0
        self._scenario, self._names = scenario, scenario.buyers + scenario.bidders
        # UNSOLD and ABANDONED are negative, and so index the two places at the end.
        self._wins, self._rewards = np.zeros(len(self._names) + 2, np.int64), np.zeros(len(self._names) + 2)
        self._totals = np.zeros(3)  # reward, regret, and ticks to fill
        self._slot_requests = np.zeros(len(scenario.slot_names), np.int64)
        self._period_requests = np.zeros(len(scenario.period_starts), np.int64)
        self._last: dict[int, Waterfall] = {}

    def add(self, outcomes: Outcomes) -> None:
        last_rows = np.full(len(self._slot_requests), -1)
        _add(outcomes[1:6], self._wins, self._rewards, self._totals, self._slot_requests, last_rows)
        for slot in np.flatnonzero(last_rows >= 0).tolist():
            self._last[slot] = outcomes.waterfall(last_rows[slot])
        self.requests += len(outcomes.requests)
        if len(starts := self._scenario.period_starts) == 1:
            self._period_requests[0] = self.requests
        else:
            periods = np.searchsorted(starts, outcomes.requests, "right") - 1
            self._period_requests += np.bincount(periods, minlength=len(starts))

    def summary(self, learner: str) -> Summary:
        scenario, requests, sold = self._scenario, self.requests, int(self._wins[:-2].sum())
        reward, regret, waited = self._totals.tolist()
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
        )

    def _optimum(self) -> tuple[float | None, bool | None, dict[int, Waterfall], str | None]:
        scorer = scorer_of(self._scenario)
        if scorer.inexact:
            return None, None, {}, f"The optimum and the regret have no formula here: {scorer.inexact}."
        if not self.requests:
            return None, None, {}, "No request ended."
        optimal, proven, best = 0.0, True, {}
        for period in np.flatnonzero(self._period_requests).tolist():
            for slot, share in enumerate(self._scenario.slot_shares):
                choice = scorer.optimum(slot, period)
                optimal += (
                    share * (int(self._period_requests[period]) / self.requests) * choice.expected_reward
                )
                proven, best[slot] = proven and choice.proven_optimal, choice.waterfall
        return (
            optimal,
            proven,
            best,
            None if proven else "The optimum is the best waterfall found, not a proven one.",
        )


@kernel
def _add(rows: Any, wins: Ints, earned: Floats, totals: Floats, slot_requests: Ints, last_rows: Ints) -> None:
    slots, winners, rewards, waits, regrets = rows
    reward, regret, waited = totals[0], totals[1], totals[2]
    for row in range(len(slots)):
        wins[winners[row]] += 1
        earned[winners[row]] += rewards[row]
        slot_requests[slots[row]] += 1
        last_rows[slots[row]] = row
        reward += rewards[row]
        regret += regrets[row]
        waited += waits[row] * (winners[row] >= 0)
    totals[0], totals[1], totals[2] = reward, regret, waited
