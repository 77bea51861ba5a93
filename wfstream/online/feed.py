"""Completes a publisher's own events into the stream that a learner expects."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import msgspec

from wfstream import caps, events
from wfstream.errors import InputError, quoted, suggest
from wfstream.learners.registry import ReadyLearner
from wfstream.streams import stream_key
from wfstream.waterfall import Line, Waterfall

# Without sold and unsold events nothing says that a request has failed, so the oldest are taken to have.
_OPEN_WITHOUT_ENDINGS = 10_000
_REMEMBERED_ENDINGS = 10_000
_LATEST = 1e12  # seconds; a date in milliseconds lies beyond it
_Money = Annotated[float, msgspec.Meta(ge=0, le=1e100)]
_ANSWERS: dict[str, Any] = {"accept": events.Accept, "reject": events.Reject, "timeout": events.Timeout}
CALLS = frozenset(("offer", *_ANSWERS))
_PRICED = CALLS | {"bid", "late", "sold"}
_ABOUT_THE_RUN = ("run_started", "interrupted", "run_finished")


class Seen(msgspec.Struct, gc=False, omit_defaults=True):
    """An event as others may write it: our fields, most of them optional, and any others ignored."""

    event: Literal[
        "run_started", "request", "offer", "accept", "reject", "timeout", "late", "bid", "sold", "unsold",
        "abandoned", "interrupted", "run_finished",
    ]  # fmt: skip
    t: Any = 0.0
    request: int | str | None = None
    slot: Any = None
    buyer: Any = ""
    price: _Money = -1.0
    reward: _Money | None = None
    accepted: bool = False
    via: str | None = None
    waterfall: Waterfall = ()
    scenario: dict[str, Any] | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        if self.request is None and self.event not in _ABOUT_THE_RUN:
            raise ValueError("it has no request")
        if self.event in _PRICED and (not self.buyer or self.price < 0):
            raise ValueError(f"it has no {'price' if self.buyer else 'buyer'}")
        if type(self.t) is not float or not 0 <= self.t < _LATEST:
            self.t = _seconds(self.t)
        if type(self.buyer) is not str or (type(self.slot) is not str and self.slot is not None):
            self.buyer, self.slot = _name(self.buyer), None if self.slot is None else _name(self.slot)
        if isinstance(self.request, str):
            self.request = stream_key(0, self.request)


def _seconds(t: object) -> float:
    if isinstance(t, str):
        moment = datetime.fromisoformat(t)
        t = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if t is not None and not (isinstance(t, int | float) and 0 <= t < _LATEST):
        raise ValueError(f"t is {quoted(t)}, which is no time in seconds")
    return float(t or 0)


def _name(value: object) -> str:
    if type(value) not in (int, str):
        raise ValueError(f"{quoted(value)} is not a name")
    return str(value)


class _Open(msgspec.Struct, gc=False, array_like=True):
    t: float
    slot: str
    offer: tuple[str, float] | None = None
    timed_out: tuple[tuple[str, float], ...] = ()


class Position(msgspec.Struct):
    """Where a feed stands in its stream. It is saved with the learner's state."""

    requests: int = 0
    answers: int = 0
    off_grid: int = 0
    has_endings: bool = False
    open: dict[int, _Open] = {}
    ended: dict[int, None] = {}  # the latest requests, so that a late answer does not pass for a new one
    tried: dict[str, dict[str, list[float]]] = {}  # grid prices that have had an answer, by slot and buyer


