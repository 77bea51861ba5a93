"""How a run unfolded, in constant memory: what curves and reports are drawn from."""

from collections import Counter

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.events import TICKS_PER_SECOND, Accept, Reject, Request, Subscriber, Timeout
from wfstream.scenario.model import Scenario
from wfstream.scores.outcomes import ENDINGS, Answer, FirstAnswers, Outcomes
from wfstream.waterfall import Waterfall

_CHECKPOINTS = 200
_DETAILED_SLOTS = 3
_REMEMBERED_ANSWERS = 100_000  # a learner with continuous prices would otherwise add one for each offer
WAIT_EDGES = np.append(0.0, np.geomspace(1e-6, 1e8, 14 * 100 + 1))  # seconds


class RunningTotals:
    """Running totals after each of about 200 numbers of ended requests, and after the last one so far."""

    def __init__(self) -> None:
        self._step = 1
        self._points: list[tuple[int, float, float, float]] = [(0, 0.0, 0.0, 0.0)]

    @property
    def points(self) -> Floats:
        """Rows of requests, and the sums of reward, of squared reward and of regret (NaN if unknown)."""
        return np.array(self._points[1:]).reshape(-1, 4)

    def add(self, outcomes: Outcomes) -> None:
        done, *totals = self._points[-1]
        end = done + len(outcomes.rewards)
        while end > 2 * _CHECKPOINTS * self._step:  # thinned as it grows, since a run may stop at any point
            self._step *= 2
        columns = outcomes.rewards, outcomes.rewards**2, outcomes.regrets
        sums = [np.cumsum(np.append(total, column)) for total, column in zip(totals, columns, strict=True)]
        self._points = [point for point in self._points if point[0] % self._step == 0]
        for count in [*range(done - done % self._step + self._step, end, self._step), end]:
            reward, squares, regret = (float(column[count - done]) for column in sums)
            self._points.append((count, reward, squares, regret))


class Sample:
    """The waterfall of every `step`-th request of one slot, from its first."""

    def __init__(self) -> None:
        self.step = 1
        self._seen = 0
        self.waterfalls: list[Waterfall] = []

    def add(self, outcomes: Outcomes, rows: Ints) -> None:
        while self._seen + len(rows) > 2 * _CHECKPOINTS * self.step:
            self.step *= 2
            del self.waterfalls[1::2]
        self.waterfalls += map(outcomes.waterfall, rows[-self._seen % self.step :: self.step].tolist())
        self._seen += len(rows)


class History:
    """A run's curve, its times to fill, buyers' first answers, and waterfalls of the heaviest slots."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.curve = RunningTotals()
        self.recorded: RunningTotals | None = None  # of the log whose demand this run met again
        heaviest = np.argsort(np.negative(scenario.slot_shares), kind="stable")[:_DETAILED_SLOTS]
        self.samples = {slot: Sample() for slot in heaviest.tolist()}
        self.slot_rewards = np.zeros(len(scenario.slot_names))
        self.waits = np.zeros(len(WAIT_EDGES), np.int64)  # sales, by the edge at or below their time to fill
        self.answers: FirstAnswers = Counter()
        self._open: dict[int, tuple[str, set[str]]] = {}
        self.handlers: Subscriber = {
            Request: lambda event: self._open.__setitem__(event.request, (event.slot, set())),
            Timeout: lambda event: self._open[event.request][1].add(event.buyer),
            **dict.fromkeys((Accept, Reject), self._on_answer),
            **dict.fromkeys(ENDINGS, lambda event: self._open.__delitem__(event.request)),
        }

    def add(self, outcomes: Outcomes) -> None:
        self.curve.add(outcomes)
        seconds = outcomes.waits[outcomes.winners >= 0] / TICKS_PER_SECOND
        self.waits += np.bincount(
            np.searchsorted(WAIT_EDGES, seconds, "right") - 1, minlength=len(WAIT_EDGES)
        )
        self.slot_rewards += np.bincount(outcomes.slots, outcomes.rewards, len(self.slot_rewards))
        for slot, sample in self.samples.items():
            sample.add(outcomes, np.flatnonzero(outcomes.slots == slot))

    def _on_answer(self, event: Accept | Reject) -> None:
        if event.via is not None:
            return
        slot, called = self._open[event.request]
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
