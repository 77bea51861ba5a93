"""How a run unfolded, in constant memory: what curves and reports are drawn from."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.events import (
    TICKS_PER_SECOND,
    Abandoned,
    Accept,
    Reject,
    Request,
    Sold,
    Subscriber,
    Timeout,
    Unsold,
)
from wfstream.scenario.model import Scenario
from wfstream.scores.outcomes import ENDINGS, Answer, FirstAnswers, Outcomes
from wfstream.waterfall import Waterfall

_CHECKPOINTS = 200
MAIN_SLOTS = 3
_REMEMBERED_ANSWERS = 100_000  # a learner with continuous prices would otherwise add one for each offer
WAIT_EDGES = np.append(0.0, np.geomspace(1e-6, 1e8, 14 * 100 + 1))  # seconds


def count_waits(seconds: Floats) -> Ints:
    """Count times to fill by the one of `WAIT_EDGES` at or below each."""
    return np.bincount(np.searchsorted(WAIT_EDGES, seconds, "right") - 1, minlength=len(WAIT_EDGES))


def main_slots(shares: Sequence[float]) -> list[int]:
    """Choose the slots to show in detail: those with the largest shares, and the first among equals."""
    return sorted(range(len(shares)), key=lambda slot: -shares[slot])[:MAIN_SLOTS]


class Checkpoint(NamedTuple):
    """The sums over the first requests to end."""

    requests: int
    reward: float
    squared_reward: float
    regret: float  # NaN if unknown


class RunCurves(NamedTuple):
    """`RunCurves` holds a run's figures over the first requests to end, at up to 400 numbers of them.

    They are in the units of the result's own fields. Regret is NaN where it is unknown.
    """

    requests: Ints
    mean_reward: Floats
    revenue: Floats
    regret: Floats


class RunningTotals(msgspec.Struct):
    """Running totals after each of about 200 numbers of ended requests, and after the last one so far."""

    step: int = 1
    checkpoints: list[Checkpoint] = []

    @property
    def points(self) -> Floats:
        """Return the checkpoints as the rows of an array."""
        return np.array(self.checkpoints).reshape(-1, len(Checkpoint._fields))

    def curves(self, reward_per_money: float) -> RunCurves:
        """Return the checkpoints as the figures that a result gives."""
        requests, reward, _, regret = self.points.T
        return RunCurves(requests.astype(np.int64), reward / requests, reward / reward_per_money, regret)

    def add(self, outcomes: Outcomes) -> None:
        """Add a batch of ended requests."""
        self.add_rewards(outcomes.rewards, outcomes.regrets)

    def add_rewards(self, rewards: Floats, regrets: Floats) -> None:
        """Add the rewards and regrets of some ended requests."""
        done, *totals = self.checkpoints[-1] if self.checkpoints else Checkpoint(0, 0.0, 0.0, 0.0)
        end = done + len(rewards)
        while end > 2 * _CHECKPOINTS * self.step:  # thinned as it grows, since a run may stop at any point
            self.step *= 2
        columns = rewards, rewards**2, regrets
        sums = [np.cumsum(np.append(total, column)) for total, column in zip(totals, columns, strict=True)]
        self.checkpoints = [point for point in self.checkpoints if point.requests % self.step == 0]
        for count in [*range(done - done % self.step + self.step, end, self.step), end]:
            reward, squares, regret = (float(column[count - done]) for column in sums)
            self.checkpoints.append(Checkpoint(count, reward, squares, regret))


class WaterfallSample(msgspec.Struct):
    """The waterfall of every `step`-th request of one slot, from its first."""

    step: int = 1
    seen: int = 0
    waterfalls: list[Waterfall] = []

    def add(self, outcomes: Outcomes, rows: Ints) -> None:
        """Take the waterfalls that are due among these rows of a batch."""
        while self.seen + len(rows) > 2 * _CHECKPOINTS * self.step:
            self.step *= 2
            del self.waterfalls[1::2]
        self.waterfalls += map(outcomes.waterfall, rows[-self.seen % self.step :: self.step].tolist())
        self.seen += len(rows)


class History(msgspec.Struct, frozen=True):
    """What a run's page is drawn from, as plain data."""

    scenario: Scenario
    curve: RunningTotals
    recorded: RunningTotals | None  # of the log whose demand this run met again
    samples: dict[int, WaterfallSample]  # of the main slots
    slot_rewards: list[float]
    waits: list[int]  # sales, by the one of WAIT_EDGES at or below their time to fill
    answers: list[tuple[Answer, int]]  # buyers' first answers, and how often each was given


class HistoryRecorder:
    """Gathers a `History` from a run's outcomes, and from the events for which it has `handlers`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.curve = RunningTotals()
        self.recorded: RunningTotals | None = None
        self.samples = {slot: WaterfallSample() for slot in main_slots(scenario.slot_shares)}
        self.slot_rewards = np.zeros(len(scenario.slot_names))
        self.waits = np.zeros(len(WAIT_EDGES), np.int64)
        self.answers: FirstAnswers = Counter()
        self._slots: dict[int, str] = {}  # of each open request
        self._called: dict[int, set[str]] = {}
        self.handlers: Subscriber = {
            Request: self._on_request,
            Timeout: lambda event: self._called[event.request].add(event.buyer),
            **dict.fromkeys((Accept, Reject), self._on_answer),
            **dict.fromkeys(ENDINGS, self._on_ending),
        }

    def add(self, outcomes: Outcomes) -> None:
        """Add a batch of ended requests."""
        self.curve.add(outcomes)
        seconds = outcomes.waits[outcomes.winners >= 0] / TICKS_PER_SECOND
        self.waits += count_waits(seconds)
        self.slot_rewards += np.bincount(outcomes.slots, outcomes.rewards, len(self.slot_rewards))
        for slot, sample in self.samples.items():
            sample.add(outcomes, np.flatnonzero(outcomes.slots == slot))

    def history(self) -> History:
        """Return what has been gathered."""
        return History(
            scenario=self.scenario,
            curve=self.curve,
            recorded=self.recorded,
            samples=self.samples,
            slot_rewards=self.slot_rewards.tolist(),
            waits=self.waits.tolist(),
            answers=list(self.answers.items()),
        )

    def _on_request(self, event: Request) -> None:
        self._slots[event.request] = event.slot
        self._called[event.request] = set()

    def _on_ending(self, event: Sold | Unsold | Abandoned) -> None:
        del self._slots[event.request]
        del self._called[event.request]

    def _on_answer(self, event: Accept | Reject) -> None:
        if event.via is not None:
            return
        slot = self._slots[event.request]
        called = self._called[event.request]
        if event.buyer not in called:
            called.add(event.buyer)
            period = self.scenario.period_of(event.request)
            answer = Answer(period, slot, event.buyer, event.price, type(event) is Accept)
            # A price that is counted at all is counted for both answers, or its estimate would be biased.
            if (
                len(self.answers) < _REMEMBERED_ANSWERS
                or answer in self.answers
                or answer._replace(accepted=not answer.accepted) in self.answers
            ):
                self.answers[answer] += 1
