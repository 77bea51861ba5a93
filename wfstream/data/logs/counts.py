"""Counts a log's requests as a mediation report would, so that what reads a report reads a log.

A report describes one waterfall in each slot, and a log may hold many. So requests are counted apart by the
waterfall that they met, and those that met today's are summed at the end.
"""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.logs.requests import WholeRequest, WholeRequests
from wfstream.data.logs.stream import EventStream
from wfstream.data.reports.observed import ObservedBidder, ObservedLine, ObservedSlot
from wfstream.data.reports.report import Report
from wfstream.errors import InputError, quoted
from wfstream.events import Abandoned, Accept, Event, Sold, Timeout
from wfstream.scenario.model import REWARD_PER_MONEY
from wfstream.waterfall import Line, Waterfall, round_price
from wfstream.wording import counted

_Key = tuple[str, float]  # a buyer and a price, which is quicker to make than a `Line`
_RECENT_REQUESTS = 2000  # these decide which waterfall is today's
_MOST_VARIANTS = 2000  # in a slot; beyond it the rarest are forgotten
_CANDIDATES = 100
_USUAL_SHARE = 0.8  # of recent requests, if a waterfall's shorter forms are to count as itself
_MOST_FEES = 20  # of one buyer, which may be an aggregator of many
_LOWEST_SHARE = 0.01  # of a buyer's sales, which may pay less than its payout


@dataclass(slots=True)
class _Counts:
    """These are the sums for one line, or for one bidder."""

    offers: int = 0
    accepts: int = 0
    timeouts: int = 0
    sales: int = 0
    reward: float = 0
    seconds: float = 0

    def absorb(self, other: "_Counts") -> None:
        for name in self.__dataclass_fields__:
            setattr(self, name, getattr(self, name) + getattr(other, name))


@dataclass(slots=True, eq=False)
class _Variant:
    """This counts the requests that state one waterfall, or that state none and make the same calls."""

    is_stated: bool
    lines: dict[_Key, _Counts]  # in order
    bidders: dict[str, _Counts] = field(default_factory=dict)
    requests: int = 0
    left_early: int = 0  # visitors who left before any call

    def is_part_of(self, other: "_Variant") -> bool:
        remaining = iter(other.lines)
        return all(key in remaining for key in self.lines)


class _RecentRequests:
    """A `_RecentRequests` keeps the last stretch of a slot's requests, or an earlier one if that is newer.

    A log may be sorted newest first, or its files named out of order. Stretches are compared by their median
    dates, since some devices' clocks are wrong.
    """

    def __init__(self) -> None:
        self._added = 0
        self._last: deque[_Variant] = deque(maxlen=_RECENT_REQUESTS)
        self._last_dates: deque[float] = deque(maxlen=_RECENT_REQUESTS)
        self._newest: list[_Variant] = []
        self._newest_date = 0.0

    def add(self, variant: _Variant, date: float) -> None:
        self._added += 1
        self._last.append(variant)
        self._last_dates.append(date)
        if self._added % _RECENT_REQUESTS == 0 and (middle := median(self._last_dates)) > self._newest_date:
            self._newest = list(self._last)
            self._newest_date = middle

    def variants(self) -> Iterable[_Variant]:
        return self._newest if 0 < median(self._last_dates) < self._newest_date else self._last


class Payouts:
    """`Payouts` finds the share of a payment that reaches the publisher, after a fee and unshown ads.

    A buyer pays at least its price, so that share is the lowest reward for a unit of price that it often has.
    """

    def __init__(self) -> None:
        self._ratios: dict[str, Counter[float]] = {}  # those below 1
        self._sales: Counter[str] = Counter()
        self._pays_more: set[str] = set()

    def add(self, sale: Sold) -> None:
        """Count a sale."""
        if not sale.price:
            if sale.reward:
                self._pays_more.add(sale.buyer)
            return
        self._sales[sale.buyer] += 1
        if sale.reward != sale.price:
            ratio = round(sale.reward / sale.price, 4)
            if ratio < 1:
                self._ratios.setdefault(sale.buyer, Counter())[ratio] += 1
            elif ratio > 1:
                self._pays_more.add(sale.buyer)

    def pays_more(self, buyer: str) -> bool:
        """Tell whether a buyer pays above its price: it earned more, or amounts too varied to be fees."""
        return buyer in self._pays_more or len(self._ratios.get(buyer, ())) > _MOST_FEES

    def mean(self, buyer: str) -> float:
        """Return a buyer's mean reward for a unit of price, counting none above 1."""
        lost = sum((1 - ratio) * count for ratio, count in self._ratios.get(buyer, Counter()).items())
        return 1 - lost / max(self._sales[buyer], 1)

    def of(self, buyer: str) -> float:
        """Return a buyer's share, from 0 to 1."""
        ratios = self._ratios.get(buyer)
        if not ratios or not self.pays_more(buyer):
            return self.mean(buyer)
        sales = self._sales[buyer]
        paid = sales - ratios[0]
        seen = 0
        for ratio in sorted(ratios.keys() - {0}):
            seen += ratios[ratio]
            if seen > _LOWEST_SHARE * paid:
                return ratio * paid / sales
        return paid / sales


