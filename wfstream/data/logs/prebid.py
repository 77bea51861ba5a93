"""Reads the auctions of Prebid.js. Each ad unit of an auction is one request, with only bidders.

A record is an entry of `pbjs.getEvents()`, or the bare argument of an `auctionEnd` event. The latter is what
the lines in docs/prebid.md send, cut down, and with each bidder's `floor` added.
"""

from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

from wfstream.data.logs import fields
from wfstream.data.logs.reader import LogContext, LogReader, Record, UnusableRecordError
from wfstream.data.tables.names import clean_name
from wfstream.errors import InputError, quoted
from wfstream.events import SKIPPED_GROUP, Bid, Event, Reject, Request, Sold, Timeout, Unsold
from wfstream.waterfall import Line, round_price

_NOT_NEEDED = "only auctionEnd, bidTimeout and bidderError are needed"
_MOST_HELD = 10_000  # requests that wait for a later bid to show their floor
_MOST_REMEMBERED = 50_000
_Value = TypeVar("_Value")


@dataclass(slots=True)
class _Bidder:
    """This is what one bidder did for one ad unit."""

    stated_floor: float | None  # what it was told, which a bid adjustment makes differ from its floor
    floor: float | None = None
    bid: float = 0.0
    low_bid: float = 0.0  # one that the floor rejected
    error: str | None = None
    timed_out: bool = False
    seconds: float = 0.0


@dataclass(slots=True)
class _AdUnit:
    """This is one ad unit in one auction."""

    code: str
    group: str | None
    has_floors: bool
    start: float
    seconds: float
    features: dict[str, str | float]
    bidders: dict[str, _Bidder] = field(default_factory=dict)


