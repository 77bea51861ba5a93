"""The one stream of events that any logs of single requests give to `fit`, `advise` and the rest."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from wfstream.archives import file_label
from wfstream.data.account import FileReading, Omissions, Reading, Remarks
from wfstream.data.logs.admob import AdMobReader
from wfstream.data.logs.applovin import MaxReader
from wfstream.data.logs.bidon import BidonReader
from wfstream.data.logs.own_events import OwnEvents
from wfstream.data.logs.prebid import PrebidReader
from wfstream.data.logs.reader import LogContext, LogReader, Record, UnusableRecordError
from wfstream.data.logs.records import read_records
from wfstream.data.tables.encodings import decode
from wfstream.data.tables.sources import Files, file_list
from wfstream.errors import InputError, quoted
from wfstream.eventlog.lines import LineSource
from wfstream.events import Event
from wfstream.filekinds import FileKind, file_kind, kind_of, wrong_kind
from wfstream.files import StrPath, open_input
from wfstream.progress import Progress, no_progress
from wfstream.scenario.model import PriceUnit
from wfstream.wording import counted, few, option

# A record goes to the first that recognises it.
READERS: tuple[type[LogReader], ...] = (MaxReader, AdMobReader, BidonReader, PrebidReader)
LOG_KINDS = (FileKind.RUN_LOG, FileKind.EVENT_LOG, FileKind.VENDOR_LOG)

_WANTED = "a log of single requests"
_FORMATS_REMEDY = (
    "Give one JSON object for each request, from AppLovin MAX, AdMob or Bidon, or the events of Prebid.js, "
    "or wfstream's own events."
)


@dataclass
class _FileAccount:
    """This counts what was read from one file, and by which readers."""

    label: str
    layout: str = ""  # if it holds our own events
    readers: dict[LogReader, None] = field(default_factory=dict)
    encoding: str = "utf-8"
    rows: int = 0
    omissions: Omissions = field(default_factory=Omissions)

    def reading(self) -> FileReading:
        origins = [origin for reader in self.readers for origin in reader.prices_from()]
        return FileReading(
            file=self.label,
            layout=self.layout or " and ".join(reader.layout for reader in self.readers),
            encoding=self.encoding,
            columns={},
            prices_from=tuple(dict.fromkeys(origins)) or ("the log",),
            rows=self.rows,
            used=self.rows - self.omissions.rows,
            left_out=self.omissions.listed(),
        )


class EventStream:
    """An `EventStream` reads logs once, in flat memory, and iterates over their events in batches.

    Whatever the logs' formats, the events keep to the rules in `LogReader`. Requests may overlap, a number
    may be used again once its request has ended, and a log that was cut leaves requests without an end.
    Its properties are known once the iteration has ended.

    Args:
        files: One path or several, or "-" for standard input.
        prices: A table of floors or a platform's configuration, for logs that give no prices.
        bidders: The networks or lines that bid, for logs that do not mark them.
        remarks: Collects the notes and warnings, if the caller has some of its own to add.
        progress: Is called with the work done and the work in all, in bytes of the files.

    Attributes:
        cut_short: Whether a file ends within a record.
    """

    def __init__(
        self,
        files: Files,
        *,
        prices: StrPath | None = None,
        bidders: str | Iterable[str] = (),
        remarks: Remarks | None = None,
        progress: Progress = no_progress,
    ) -> None:
        self.cut_short = False
        self.remarks = remarks or Remarks()
        self._paths = distinct_paths(files, self.remarks)
        named_bidders = (bidders,) if isinstance(bidders, str) else tuple(bidders)
        self._context = LogContext(prices, named_bidders, self.remarks)
        self._own = OwnEvents(self._context)
        self._readers: dict[type[LogReader], LogReader] = {}
        self._accounts: list[_FileAccount] = []
        self._progress = progress
        self._total_bytes = sum(map(size_of, self._paths))
        self._bytes_read = 0

    def __iter__(self) -> Iterator[list[Event]]:
        with closing(self):
            for path in self._paths:
                with nullcontext(sys.stdin.buffer) if str(path) == "-" else open_input(path) as file:
                    yield from self.read_file(LineSource(file, decode_legacy=decode), path)
            yield from self.finish()
        self.warn_of_unknown_errors()

    @property
    def price_unit(self) -> PriceUnit:
        """The unit of the prices, which is CPM unless a log of our own events says otherwise."""
        return self._own.price_unit or "cpm"

    @property
    def currency(self) -> str | None:
        """The code or sign of the currency, or None if nothing states one."""
        return self._context.currency.code

    @property
    def fees(self) -> dict[str, float]:
        """The buyers' fees, where a run's header gives them."""
        return self._own.fees

    @property
    def unknown_errors(self) -> dict[str, int]:
        """How many calls failed with each code that has no known meaning, commonest first."""
        return dict(self._context.unknown_codes.most_common())

    @property
    def reading(self) -> Reading:
        """The account of what was read, used and left out."""
        files = tuple(account.reading() for account in self._accounts)
        return Reading(files, self.remarks.notes, self.remarks.warnings)

    def warn_of_unknown_errors(self) -> None:
        """Show each code that has no known meaning, with its count. Call it once all has been read."""
        codes = [f"{quoted(code)} in {counted(calls, 'call')}" for code, calls in self.unknown_errors.items()]
        if codes:
            self.remarks.warn("Unknown error codes were taken as failures, not refusals", few(codes, 8))

    def close(self) -> None:
        """Release what the readers hold. Only a caller of `read_file` needs to."""
        for reader in self._readers.values():
            reader.close()

    def read_file(self, source: LineSource, path: StrPath) -> Iterator[list[Event]]:
        """Yield the events of one file that is open. A batch is empty where the source's chunk is."""
        account = _FileAccount("standard input" if str(path) == "-" else file_label(path))
        self._accounts.append(account)
        self._context.file = account.label
        bytes_before = self._bytes_read
        try:
            for batch in self._batches_of(source, account):
                self._bytes_read = bytes_before + source.bytes_read
                self._report_progress()
                yield batch
        except InputError as error:
            raise source.with_true_place(error).within(account.label if str(path) == "-" else path) from None
        if source.truncated:
            self.cut_short = True
            self.remarks.warn("A log was cut short, and was read as far as it goes", account.label)
        if source.guessed_encoding:
            account.encoding = source.guessed_encoding
            self.remarks.warn(f"Text that is not Unicode was read as {account.encoding}", account.label)

    def check_options(self) -> None:
        """Raise `InputError` if floors or bidders were given, and no log that was read can use them."""
        context = self._context
        if not any(reader.takes_prices for reader in self._readers.values()):
            if context.prices is not None:
                raise self._not_needed(option("`prices`", "--prices"), "gives its own prices")
            if context.bidders:
                raise self._not_needed(option("`bidders`", "--bidder"), "marks its own bidders")

    def finish(self) -> Iterator[list[Event]]:
        """Yield the events that the readers have held back."""
        self.check_options()
        yield from self._own.finish()
        try:
            for reader in self._readers.values():
                for batch in reader.finish():
                    self._report_progress()
                    yield batch
        except InputError as error:
            raise error.within(self._paths[0]) from None

    def _batches_of(self, source: LineSource, account: _FileAccount) -> Iterator[list[Event]]:
        kind = kind_of(source.peek())
        if kind in (FileKind.RUN_LOG, FileKind.EVENT_LOG):
            account.layout = kind.value
            repeats_before = self._own.repeats
            for rows, events in self._own.read(source):
                account.rows += rows
                yield events
            if repeats := self._own.repeats - repeats_before:
                account.omissions.add("it repeats an earlier event", "throughout", rows=repeats, suspect=True)
            return
        if kind not in (None, FileKind.VENDOR_LOG, FileKind.TABLE):  # a record may have a report's keys
            raise wrong_kind(kind, _WANTED)
        for rows, records in read_records(source, account.omissions):
            account.rows += rows
            yield self._vendors_events(records, source, account)
            if kind is FileKind.TABLE and not account.readers:
                raise wrong_kind(kind, _WANTED)
        if not account.rows:
            raise InputError("the file is empty", _FORMATS_REMEDY)
        if account.rows == account.omissions.rows:
            raise InputError(f"no request could be read: {account.omissions.summary()}", _FORMATS_REMEDY)

    def _vendors_events(
        self, records: list[tuple[int, Record]], source: LineSource, account: _FileAccount
    ) -> list[Event]:
        events: list[Event] = []
        for line, record in records:
            try:
                events += self._reader_of(record, account).read(record)
            except UnusableRecordError as error:
                account.omissions.add(error.reason, source.place(line), suspect=error.suspect)
            except InputError as error:
                raise error.within(None, f"line {line}") from None
        return events

    def _reader_of(self, record: Record, account: _FileAccount) -> LogReader:
        for reader in account.readers:
            if reader.recognises(record):
                return reader
        for reader_type in READERS:
            if reader_type.recognises(record):
                if reader_type not in self._readers:
                    self._readers[reader_type] = reader_type(self._context)
                account.readers[self._readers[reader_type]] = None
                return self._readers[reader_type]
        raise UnusableRecordError("it is no request in a known format")

    def _report_progress(self) -> None:
        """Count reading a record as half of the work, if its events are made later."""
        held = max((reader.held_share for reader in self._readers.values()), default=0.0)
        self._progress(round(self._bytes_read * (1 - held / 2)), self._total_bytes)

    def _not_needed(self, name: str, reason: str) -> InputError:
        return InputError(f"{name} does not apply, since this log {reason}", "Leave it out.", self._paths[0])


def are_logs(files: Iterable[StrPath]) -> bool:
    """Tell whether any of the files is a log of single requests. The stream refuses those that are not."""
    return any(str(file) == "-" or file_kind(file) in LOG_KINDS for file in files)


def distinct_paths(files: Files, remarks: Remarks) -> list[StrPath]:
    """List one path or several, and leave out with a warning any that names a file again."""
    distinct: dict[str, StrPath] = {}
    for path in file_list(files):
        real_path = os.path.realpath(path)
        if real_path in distinct:
            remarks.warn("A file that is named twice was read once", file_label(path))
        else:
            distinct[real_path] = path
    return list(distinct.values())


def size_of(path: StrPath) -> int:
    """Return the size of a file in bytes, or 0 for a pipe and for a path that cannot be read."""
    return Path(path).stat().st_size if os.path.isfile(path) else 0  # noqa: PTH113
