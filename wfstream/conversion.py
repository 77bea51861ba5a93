"""`convert`, which writes any logs of single requests as our events."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from wfstream import caps
from wfstream.data.account import Reading
from wfstream.data.logs.stream import EventStream
from wfstream.data.tables.sources import Files, file_list
from wfstream.errors import InputError
from wfstream.eventlog.writing import write_events
from wfstream.events import Accept, Bid, Event, Offer, Reject, Request, Timeout
from wfstream.files import StrPath, check_outputs
from wfstream.home import expanding_home
from wfstream.progress import Progress, no_progress
from wfstream.results import Result

_MOST_ERRORS = 1000


class Conversion(Result, frozen=True, kw_only=True):
    """A `Conversion` says what `convert` read, used and left out, and what it wrote.

    Attributes:
        output: The file that was written.
        read: The number of records in all the logs.
        used: The number of those that were usable.
        left_out: The number of the others. `reading` gives the reasons.
        requests: The number of requests that were written.
        events: The number of events that were written.
        outcomes: How often a line or bidder `bid`, `accepted`, `refused`, `timed_out` or `failed`, and how
            often a line was `not_called`.
        errors: The failures, by the vendor's code.
        unknown_errors: Those of them whose code has no known meaning.
        reading: Each file's format, source of prices and omitted records, and the notes and warnings.
    """

    output: str
    read: int
    used: int
    left_out: int
    requests: int
    events: int
    outcomes: dict[str, int]
    errors: dict[str, int]
    unknown_errors: dict[str, int]
    reading: Reading


@expanding_home
def convert(
    logs: Files,
    output: StrPath,
    *,
    prices: StrPath | None = None,
    bidders: str | Iterable[str] = (),
    force: bool = False,
    progress: Progress = no_progress,
) -> Conversion:
    """Write logs of single requests as one file of wfstream's events, with requests numbered from 0.

    Nothing about the user or the device is written. If anything fails, `output` stays as it was.

    Args:
        logs: One path or several, or "-" for standard input. The format and the compression are recognised
            from the content: AppLovin MAX, AdMob, Bidon, Prebid.js, or our own events.
        output: The file to write, ending in .jsonl, .jsonl.gz or .jsonl.zst.
        prices: The path of a table of the lines' floors, or of a platform's configuration, for logs whose
            lines do not have the floors in their names.
        bidders: The names of networks or lines that bid, where that is not recognised.
        force: Whether to replace a file that is already at `output`.
        progress: Is called with the work done and the work in all, in bytes of the logs.

    Raises:
        InputError: If no request can be read, a line that fills has no price, or a file would be overwritten.

    Example:
        >>> import wfstream as wf
        >>> import json
        >>> line = {"demand_id": "atlas", "price": 8, "status": "NO_FILL"}
        >>> with open("bidon.jsonl", "w") as file:
        ...     json.dump({"stats": {"auction_id": "s-1", "ad_units": [line]}}, file)
        >>> converted = wf.convert("bidon.jsonl", "events.jsonl")
        >>> converted.requests, converted.outcomes["refused"]
        (1, 1)
    """
    files = file_list(logs)
    check_outputs([output], inputs=[*files, prices], force=force)
    stream = EventStream(files, prices=prices, bidders=bidders, progress=progress)
    converter = _Converter(stream)
    write_events(output, converter.batches(), force=force)
    reading = stream.reading
    read = sum(file.rows for file in reading.files)
    used = sum(file.used for file in reading.files)
    return Conversion(
        output=str(output),
        read=read,
        used=used,
        left_out=read - used,
        requests=converter.kinds[Request],
        events=converter.kinds.total(),
        outcomes=converter.outcomes(),
        errors=dict(converter.errors.most_common()),
        unknown_errors=stream.unknown_errors,
        reading=reading,
    )


class _Converter:
    """A `_Converter` numbers a stream's requests from 0, and counts its events."""

    def __init__(self, stream: EventStream) -> None:
        self.kinds: Counter[type] = Counter()
        self.errors: Counter[str] = Counter()
        self._stream = stream
        self._stated_lines = 0
        self._new_numbers: dict[int, int] = {}  # of recent requests, where they differ from the old

    def batches(self) -> Iterator[list[Any]]:
        """Yield what is to be written."""
        for batch in self._stream:
            if batch:
                has_first_request = not self.kinds[Request]
                events = self._renumbered(batch)
                self.kinds.update(map(type, events))
                yield self._with_units(events) if has_first_request else events
        if not self.kinds[Request]:
            raise InputError("there is no request", "Use a longer log.", self._stream.reading.files[0].file)

    def outcomes(self) -> dict[str, int]:
        """Count each outcome."""
        kinds = self.kinds
        return {
            "bid": kinds[Bid],
            "accepted": kinds[Accept],
            "refused": kinds[Reject],
            "timed_out": kinds[Timeout] - self.errors.total(),
            "failed": self.errors.total(),
            "not_called": max(self._stated_lines - kinds[Offer], 0),
        }

    def _renumbered(self, batch: list[Any]) -> list[Event]:
        new_numbers = self._new_numbers
        number = self.kinds[Request]
        for at, event in enumerate(batch):
            if type(event) is Request:
                self._stated_lines += max(len(event.waterfall) - len(event.bidders), 0)
                new_numbers.pop(event.request, None)
                if event.request != number:
                    new_numbers[event.request] = number
                number += 1
            elif type(event) is Timeout and (error := event.error):
                is_listed = error in self.errors or len(self.errors) < _MOST_ERRORS
                self.errors[error if is_listed else "others"] += 1
            if new_numbers and event.request in new_numbers:
                batch[at] = msgspec.structs.replace(event, request=new_numbers[event.request])
        if len(new_numbers) > 3 * caps.OPEN_REQUESTS:
            self._new_numbers = dict(list(new_numbers.items())[caps.OPEN_REQUESTS :])
        return batch

    def _with_units(self, events: list[Any]) -> list[Any]:
        """Have the first request state the unit and the currency, for which a run has its header."""
        units = {"currency": self._stream.currency} if self._stream.currency else {}
        if self._stream.price_unit != "cpm":
            units["price_unit"] = self._stream.price_unit
        for at, event in enumerate(events):
            if type(event) is Request:
                return [*events[:at], msgspec.to_builtins(event) | units, *events[at + 1 :]]
        return events