class PrebidReader(LogReader):
    """A `PrebidReader` makes requests of each `auctionEnd`, and sells each to its best bid.

    Prebid records a floor only on a bid. So an ad unit without bids takes the floor that was last seen for
    it in the same model group, and waits for one if there is none yet.
    """

    layout = "Prebid.js log"

    def __init__(self, context: LogContext) -> None:
        super().__init__(context)
        self._held: deque[_AdUnit] = deque()
        self._floors: OrderedDict[Hashable, float] = OrderedDict()
        self._auctions: OrderedDict[Hashable, None] = OrderedDict()
        self._failures: OrderedDict[Hashable, str | None] = OrderedDict()  # None for a timeout

    @staticmethod
    def recognises(record: Record) -> bool:
        return bool(fields.find_path(record, _is_prebid))

    def read(self, record: Record) -> Iterable[Event]:
        around = fields.find_path(record, _is_prebid)[::-1]
        kind = around[0].get("eventType") or "auctionEnd"
        args: Any = around[0]["args"] if around[0].get("args") is not None else around[0]
        try:
            if kind == "auctionEnd":
                self._held += self._ad_units(args, around)
            elif kind == "bidTimeout":
                self._note_failure(args, None)
            elif kind == "bidderError":
                self._note_failure(args["bidderRequest"]["bids"], _error_text(args.get("error")))
            else:
                raise UnusableRecordError(_NOT_NEEDED, suspect=False)
        except (AttributeError, KeyError, TypeError):
            raise UnusableRecordError("it is not as Prebid.js writes it") from None
        return self._release(keep=_MOST_HELD)

    def finish(self) -> Iterator[list[Event]]:
        yield self._release(keep=0)

    def _note_failure(self, requests: list[Record], error: str | None) -> None:
        for request in requests:
            key = request.get("auctionId"), request["bidId"]
            if key not in self._failures:  # a timeout is followed by the error of the call that it ended
                _remember(self._failures, key, error)

    def _ad_units(self, auction: Record, around: list[Record]) -> list[_AdUnit]:
        """Read an auction's ad units. `around` are the objects in which the site wrapped it."""
        began = fields.milliseconds(auction.get("timestamp"))
        ended = fields.milliseconds(auction.get("auctionEnd"))
        start = began / 1000 if began else fields.time_in(around, self.context.remarks) or 0.0
        seconds = fields.seconds(ended - began) if began and ended else 0.0
        features = fields.features_in(around)
        auction_key = auction.get("auctionId"), began
        if auction.get("auctionId") and auction_key in self._auctions:  # `getEvents` gives all events so far
            raise UnusableRecordError("it repeats an earlier auction", suspect=False)
        requests = [request for each in auction["bidderRequests"] for request in each["bids"]]
        if not requests:
            raise UnusableRecordError("no bidder was asked", suspect=False)
        units: dict[str, _AdUnit] = {}
        by_id: dict[Any, _Bidder] = {}
        for request in requests:
            code = _name(request["adUnitCode"])
            if code not in units:
                group, has_floors = _group_of(request)
                units[code] = _AdUnit(code, group, has_floors, start, seconds, features)
            bidder = _Bidder(fields.amount(request.get("floor")))
            by_id[request["bidId"]] = units[code].bidders.setdefault(_name(request["bidder"]), bidder)

        answered = set()
        responses = [(each, False) for each in auction.get("bidsReceived") or ()]
        responses += [(each, True) for each in auction.get("bidsRejected") or ()]
        for response, is_rejected in responses:
            request_id = response.get("originalRequestId") or response.get("requestId")
            if request_id in by_id:
                answered.add(request_id)
                self._add_response(by_id[request_id], response, is_rejected=is_rejected)
            else:
                self.context.remarks.warn("Bids that answer no request were left out", self.context.file)
        self._mark_failures(auction, {key: by_id[key] for key in by_id.keys() - answered})
        for unit in units.values():
            self._learn_floors(unit)
        _remember(self._auctions, auction_key, None)
        return list(units.values())

    def _add_response(self, bidder: _Bidder, response: Record, *, is_rejected: bool) -> None:
        floor_data = response.get("floorData") or {}
        reason = fields.text(response.get("rejectionReason"))
        if reason or response.get("status") == "bidRejected":  # the status is from before Prebid.js 8
            is_rejected = True
        price = fields.amount(fields.first_of([floor_data, response], ("cpmAfterAdjustments", "cpm")))
        floor = fields.amount(floor_data.get("floorValue"))
        if price is None or (reason and "floor" not in reason.lower()):
            bidder.error = quoted(reason or "its bid has no price").strip("'")
        elif not price:
            return
        else:
            self._check_currency(floor_data.get("floorCurrency") or response.get("currency"))
            if is_rejected:
                bidder.low_bid = max(bidder.low_bid, price)
            elif price > bidder.bid:
                bidder.bid = price
                bidder.floor = floor or 0.0
        if bidder.floor is None:
            bidder.floor = floor
        bidder.seconds = max(bidder.seconds, fields.seconds(response.get("timeToRespond")))

    def _check_currency(self, value: Any) -> None:
        currency = self.context.currency
        if not (code := fields.text(value)) or code == currency.code:
            return
        if not currency.admits(code):
            raise InputError(
                f"mixed currencies: some bids or floors are in {quoted(code)}, and others in "
                f"{quoted(currency.code)}",
                "Use Prebid's currency module, and give the floors in its adServerCurrency.",
            )
        currency.record(code, self.context.file, "a bid")

    def _mark_failures(self, auction: Record, silent: dict[Any, _Bidder]) -> None:
        """Tell apart, among the requests without a response, those that failed and those that timed out."""
        declined = {request.get("bidId"): request for request in auction.get("noBids") or ()}
        limit = fields.seconds(auction.get("timeout"))
        for request_id, bidder in silent.items():
            key = auction.get("auctionId"), request_id
            seconds = fields.seconds(declined.get(request_id, {}).get("timeToRespond"))
            if key in self._failures:
                bidder.error = self._failures.pop(key)
                bidder.timed_out = bidder.error is None
            elif request_id in declined:
                bidder.timed_out = 0 < limit <= seconds
            else:
                bidder.timed_out = auction.get("noBids") is not None
            if not (bidder.bid or bidder.low_bid):
                bidder.seconds = limit if bidder.timed_out else seconds

    def _learn_floors(self, unit: _AdUnit) -> None:
        """Remember the floors that an ad unit's bids show, and give them to its other bidders."""
        if not unit.has_floors:
            return
        shown = None
        for name, bidder in unit.bidders.items():
            if bidder.floor is not None:
                shown = bidder.floor
                _remember(self._floors, _floor_key(unit, name), shown)
        for name, bidder in unit.bidders.items():
            if bidder.floor is None and bidder.stated_floor is not None:
                fallback = bidder.stated_floor if shown is None else shown
                bidder.floor = self._floors.get(_floor_key(unit, name), fallback)
            elif bidder.floor is None:
                bidder.floor = shown

    def _release(self, keep: int) -> list[Event]:
        """Return the events of the oldest ad units, up to the first that can still wait for its floor."""
        events: list[Event] = []
        while self._held:
            unit = self._held[0]
            floors = {name: self._floor_of(unit, name) for name in unit.bidders}
            if None in floors.values():
                if len(self._held) <= keep:
                    break
                text = "Where no bid ever shows an ad unit's floor, it was taken to have none"
                self.context.remarks.note(text, quoted(unit.code))
            lines = tuple([Line(name, round_price(floor or 0.0)) for name, floor in floors.items()])
            events += _events(self._held.popleft(), next(self.context.request_numbers), lines)
        return events

    def _floor_of(self, unit: _AdUnit, name: str) -> float | None:
        if not unit.has_floors:
            return 0.0
        floor = unit.bidders[name].floor
        return self._floors.get(_floor_key(unit, name)) if floor is None else floor