class Feed:
    """Asks the learner to propose for each request, as a run would, and shows it what really happened."""

    def __init__(self, learner: ReadyLearner, position: Position) -> None:
        self.learner, self.position, self._setting = learner, position, learner.setting
        self._grid, self._slots = frozenset(self._setting.prices), frozenset(self._setting.slots)

    def add(self, seen: Seen) -> None:
        position, kind, request = self.position, seen.event, seen.request
        if kind == "run_started":
            position.has_endings = True
            for unfinished in list(position.open):
                self._give_up(unfinished)
            position.ended.clear()
        if seen.via is not None or not isinstance(request, int):
            return
        if kind in _PRICED:
            self._check_buyer(seen)
        if kind == "late" or (kind in _ANSWERS and self._is_late(seen, request)):
            if kind != "timeout":
                accepted = seen.accepted or kind == "accept"
                self.learner.observe(events.Late(seen.t, request, seen.buyer, seen.price, accepted))
            return
        if kind in ("sold", "unsold", "abandoned"):
            position.has_endings = True
            if request in position.open:
                self._end(seen, request, kind)
            return
        if kind == "request" or request not in position.open:
            self._begin(seen, request)
        opened = position.open[request]
        opened.t = max(opened.t, seen.t)
        if kind == "bid":
            self.learner.observe(events.Bid(opened.t, request, seen.buyer, seen.price))
        elif kind in CALLS:
            self._call(seen, request, opened)

    def _is_late(self, seen: Seen, request: int) -> bool:
        if opened := self.position.open.get(request):
            return (seen.buyer, seen.price) in opened.timed_out
        return request in self.position.ended

    def _begin(self, seen: Seen, request: int) -> None:
        position, slots = self.position, self._setting.slots
        slot = slots[0] if seen.slot is None and len(slots) == 1 else seen.slot
        if slot is None:
            raise InputError("the request has no slot", "Give its first event a slot field.")
        if slot not in self._slots:
            raise InputError(f"the slot {quoted(slot)} is not in the scenario", suggest(slot, slots))
        if request in position.open:
            self._give_up(request)
        elif len(position.open) >= (caps.OPEN_REQUESTS if position.has_endings else _OPEN_WITHOUT_ENDINGS):
            self._give_up(next(iter(position.open)))
        position.requests += 1
        position.open[request] = _Open(seen.t, slot)
        self.learner.propose(events.Request(seen.t, request, slot, ()))
        self.learner.observe(events.Request(seen.t, request, slot, seen.waterfall))

    def _call(self, seen: Seen, request: int, opened: _Open) -> None:
        line = seen.buyer, seen.price if seen.price in self._grid else float(f"{seen.price:.12g}")
        if seen.event == "offer" and opened.timed_out:  # a retry's answer is not late
            opened.timed_out = tuple(each for each in opened.timed_out if each != (seen.buyer, seen.price))
        if seen.event == "offer" or opened.offer != line:
            opened.offer = line
            self.learner.observe(events.Offer(opened.t, request, *line))
        if seen.event in _ANSWERS:
            opened.offer = None
            self.position.answers += 1
            self.position.off_grid += line[1] not in self._grid
            tried = self.position.tried.setdefault(opened.slot, {}).setdefault(seen.buyer, [])
            if line[1] in self._grid and line[1] not in tried:
                tried.append(line[1])
            if seen.event == "timeout":
                opened.timed_out += ((seen.buyer, seen.price),)
            self.learner.observe(_ANSWERS[seen.event](opened.t, request, *line))
        if seen.event == "accept" and not self.position.has_endings:
            self._end(seen, request, "sold")

    def _end(self, seen: Seen, request: int, kind: str) -> None:
        opened = self.position.open.pop(request)
        t, ended = max(opened.t, seen.t), self.position.ended
        ended[request] = None
        if len(ended) == 2 * _REMEMBERED_ENDINGS:
            self.position.ended = dict.fromkeys(list(ended)[_REMEMBERED_ENDINGS:])
        if kind == "sold":
            paid = seen.price * (1 - self._setting.fees[seen.buyer]) if seen.reward is None else seen.reward
            self.learner.observe(events.Sold(t, request, seen.buyer, seen.price, paid))
        elif kind == "unsold":
            self.learner.observe(events.Unsold(t, request))
        else:
            self.learner.observe(events.Abandoned(t, request, opened.offer and Line(*opened.offer)))

    def _give_up(self, request: int) -> None:
        self.learner.observe(events.Unsold(self.position.open.pop(request).t, request))

    def _check_buyer(self, seen: Seen) -> None:
        setting, noun = self._setting, "bidder" if seen.event == "bid" else "buyer"
        known = (
            setting.buyers if seen.event in CALLS else setting.bidders if noun == "bidder" else setting.fees
        )
        if seen.buyer not in known:
            raise InputError(f"the scenario has no {noun} {quoted(seen.buyer)}", suggest(seen.buyer, known))
