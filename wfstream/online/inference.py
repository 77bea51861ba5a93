"""Infers a learner's setting from the events themselves, for learning without a scenario.

A new buyer, price or slot needs a new learner, which must be shown every earlier event. So they are kept.
"""

import io
from collections import Counter
from collections.abc import Iterator, Sequence

import msgspec
import zstandard

from wfstream import caps
from wfstream.errors import InputError
from wfstream.eventlog.external import CALL_KINDS, EXTERNAL_DECODER, ExternalEvent, plain_name
from wfstream.eventlog.lines import LineSource
from wfstream.eventlog.reading import read_batches
from wfstream.eventlog.via import ViaFilter
from wfstream.learners.base import Setting
from wfstream.scenario.model import DEFAULT_SLOT
from wfstream.waterfall import Limits, round_price
from wfstream.wording import option

_LISTED_VALUES = 256  # of one feature, which may be as varied as a visitor's id
_TRACKED_REQUESTS = 10_000  # how many unsold requests have their lines remembered, to find the limits


class SettingInference:
    """A `SettingInference` keeps every event that it is given, and the smallest setting that allows them.

    Args:
        compressed_events: What `compressed_events` returned earlier, to carry on from there.
    """

    def __init__(self, compressed_events: bytes = b"") -> None:
        self._frames = bytearray(compressed_events)
        self._buyers: set[str] = set()
        self._bidders: set[str] = set()
        self._others: set[str] = set()  # who won or was late; those that never had an offer are bidders
        self._prices: set[float] = set()
        self._slots: set[str] = set()
        self._lines_by_request: dict[object, set[tuple[str, float]]] = {}
        self._feature_values: dict[str, set[str]] = {}  # a number has none
        self._via_filter = ViaFilter(None)
        self._most_lines = 1
        self._most_lines_per_buyer = 1
        for event in self.events():
            self._widen_setting(event)

    def add(self, batch: Sequence[ExternalEvent]) -> None:
        """Keep a batch of events, and widen the setting to allow them."""
        self._frames += zstandard.compress(msgspec.json.Encoder().encode_lines(batch))
        for event in batch:
            self._widen_setting(msgspec.structs.replace(event) if event.via else event)
        self._check_caps()

    def events(self) -> Iterator[ExternalEvent]:
        """Yield every event so far, in order."""
        for _, batch in read_batches(LineSource(io.BytesIO(self._frames)), EXTERNAL_DECODER):
            yield from batch

    def compressed_events(self) -> bytes:
        """Return every event so far as JSON Lines in zstd frames, which is what a state file holds."""
        return bytes(self._frames)

    def setting(self) -> Setting | None:
        """Return the setting that the events so far imply, or None until there has been an offer."""
        if not self._prices:
            return None
        if in_both_roles := self._buyers & self._bidders:
            cause = f"{min(in_both_roles)!r} both bids and takes offers"
            raise InputError(cause, "Give the two roles different names.")
        buyers = tuple(sorted(self._buyers))
        bidders = tuple(sorted(self._bidders | (self._others - self._buyers)))
        # With one line for each buyer, the number of buyers is limit enough.
        max_lines = self._most_lines if self._most_lines_per_buyer > 1 else None
        return Setting(
            buyers=buyers,
            prices=tuple(sorted({round_price(price) for price in self._prices})),
            slots=tuple(sorted(self._slots)) or (DEFAULT_SLOT,),
            limits=Limits(max_lines, self._most_lines_per_buyer),
            bidders=bidders,
            fees=dict.fromkeys(buyers + bidders, 0.0),
            features={
                name: tuple(sorted(values)) or None for name, values in sorted(self._feature_values.items())
            },
        )

    def _widen_setting(self, event: ExternalEvent) -> None:
        event.buyer = plain_name(event.buyer)
        self._via_filter.apply(event)
        if event.via is not None:  # an aggregator's members are not the publisher's buyers
            return
        if event.slot is not None:
            self._slots.add(plain_name(event.slot))
        if event.features and (event.event == "request" or event.request not in self._lines_by_request):
            self._widen_features(event)
        if event.event == "bid":
            self._bidders.add(event.buyer)
        elif event.event in ("sold", "late"):
            self._others.add(event.buyer)
        elif event.event in ("reject", "timeout") and event.buyer in self._bidders:
            return
        elif event.event in CALL_KINDS:
            self._buyers.add(event.buyer)
            self._prices.add(event.price)
            self._widen_limits(event)
        elif event.event == "request":
            self._bidders.update(map(plain_name, event.bidders))
            self._lines_by_request.pop(event.request, None)  # its number may have been used before

    def _widen_features(self, event: ExternalEvent) -> None:
        for name, value in event.features.items():
            if value is not None:
                values = self._feature_values.setdefault(name, set())
                if isinstance(value, str) and len(values) < _LISTED_VALUES:
                    values.add(value)

    def _widen_limits(self, call: ExternalEvent) -> None:
        lines = self._lines_by_request.setdefault(call.request, set())
        lines.add((call.buyer, call.price))
        self._most_lines = max(self._most_lines, len(lines))
        if len(lines) > self._most_lines_per_buyer:
            own_lines = Counter(buyer for buyer, _ in lines)[call.buyer]
            self._most_lines_per_buyer = max(self._most_lines_per_buyer, own_lines)
        if call.event == "accept":
            del self._lines_by_request[call.request]
        elif len(self._lines_by_request) > _TRACKED_REQUESTS:
            oldest = next(iter(self._lines_by_request))
            del self._lines_by_request[oldest]

    def _check_caps(self) -> None:
        cells = len(self._slots) * len(self._buyers) * len(self._prices)
        for noun, count, cap in (
            ("buyers", len(self._buyers | self._bidders | self._others), caps.NETWORKS),
            ("prices", len(self._prices), caps.PRICES),
            ("slots", len(self._slots), caps.SLOTS),
            ("slots x buyers x prices", cells, caps.CELLS),
        ):
            if count > cap:
                cause = f"the events have more {noun} than the limit of {cap:,}"
                raise InputError(cause, f"Give a {option('scenario', '--scenario')}.")
