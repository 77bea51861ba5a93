"""Completes a publisher's own events into the stream that a learner expects."""

from typing import Annotated, Any, Literal

import msgspec

from wfstream import caps, events
from wfstream.errors import InputError, quoted, suggest
from wfstream.learners.registry import ReadyLearner
from wfstream.scenario.distributions import Amount
from wfstream.streams import stream_key
from wfstream.waterfall import Line, Waterfall

# Without sold and unsold events nothing says that a request has failed, so the oldest are taken to have.
_OPEN_WITHOUT_ENDINGS = 10_000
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
    t: Annotated[float, msgspec.Meta(ge=0, le=1e13)] = 0.0
    request: int | str | None = None
    slot: str | None = None
    buyer: str = ""
    price: Amount = -1.0
    reward: Amount | None = None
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
        if isinstance(self.request, str):
            self.request = stream_key(0, self.request)


class _Open(msgspec.Struct, gc=False, array_like=True):
    t: float
    offer: tuple[str, float] | None = None


class Position(msgspec.Struct):
    """Where a feed stands in its stream. It is saved with the learner's state."""

    requests: int = 0
    answers: int = 0
    off_grid: int = 0
    has_endings: bool = False
    open: dict[int, _Open] = {}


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
        if seen.via is not None or not isinstance(request, int):
            return
        if kind in _PRICED:
            self._check_buyer(seen)
        if kind == "late":
            self.learner.observe(events.Late(seen.t, request, seen.buyer, seen.price, seen.accepted))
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
        position.open[request] = _Open(seen.t)
        self.learner.propose(events.Request(seen.t, request, slot, ()))
        self.learner.observe(events.Request(seen.t, request, slot, seen.waterfall))

    def _call(self, seen: Seen, request: int, opened: _Open) -> None:
        line = seen.buyer, seen.price if seen.price in self._grid else float(f"{seen.price:.12g}")
        if seen.event == "offer" or opened.offer != line:
            opened.offer = line
            self.learner.observe(events.Offer(opened.t, request, *line))
        if seen.event in _ANSWERS:
            opened.offer = None
            self.position.answers += 1
            self.position.off_grid += line[1] not in self._grid
            self.learner.observe(_ANSWERS[seen.event](opened.t, request, *line))
        if seen.event == "accept" and not self.position.has_endings:
            self._end(seen, request, "sold")

    def _end(self, seen: Seen, request: int, kind: str) -> None:
        opened = self.position.open.pop(request)
        t = max(opened.t, seen.t)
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
