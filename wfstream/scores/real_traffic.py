"""The figures of a log of real traffic, which has no scenario, and so no optimum."""

from collections import Counter, defaultdict

import msgspec
import numpy as np

from wfstream.data.logs.requests import WholeRequest
from wfstream.events import TICKS_PER_SECOND, Abandoned, Accept, Sold, Timeout
from wfstream.scenario.model import REWARD_PER_MONEY
from wfstream.scores.history import MAIN_SLOTS, WAIT_EDGES, RunningTotals, count_waits
from wfstream.scores.lines import LineSummary, LineTally
from wfstream.scores.summary import BuyerSummary, SlotSummary, Summary
from wfstream.waterfall import Line, Waterfall

_BATCH_REQUESTS = 4096
_NOTE = "This is real traffic, so the optimum and the regret are unknown."


class RealHistory(msgspec.Struct, frozen=True):
    """What the page of a real log is drawn from. The fields are those of a run's `History`."""

    curve: RunningTotals
    slot_rewards: dict[str, float]
    waits: list[int]


class RealTally:
    """A `RealTally` adds whole requests up to a `Summary` and a `RealHistory`."""

    def __init__(self) -> None:
        self._requests: Counter[str] = Counter()  # by slot
        self._slot_rewards: dict[str, float] = defaultdict(float)
        self._last: dict[str, WholeRequest] = {}
        self._sales: dict[str, int] = defaultdict(int)  # by buyer
        self._buyer_rewards: dict[str, float] = defaultdict(float)
        self._abandoned = 0
        self._seconds_to_fill = 0.0
        self._lines = LineTally(grid=())
        self._failures: dict[tuple[str, str], Counter[float]] = defaultdict(Counter)  # by slot and buyer
        self._curve = RunningTotals()
        self._wait_counts = np.zeros(len(WAIT_EDGES), np.int64)
        # These wait for `_flush`, which is quicker in bulk.
        self._rewards: list[float] = []
        self._waits: list[float] = []

    def add(self, whole: WholeRequest) -> None:
        """Count a request."""
        slot = whole.request.slot
        ending = whole.ending
        self._requests[slot] += 1
        self._last[slot] = whole
        reward = 0.0
        winner = None
        if type(ending) is Sold:
            reward = ending.reward
            winner = ending.buyer
            self._sales[winner] += 1
            self._buyer_rewards[winner] += reward
            self._slot_rewards[slot] += reward
            self._waits.append(ending.t - whole.request.t)
        elif type(ending) is Abandoned:
            self._abandoned += 1
        self._rewards.append(reward)
        for event in whole.from_bidders:
            self._sales.setdefault(event.buyer, 0)

        for offer, answer in zip(whole.offers, whole.answers, strict=True):
            if answer is None and type(ending) is not Abandoned:
                continue
            line = self._lines.counts[slot][offer.buyer][offer.price]
            line.offers += 1
            line.ticks += round(((answer or ending).t - offer.t) * TICKS_PER_SECOND)
            if type(answer) is Timeout:
                line.timeouts += 1
                if answer.error:
                    self._failures[slot, offer.buyer][offer.price] += 1
            elif type(answer) is Accept:
                line.accepts += 1
                if offer.buyer == winner:
                    line.reward += reward
                    winner = None
        if len(self._rewards) == _BATCH_REQUESTS:
            self._flush()

    def summary(self, name: str, price_unit: str) -> Summary:
        """Work out the figures of the requests so far, of which there must be one, under the log's name."""
        self._flush()
        per_money = REWARD_PER_MONEY[price_unit]
        requests = self._requests.total()
        sold = sum(self._sales.values())
        reward = sum(self._slot_rewards.values())
        lines = [self._with_failures(line) for line in self._lines.summaries(per_money)]
        buyers = sorted({*self._sales, *(line.buyer for line in lines)})
        return Summary(
            scenario=name,
            learner="recorded",
            seed=None,
            price_unit=price_unit,
            requests=requests,
            sold=sold,
            abandoned=self._abandoned,
            revenue=reward / per_money,
            mean_reward=reward / requests,
            optimal_reward=None,
            proven_optimal=None,
            regret=None,
            fill_rate=sold / requests,
            mean_time_to_fill=self._seconds_to_fill / sold if sold else None,
            buyers={
                buyer: BuyerSummary(self._sales[buyer], self._buyer_rewards[buyer] / per_money)
                for buyer in buyers
            },
            slots={
                slot: SlotSummary(count, _waterfall_of(self._last[slot]), None)
                for slot, count in self._requests.most_common()
            },
            note=_NOTE,
            lines=lines,
            _main_slots=tuple(slot for slot, _ in self._requests.most_common(MAIN_SLOTS)),
            _floor_bidders=tuple(
                sorted({name for last in self._last.values() for name in last.request.bidders})
            ),
        )

    def history(self) -> RealHistory:
        """Return what a page needs."""
        self._flush()
        return RealHistory(self._curve, dict(self._slot_rewards), self._wait_counts.tolist())

    def _with_failures(self, line: LineSummary) -> LineSummary:
        by_price = self._failures[line.slot, line.buyer]
        failures = by_price[line.price]
        if line.price_below is not None:
            failures = sum(
                count for price, count in by_price.items() if line.price <= price < line.price_below
            )
        return msgspec.structs.replace(line, failures=failures)

    def _flush(self) -> None:
        if not self._rewards:
            return
        self._curve.add_rewards(np.array(self._rewards), regrets=np.full(len(self._rewards), np.nan))
        self._wait_counts += count_waits(np.array(self._waits))
        self._seconds_to_fill += sum(self._waits)
        self._rewards.clear()
        self._waits.clear()


def _waterfall_of(whole: WholeRequest) -> Waterfall:
    """Return the waterfall that a request states, less bidders without a floor, or else its calls."""
    request = whole.request
    stated = tuple(line for line in request.waterfall if line.price or line.buyer not in request.bidders)
    return stated or tuple(Line(offer.buyer, offer.price) for offer in whole.offers)