class SlotCounts:
    """A `SlotCounts` counts the requests of one slot.

    Attributes:
        requests: How many it has been given.
        payouts: What their sales show of each buyer's payout.
    """

    def __init__(self) -> None:
        self.requests = 0
        self.payouts = Payouts()
        self._variants: dict[object, _Variant] = {}
        self._recent = _RecentRequests()

    def add(self, whole: WholeRequest) -> None:
        """Count a request."""
        self.requests += 1
        variant = self._variant_of(whole)
        variant.requests += 1
        self._recent.add(variant, whole.date)
        sale = whole.ending if type(whole.ending) is Sold else None
        has_left = type(whole.ending) is Abandoned
        variant.left_early += has_left and not whole.offers
        winner = None
        for offer, answer in zip(whole.offers, whole.answers, strict=True):
            if answer is None and not has_left:  # a report counts the call during which a visitor left
                continue
            line = variant.lines.get((offer.buyer, offer.price))
            if line is None:  # the request did not state this line
                line = variant.lines[offer.buyer, offer.price] = _Counts()
            line.offers += 1
            line.seconds += (answer or whole.ending).t - offer.t
            if type(answer) is Accept:
                line.accepts += 1
                if sale and sale.buyer == offer.buyer and winner is None:
                    winner = line
            elif type(answer) is Timeout:
                line.timeouts += 1
        if sale:
            self.payouts.add(sale)
            if winner is None:
                winner = variant.bidders.get(sale.buyer) or variant.bidders.setdefault(sale.buyer, _Counts())
            winner.sales += 1
            winner.reward += sale.reward

    def todays_waterfall(self) -> Waterfall:
        """Return the waterfall that the most recent requests met, with any lines that were never reached."""
        today, _ = self._today()
        return tuple(Line(*key) for key in today.lines)

    def waterfall_varies(self) -> bool:
        """Tell whether any request met another waterfall than today's."""
        _, counted_in = self._today()
        return sum(variant.requests for variant in counted_in) < self.requests

    def observed(self, name: str, per_money: float, remarks: Remarks) -> ObservedSlot | None:
        """Sum the requests that met today's waterfall. Return None if none of its lines was ever called."""
        today, counted_in = self._today()
        lines = {key: _Counts() for key in today.lines}
        bidders: dict[str, _Counts] = {}
        requests = 0
        for variant in self._variants.values():
            if variant in counted_in:
                requests += variant.requests
                shared = list(variant.lines)
                for bidder, counts in variant.bidders.items():
                    bidders.setdefault(bidder, _Counts()).absorb(counts)
            else:
                # Had these sold sooner they would pass for today's, so to drop them would raise fill rates.
                shared = [] if variant.is_stated else _common_start(variant.lines, today.lines)
            for key in shared:
                lines[key].absorb(variant.lines[key])
        called = [self._line(key, counts, per_money) for key, counts in lines.items() if counts.offers]
        if not called:
            return None
        if requests < self.requests:
            remarks.warn(
                "The waterfall varies, so only the requests that met the commonest recent one were counted",
                f"{requests:,} of {counted(self.requests, 'request')} in {quoted(name)}",
            )
        if left_early := sum(variant.left_early for variant in counted_in):
            remarks.note(
                "Visitors who left before any line was called are not counted, since no waterfall would "
                "have kept them",
                f"{left_early:,} of {counted(requests, 'request')} in {quoted(name)}",
            )
        return ObservedSlot(
            lines=tuple(called),
            bidders=tuple(
                ObservedBidder(
                    bidder, requests - left_early, won.sales, self._shown(bidder, won), won.reward / per_money
                )
                for bidder, won in sorted(bidders.items())
            ),
        )

    def _line(self, key: _Key, counts: _Counts, per_money: float) -> ObservedLine:
        buyer, price = key
        return ObservedLine(
            buyer,
            price,
            counts.offers,
            counts.accepts,
            impressions=self._shown(buyer, counts),
            revenue=counts.reward / per_money,
            latency=counts.seconds / counts.offers or None,
            timeouts=counts.timeouts,
        )

    def _shown(self, buyer: str, counts: _Counts) -> int:
        return round(counts.sales * self.payouts.of(buyer))

    def _variant_of(self, whole: WholeRequest) -> _Variant:
        stated = whole.lines
        key: tuple[object, ...] = stated or tuple([(offer.buyer, offer.price) for offer in whole.offers])
        if (variant := self._variants.get(key)) is None:
            if len(self._variants) >= 2 * _MOST_VARIANTS:
                self._forget_rare_variants()
            steps = stated or whole.offers
            lines = {(step.buyer, round_price(step.price)): _Counts() for step in steps}
            variant = self._variants[key] = _Variant(bool(stated), lines)
        return variant

    def _forget_rare_variants(self) -> None:
        recent = set(self._recent.variants())
        ranked = sorted(self._variants.items(), key=lambda item: (item[1] not in recent, -item[1].requests))
        self._variants = dict(ranked[:_MOST_VARIANTS])

    def _today(self) -> tuple[_Variant, set[_Variant]]:
        """Return today's waterfall, and all the variants that count for it."""
        today, takes_parts = self._choose_today()
        parts = [each for each in self._variants.values() if takes_parts or not each.is_stated]
        return today, {today, *(each for each in parts if each.is_part_of(today))}

    def _choose_today(self) -> tuple[_Variant, bool]:
        """Find today's waterfall, and tell whether requests that state only a part of it count for it.

        A platform drops a line from some requests, as for a frequency cap. A learner varies far more.
        """
        recent = Counter(self._recent.variants())
        commonest = [variant for variant, _ in recent.most_common(_CANDIDATES)]
        longest = sorted(self._variants.values(), key=lambda variant: -len(variant.lines))[:_CANDIDATES]
        covered = {
            candidate: sum(count for variant, count in recent.items() if variant.is_part_of(candidate))
            for candidate in (*commonest, *longest)
            if candidate in recent or not candidate.is_stated
        }
        fullest = max(covered, key=lambda candidate: covered[candidate])
        if not fullest.is_stated:
            return fullest, True
        # A longer waterfall that few requests met is a trial, and no sign that the others dropped lines.
        is_usual = covered[fullest] >= _USUAL_SHARE * recent.total()
        if is_usual and recent[fullest] >= recent[commonest[0]] / 2:
            return fullest, True
        return commonest[0], False


