"""Decodes events that another program may have written, which keep to our format only loosely."""

import hashlib
import json
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import msgspec

from wfstream.errors import quoted
from wfstream.waterfall import Waterfall

# Groups of the values that the `event` field takes.
ANSWER_KINDS = frozenset({"accept", "reject", "timeout"})
CALL_KINDS = ANSWER_KINDS | {"offer"}
PRICED_KINDS = CALL_KINDS | {"bid", "late", "sold"}  # these need a buyer and a price
ENDING_KINDS = frozenset({"sold", "unsold", "abandoned"})
_RUN_KINDS = frozenset({"run_started", "interrupted", "run_finished"})  # these belong to no request

TIME_LIMIT = 1e12  # seconds; a date that is given in milliseconds lies beyond it
_NO_PRICE = -1.0
_Money = Annotated[float, msgspec.Meta(ge=0, le=1e100)]


class ExternalEvent(msgspec.Struct, gc=False, omit_defaults=True):
    """An `ExternalEvent` is one line of a publisher's log. Most fields are optional, and others ignored.

    Decoding makes the types uniform: `t` is in seconds, `request` is a whole number, and `slot` and `buyer`
    are text. State files hold these events, so the names and defaults of the fields must stay.
    """

    event: Literal[
        "run_started", "request", "offer", "accept", "reject", "timeout", "late", "bid", "sold", "unsold",
        "abandoned", "interrupted", "run_finished",
    ]  # fmt: skip
    t: Any = 0.0  # seconds, or an ISO time
    request: int | str | None = None
    slot: Any = None
    buyer: Any = ""
    price: _Money = _NO_PRICE
    reward: _Money | None = None
    accepted: bool = False
    via: str | None = None
    waterfall: Waterfall = ()
    scenario: dict[str, Any] | None = None  # this and `seed` come from a header
    seed: int | None = None
    features: dict[str, str | float] = {}
    bidders: tuple[str, ...] = ()
    group: Any = None

    def __post_init__(self) -> None:
        if self.request is None and self.event not in _RUN_KINDS:
            raise ValueError("it has no request")
        if self.event in PRICED_KINDS:
            if not self.buyer:
                raise ValueError("it has no buyer")
            if self.price == _NO_PRICE:
                raise ValueError("it has no price")
        if type(self.t) is not float or not 0 <= self.t < TIME_LIMIT:
            self.t = _as_seconds(self.t)
        if type(self.buyer) is not str:
            self.buyer = _as_name(self.buyer)
        if type(self.slot) is not str and self.slot is not None:
            self.slot = _as_name(self.slot)
        if type(self.group) is not str and self.group is not None:
            self.group = str(self.group)  # a publisher's own field of this name may hold anything
        if isinstance(self.request, str):
            self.request = _request_number(self.request)


EXTERNAL_DECODER = msgspec.json.Decoder(ExternalEvent)


def _as_seconds(t: object) -> float:
    """Convert a number or an ISO time to seconds. A time without a zone is UTC, and null is 0."""
    if t is None:
        t = 0
    elif isinstance(t, str):
        moment = datetime.fromisoformat(t)
        t = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if not (isinstance(t, int | float) and 0 <= t < TIME_LIMIT):
        raise ValueError(f"t is {quoted(t)}, which is no time in seconds")
    return float(t)


def _request_number(text_id: str) -> int:
    """Hash a request's text id to 64 bits. State files hold these numbers, so the formula must stay."""
    digest = hashlib.blake2b(json.dumps([0, text_id]).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _as_name(value: object) -> str:
    if type(value) is not int:
        raise ValueError(f"{quoted(value)} is not a name")
    return str(value)
