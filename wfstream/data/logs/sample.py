"""A random sample of a log's requests, as arrays, for estimates that sums cannot give."""

import random
import struct
from collections import Counter
from enum import IntEnum

import numpy as np

from wfstream import caps
from wfstream.arrays import Records
from wfstream.data.logs.requests import WholeRequest
from wfstream.events import Abandoned, Accept, Bid, Reject, Sold, Timeout, Unsold

SAMPLED_REQUESTS = 100_000

_KEPT_OF_EACH_SLOT = 200  # however quiet it is
_MOST_VALUES = 2000  # of a feature; the rest share one code
_DATE = struct.Struct("<d")
_ROW = struct.Struct("<BIddf")
_PACKED = np.dtype([("kind", "u1"), ("name", "<u4"), ("price", "<f8"), ("amount", "<f8"), ("seconds", "<f4")])
_pack = _ROW.pack


class Kind(IntEnum):
    """A `Kind` says what a row tells. Unless noted, its name is a network's, and its price the floor."""

    # A request starts with one of these three. Its name is the slot's, and its price is that of the sale.
    # Its amount is the seconds that the bidders took.
    SOLD = 0
    UNSOLD = 1
    ABANDONED = 2
    # The name is a feature's, and the amount is its number or the code of its value.
    NUMBER = 3
    CATEGORY = 4
    # Calls to a line. The amount is the reward, or NaN if the request did not go to this call.
    ACCEPTED = 5
    REFUSED = 6
    CUT_OFF = 7
    # These two may be a bidder's too.
    TIMED_OUT = 8
    FAILED = 9
    # The amount is the bid.
    WINNING_BID = 10
    LOSING_BID = 11
    LATE_BID = 12
    NO_BID = 13


_KIND_OF_ENDING = {Sold: Kind.SOLD, Unsold: Kind.UNSOLD, Abandoned: Kind.ABANDONED}


class Codes(dict[str, int]):
    """`Codes` numbers names as they are first asked for."""

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


class RequestSample:
    """A `RequestSample` keeps each request with one chance, which it lowers as the log grows.

    Attributes:
        slots: The codes of the slots' names. `networks` and `features` are alike.
        values: For each feature's code, the codes of its values.
        bidders: The names of the networks that bid.
    """

    def __init__(self) -> None:
        self.slots = Codes()
        self.networks = Codes()
        self.features = Codes()
        self.values: dict[int, Codes] = {}
        self.bidders: set[str] = set()
        self._draw = random.Random(0).random  # seeded, so that one log gives one scenario
        self._chance = 1.0
        self._seen: Counter[str] = Counter()
        self._firsts: list[bytes] = []  # each is a request's date, and then its rows
        self._drawn: dict[float, bytes] = {}

    def add(self, whole: WholeRequest) -> None:
        """Offer a request to the sample."""
        self._seen[whole.request.slot] += 1
        if self._seen[whole.request.slot] <= _KEPT_OF_EACH_SLOT:
            self._firsts.append(self._packed(whole))
        elif (draw := self._draw()) < self._chance:
            self._drawn[draw] = self._packed(whole)
            if len(self._drawn) > SAMPLED_REQUESTS:
                self._chance *= 0.9
                self._drawn = {draw: rows for draw, rows in self._drawn.items() if draw < self._chance}

    def rows(self) -> Records:
        """Return the rows of all the sampled requests, one request after another, the oldest first."""
        requests = sorted([*self._firsts, *self._drawn.values()], key=_DATE.unpack_from)
        rows = bytearray()
        for packed in requests:
            rows += packed[_DATE.size :]
        return np.frombuffer(rows, _PACKED)

    def _packed(self, whole: WholeRequest) -> bytes:
        request = whole.request
        ending = whole.ending
        kind = _KIND_OF_ENDING[type(ending)]
        sale = ending if type(ending) is Sold else None
        bidding = (whole.offers[0] if whole.offers else ending).t - request.t
        rows = [
            _DATE.pack(whole.date),
            _pack(kind, self.slots[request.slot], sale.price if sale else 0, bidding, ending.t - request.t),
        ]
        rows += self._feature_rows(request.features)
        if request.bidders or whole.from_bidders:
            rows += self._bidder_rows(whole, sale)
        for offer, answer in zip(whole.offers, whole.answers, strict=True):
            reward = np.nan
            if type(answer) is Reject:
                kind = Kind.REFUSED
            elif type(answer) is Accept:
                kind = Kind.ACCEPTED
                if sale and sale.buyer == offer.buyer:
                    reward = sale.reward
            elif type(answer) is Timeout:
                kind = Kind.FAILED if answer.error else Kind.TIMED_OUT
            else:
                kind = Kind.CUT_OFF
            rows.append(
                _pack(kind, self.networks[offer.buyer], offer.price, reward, (answer or ending).t - offer.t)
            )
        return b"".join(rows)

    def _feature_rows(self, features: dict[str, str | float]) -> list[bytes]:
        rows = []
        for name, value in features.items():
            if value is None or (name not in self.features and len(self.features) == caps.FEATURES):
                continue
            feature = self.features[name]
            if isinstance(value, str | bool):
                text = value if isinstance(value, str) else str(value).lower()
                values = self.values.get(feature) or self.values.setdefault(feature, Codes())
                code = values[text if text in values or len(values) < _MOST_VALUES else ""]
                rows.append(_pack(Kind.CATEGORY, feature, 0, code, 0))
            else:
                rows.append(_pack(Kind.NUMBER, feature, 0, value, 0))
        return rows

    def _bidder_rows(self, whole: WholeRequest, sale: Sold | None) -> list[bytes]:
        request = whole.request
        floors = dict.fromkeys(request.bidders, 0.0)
        floors.update((line.buyer, line.price) for line in request.waterfall if line.buyer in floors)
        heard: dict[str, tuple[Kind, float, float]] = {}  # the kind, the bid and the time
        for event in whole.from_bidders:
            if type(event) is Bid:
                has_won = sale is not None and sale.buyer == event.buyer
                heard[event.buyer] = (Kind.WINNING_BID if has_won else Kind.LOSING_BID, event.price, event.t)
            elif type(event) is Timeout:
                heard[event.buyer] = (Kind.FAILED if event.error else Kind.TIMED_OUT, np.nan, event.t)
            elif type(event) is Reject and event.bid:
                heard[event.buyer] = (Kind.LOSING_BID, event.bid, event.t)
        for late in whole.late:
            if late.buyer in floors and late.accepted and late.buyer not in heard:
                heard[late.buyer] = (Kind.LATE_BID, late.price, late.t)
        rows = []
        for bidder in floors | heard:
            self.bidders.add(bidder)
            kind, bid, t = heard.get(bidder, (Kind.NO_BID, np.nan, request.t))
            rows.append(_pack(kind, self.networks[bidder], floors.get(bidder, 0), bid, max(t - request.t, 0)))
        return rows
