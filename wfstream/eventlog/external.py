"""Decodes events that another program may have written, which keep to our format only loosely."""

import hashlib
import json
import re
import unicodedata
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import msgspec

from wfstream.errors import quoted
from wfstream.eventlog.loose import EventDecoder
from wfstream.waterfall import LEAST_PRICE, Line, Waterfall, zero_if_tiny

# Groups of the values that the `event` field takes.
ANSWER_KINDS = frozenset({"accept", "reject", "timeout"})
CALL_KINDS = ANSWER_KINDS | {"offer"}
PRICED_KINDS = CALL_KINDS | {"bid", "late", "sold"}  # these need a buyer and a price
ENDING_KINDS = frozenset({"sold", "unsold", "abandoned"})
_RUN_KINDS = frozenset({"run_started", "interrupted", "run_finished"})  # these belong to no request

FORMAT_REMEDY = (
    "Each line is a JSON object with event (offer, accept, reject or timeout), request, buyer, "
    "a price as a number, and optionally slot and t (seconds, or an ISO time)."
)
TIME_LIMIT = 1e12  # seconds; a date that is given in milliseconds lies beyond it
EARLIEST_DATE = 1e9  # seconds since 1970, in the year 2001; a lower time is no date
LATEST_DATE = 1e10  # in the year 2286
_NO_PRICE = -1.0
_NUMBER = re.compile(r"\d+(?:\.\d*)?")
_FINER_UNITS = (1e3, 1e6, 1e9)  # in a second: the units in which data frames write dates
_ODD_SPACES = str.maketrans("\xa0\u2007\u202f", "   ", "\u200b\ufeff")
_MOST_MONEY = 1e100
_Money = Annotated[float, msgspec.Meta(ge=0, le=_MOST_MONEY)]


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
    features: dict[str, str | bool | float | None] = {}
    bidders: tuple[str, ...] = ()
    group: Any = None
    error: Any = None  # of a timeout
    bid: Any = None  # of a reject
    price_unit: Any = None  # this and `currency` come from the first request of a converted log
    currency: Any = None

    def __post_init__(self) -> None:
        if self.request is None and self.event not in _RUN_KINDS:
            raise ValueError("it has no request")
        if self.event in PRICED_KINDS:
            if self.buyer in ("", None):
                raise ValueError("it has no buyer")
            if self.price == _NO_PRICE:
                raise ValueError("it has no price")
            if self.price < LEAST_PRICE:  # `zero_if_tiny`, without a call for every event
                self.price = 0.0
        if self.waterfall and any(0 < line.price < LEAST_PRICE for line in self.waterfall):
            self.waterfall = tuple(Line(line.buyer, zero_if_tiny(line.price)) for line in self.waterfall)
        if type(self.t) is not float or not 0 <= self.t < TIME_LIMIT:
            self.t = as_seconds(self.t)
        if type(self.buyer) is not str:
            self.buyer = _as_name(self.buyer) if self.event in PRICED_KINDS else ""
        if type(self.slot) is not str and self.slot is not None:
            self.slot = _as_name(self.slot)
        if type(self.group) is not str and self.group is not None:
            self.group = str(self.group)  # a publisher's own field of this name may hold anything
        if self.error is not None:
            self.error = str(self.error) if self.event == "timeout" and self.error else None
        if self.bid is not None:
            is_bid = type(self.bid) in (int, float) and 0 <= self.bid <= _MOST_MONEY
            self.bid = float(self.bid) if is_bid else None
        if isinstance(self.request, str):
            self.request = request_number(plain_name(self.request))


def _tidy(fields: dict[str, Any]) -> dict[str, Any]:
    """Drop the optional fields that do not hold what we mean by them, and so are the publisher's own."""
    kind = fields.get("event")
    optional: dict[str, Any] = {
        "reward": _Money, "accepted": bool, "via": str, "waterfall": Waterfall, "scenario": dict, "seed": int,
    }  # fmt: skip
    if isinstance(kind, str):
        fields["event"] = plain_name(kind).lower()
        if fields["event"] not in PRICED_KINDS:
            optional["price"] = _Money
    for key in optional.keys() & fields.keys():
        try:
            msgspec.convert(fields[key], optional[key], strict=False)
        except msgspec.ValidationError:
            del fields[key]
    features = fields.pop("features", None)
    if isinstance(features, dict):
        fields["features"] = {
            name: value for name, value in features.items() if not isinstance(value, dict | list)
        }
    if isinstance(fields.get("request"), float):
        raise ValueError(f"the request {fields['request']} is not a whole number that a float holds exactly")
    return fields


EXTERNAL_DECODER = EventDecoder(ExternalEvent, _tidy)


def plain_name(name: str) -> str:
    """Return a name without spaces at its ends, with ordinary spaces, and with accents in one spelling."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name.translate(_ODD_SPACES))
    return name.strip()


def as_seconds(t: object) -> float:
    """Convert a number or an ISO time to seconds. A time without a zone is UTC, and null is 0."""
    if t in (None, "", "NaT", "n/a", "N/A"):
        t = 0
    elif isinstance(t, str) and _NUMBER.fullmatch(t.strip()):
        t = float(t)
    elif isinstance(t, str):
        moment = datetime.fromisoformat(t.strip().removesuffix(" UTC"))
        t = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if isinstance(t, int | float):
        if 0 <= t < TIME_LIMIT:
            return float(t)
        for unit in _FINER_UNITS:
            if TIME_LIMIT / 1e3 * unit <= t < LATEST_DATE * unit:
                return t / unit
    raise ValueError(f"t is {quoted(t)}, which is no time in seconds")


def request_number(text_id: str) -> int:
    """Hash a request's text id to 64 bits. State files hold these numbers, so the formula must stay."""
    digest = hashlib.blake2b(json.dumps([0, text_id]).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _as_name(value: object) -> str:
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int:
        raise ValueError(f"{quoted(value)} is not a name")
    return str(value)
