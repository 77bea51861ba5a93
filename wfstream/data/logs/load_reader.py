"""What the readers of MAX, AdMob and Bidon share: all but the parsing of a record.

A line's floor and role are known only once all its loads have been seen. So loads wait in a temporary file,
without the fields that we do not need, and become events at the end.
"""

import tempfile
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import IO, ClassVar

import msgspec
import zstandard

from wfstream.archives import no_temporary_space
from wfstream.data.logs.load_events import LoadWriter
from wfstream.data.logs.loads import FAILED, Load, Outcome
from wfstream.data.logs.reader import LogContext, LogReader, Record, UnusableRecordError
from wfstream.data.logs.survey import Survey
from wfstream.data.tables.layouts import PLAIN, Layout
from wfstream.events import Event

_BATCH_LOADS = 500
_AWAITING_PAYMENT = 5000  # loads to which a paid event can still be added, or of which a repeat is known
_FEWEST_FOR_A_FAILURE = 100  # loads, among which one is expected to fail
_BYTES_IN_MEMORY = 1 << 20
_MOST_CODES = 1000
_LONGEST_CODE = 100
_DECODER = msgspec.msgpack.Decoder(list[Load])


class LoadReader(LogReader):
    """A `LoadReader` reads a log that has one record for each load of an ad. A subclass parses a record."""

    takes_prices = True
    report_layout: ClassVar[Layout] = PLAIN  # of the platform's reports, which says what names usually bid

    def __init__(self, context: LogContext) -> None:
        super().__init__(context)
        self._survey = Survey(context, self.report_layout)
        self._writer = LoadWriter(context)
        self._recent: list[Load] = []
        self._recent_by_id: dict[str, Load] = {}
        self._spool: IO[bytes] | None = None
        self._batch_sizes: list[int] = []  # in bytes of the spool
        self._unknown_in_record: list[str] = []
        self._read = 0
        self._filled = 0
        self._written = 0

    @abstractmethod
    def parse(self, record: Record) -> Load:
        """Return the load in a record that this reader recognises."""

    def read(self, record: Record) -> list[Event]:
        self._unknown_in_record.clear()
        try:
            load = self.parse(record)
        except (AttributeError, KeyError, TypeError):  # cheaper than checking the type of every member
            raise UnusableRecordError("a member is missing, or has the wrong type") from None
        if (earlier := self._recent_by_id.get(load.id)) and earlier.attempts == load.attempts:
            earlier.paid = earlier.paid or load.paid  # an app may log the load again with its paid event
            raise UnusableRecordError("it repeats an earlier load", suspect=False)
        _count_codes(self._unknown_in_record, self.context.unknown_codes)
        self._read += 1
        self._filled += load.winner is not None
        self._recent.append(load)
        if load.id:
            self._recent_by_id[load.id] = load
        if len(self._recent) >= _BATCH_LOADS + (_AWAITING_PAYMENT if self._recent_by_id else 0):
            self._set_aside(_BATCH_LOADS)
        return []

    def unknown_failure(self, code: str) -> Outcome:
        """Count a code that has no known meaning, and return the outcome that it is taken for."""
        self._unknown_in_record.append(code)
        return FAILED

    def add_payment(self, load_id: str, paid: float | None) -> None:
        """Give a recent load the CPM of its paid event."""
        if load_id not in self._recent_by_id:
            raise UnusableRecordError("it is a paid event, and no load shortly before it has its response id")
        self._recent_by_id[load_id].paid = paid

    def finish(self) -> Iterator[list[Event]]:
        while self._recent:
            self._set_aside(_BATCH_LOADS)
        if self._spool is None:
            return
        self.context.remarks.note("Revenue counts every ad that was loaded, whether or not it was shown")
        if self._filled == self._read >= _FEWEST_FOR_A_FAILURE:
            self.context.remarks.warn(
                "Every load in this log filled. Log those that fail too, or each fill rate is too high"
            )
        with self._spool as spool:
            sizes = self._batch_sizes
            self._spool = None
            self._batch_sizes = []
            self._writer.use(self._survey.known_lines())
            spool.seek(0)
            for size in sizes:
                events: list[Event] = []
                for load in _DECODER.decode(zstandard.decompress(spool.read(size))):
                    self._writer.write(load, events)
                    self._written += 1
                yield events

    def close(self) -> None:
        if self._spool is not None:
            self._spool.close()

    @property
    def held_share(self) -> float:
        return 1 - self._written / max(self._read, 1)

    def prices_from(self) -> tuple[str, ...]:
        return self._survey.origins

    def _set_aside(self, count: int) -> None:
        """Survey the oldest of the recent loads, and move them to the temporary file."""
        loads = self._recent[:count]
        del self._recent[:count]
        for load in loads:
            if self._recent_by_id.get(load.id) is load:
                del self._recent_by_id[load.id]
            load.id = ""
            self._survey.add(load)
        if self._spool is None:
            self._spool = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        try:
            self._batch_sizes.append(self._spool.write(zstandard.compress(msgspec.msgpack.encode(loads), 1)))
        except OSError as error:
            raise no_temporary_space(error) from None


def empty_waterfall() -> UnusableRecordError:
    """Make the error that leaves out a load without lines, which is no sign of damage."""
    return UnusableRecordError("its waterfall is empty, so no line was asked", suspect=False)


def _count_codes(codes: list[str], counts: Counter[str]) -> None:
    for code in codes:
        short = code[:_LONGEST_CODE]
        counts[short if short in counts or len(counts) < _MOST_CODES else "others"] += 1