class LogCounts:
    """A `LogCounts` counts the requests of every slot.

    Attributes:
        slots: The counts, by the slot's name.
    """

    def __init__(self) -> None:
        self.slots: dict[str, SlotCounts] = {}

    def add(self, whole: WholeRequest) -> None:
        """Count a request."""
        name = whole.request.slot
        if name not in self.slots:
            if len(self.slots) == caps.SLOTS:
                cause = f"the slots are over the limit of {caps.SLOTS:,}"
                raise InputError(cause, "Check that a slot names an ad unit, and not a page or a visit.")
            self.slots[name] = SlotCounts()
        self.slots[name].add(whole)

    def report(self, stream: EventStream) -> Report:
        """Make the report of a stream that has been counted. It lacks the slots that have only bidders."""
        per_money = REWARD_PER_MONEY[stream.price_unit]
        slots = {}
        for name, counts in self.slots.items():
            if observed := counts.observed(name, per_money, stream.remarks):
                slots[name] = observed
        busiest_first = sorted(slots, key=lambda name: (-slots[name].requests, name))
        return Report(
            slots={name: slots[name] for name in busiest_first},
            price_unit=stream.price_unit,
            currency=stream.currency,
            reading=stream.reading,
        )


def read_requests(
    stream: EventStream, batches: Iterable[list[Event]] | None = None
) -> Iterable[WholeRequest]:
    """Yield a stream's whole requests, and warn of those without an end. Raise `InputError` if none ends.

    `batches` are the stream's own, for a caller that looks at them on their way.
    """
    requests = WholeRequests(stream if batches is None else batches)
    is_empty = True
    for whole in requests:
        is_empty = False
        yield whole
    if is_empty:
        raise InputError("no request ends in this log", "Use a longer one.", stream.reading.files[0].file)
    if requests.unfinished:
        stream.remarks.warn(
            "Requests with no sold, unsold or abandoned event were left out",
            f"{requests.unfinished:,} of them",
        )


def _common_start(first: Iterable[_Key], second: Iterable[_Key]) -> list[_Key]:
    shared = []
    for one, other in zip(first, second, strict=False):
        if one != other:
            break
        shared.append(one)
    return shared