def _group_of(request: Record) -> tuple[str | None, bool]:
    """Return a request's group in the experiment on floors, and whether floors were in force."""
    floor_data = request.get("floorData") or {}
    if not fields.flag(floor_data.get("skipped")):
        return fields.text(floor_data.get("modelVersion")) or None, True
    # For any other reason, such as floors that came too late, it is no fair control.
    is_random = fields.text(floor_data.get("skippedReason")) in ("random", "")
    return SKIPPED_GROUP if is_random else None, False


def _events(unit: _AdUnit, number: int, lines: tuple[Line, ...]) -> list[Event]:
    """Write an ad unit's request, its bidders' answers in order of time, and its sale."""
    answers: list[Event] = []
    bids = []
    for line, bidder in zip(lines, unit.bidders.values(), strict=True):
        t = round(unit.start + bidder.seconds, 3)
        if bidder.bid:
            bids.append(Bid(t, number, line.buyer, round_price(bidder.bid)))
        elif bidder.low_bid:
            answers.append(Reject(t, number, line.buyer, line.price, bid=round_price(bidder.low_bid)))
        elif bidder.error or bidder.timed_out:
            answers.append(Timeout(t, number, line.buyer, line.price, bidder.error))
    start = round(unit.start, 3)
    request = Request(start, number, unit.code, lines, unit.features, tuple(unit.bidders), unit.group)
    events = [request, *sorted([*answers, *bids], key=lambda event: event.t)]
    end = max(round(unit.start + unit.seconds, 3), events[-1].t)
    if not bids:
        return [*events, Unsold(end, number)]
    best = max(bids, key=lambda bid: (bid.price, -bid.t))
    return [*events, Sold(end, number, best.buyer, best.price, best.price)]


def _floor_key(unit: _AdUnit, name: str) -> Hashable:
    """Say which requests must have the same floor as this bidder's."""
    stated = unit.bidders[name].stated_floor
    return (unit.code, unit.group) if stated is None else (unit.code, unit.group, name, stated)


def _remember(memory: OrderedDict[Hashable, _Value], key: Hashable, value: _Value) -> None:
    """Store a value, and forget the oldest if there are too many."""
    memory[key] = value
    memory.move_to_end(key)
    if len(memory) > _MOST_REMEMBERED:
        memory.popitem(last=False)


def _name(value: Any) -> str:
    if name := clean_name(fields.text(value)):
        return name
    raise UnusableRecordError("a request has no bidder or no ad unit")


def _error_text(error: Any) -> str | None:
    """Name a failed call by its status alone, since the rest may quote the request. A timeout has no name."""
    details = error if isinstance(error, dict) else {}
    if details.get("timedOut"):
        return None
    status = fields.amount(details.get("status"))
    return f"HTTP {status:g}" if status else "no response"


def _is_prebid(value: Record) -> bool:
    return "bidderRequests" in value or ("eventType" in value and "args" in value)
