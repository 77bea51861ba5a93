"""Learning without a scenario, where the setting is whatever the events have shown.

A new buyer, price or slot needs a new learner, which must meet every earlier event. So they are kept.
"""

import io
from collections import Counter
from collections.abc import Iterator, Sequence

import msgspec
import zstandard

from wfstream import caps
from wfstream.errors import InputError
from wfstream.eventlog.lines import LineSource
from wfstream.eventlog.reading import read_batches
from wfstream.learners.base import Setting
from wfstream.online.feed import CALLS, Seen
from wfstream.scenario.model import DEFAULT_SLOT
from wfstream.waterfall import Limits

SEEN = msgspec.json.Decoder(Seen)
_TRACKED_REQUESTS = 10_000


class Journal:
    def __init__(self, earlier: bytes = b"") -> None:
        self.frames = bytearray(earlier)
        self._buyers: set[str] = set()
        self._bidders: set[str] = set()
        self._prices: set[float] = set()
        self._slots: set[str] = set()
        self._lines: dict[object, set[tuple[str, float]]] = {}  # of recent requests
        self._longest, self._per_buyer = 1, 1
        for seen in self.events():
            self._note(seen)

    def add(self, batch: Sequence[Seen]) -> None:
        self.frames += zstandard.compress(msgspec.json.Encoder().encode_lines(batch))
        for seen in batch:
            self._note(seen)
        for noun, size, cap in (
            ("buyers", len(self._buyers) + len(self._bidders), caps.NETWORKS),
            ("prices", len(self._prices), caps.PRICES),
            ("slots", len(self._slots), caps.SLOTS),
            ("slots x buyers x prices", len(self._slots) * len(self._buyers) * len(self._prices), caps.CELLS),
        ):
            if size > cap:
                raise InputError(
                    f"the events have more {noun} than the limit of {cap:,}", "Give a --scenario."
                )

    def events(self) -> Iterator[Seen]:
        for _, batch in read_batches(LineSource(io.BytesIO(self.frames)), SEEN):
            yield from batch

    def setting(self) -> Setting | None:
        """None until there has been an offer."""
        if not self._prices:
            return None
        buyers, bidders = tuple(sorted(self._buyers)), tuple(sorted(self._bidders))
        if both := self._buyers & self._bidders:
            raise InputError(
                f"{min(both)!r} both bids and takes offers", "Give the two roles different names."
            )
        return Setting(
            buyers=buyers,
            prices=tuple(sorted({float(f"{price:.12g}") for price in self._prices})),
            slots=tuple(sorted(self._slots)) or (DEFAULT_SLOT,),
            limits=Limits(self._longest if self._per_buyer > 1 else None, self._per_buyer),
            bidders=bidders,
            fees=dict.fromkeys(buyers + bidders, 0.0),
        )

    def _note(self, seen: Seen) -> None:
        if seen.via is not None:
            return
        if seen.slot is not None:
            self._slots.add(seen.slot)
        if seen.event == "bid":
            self._bidders.add(seen.buyer)
        elif seen.event in CALLS:
            self._buyers.add(seen.buyer)
            self._prices.add(seen.price)
            self._note_line(seen)
        elif seen.event == "request":
            self._lines.pop(seen.request, None)

    def _note_line(self, seen: Seen) -> None:
        lines = self._lines.setdefault(seen.request, set())
        lines.add((seen.buyer, seen.price))
        self._longest = max(self._longest, len(lines))
        if len(lines) > self._per_buyer:
            self._per_buyer = max(self._per_buyer, Counter(buyer for buyer, _ in lines)[seen.buyer])
        if seen.event == "accept":
            del self._lines[seen.request]
        elif len(self._lines) > _TRACKED_REQUESTS:
            del self._lines[next(iter(self._lines))]
