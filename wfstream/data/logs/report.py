"""Reads logs into the `Report` that `advise` works from."""

from collections.abc import Iterable

from wfstream.data.logs.counts import LogCounts, read_requests
from wfstream.data.logs.stream import EventStream
from wfstream.data.reports.report import Report
from wfstream.data.tables.sources import Files
from wfstream.errors import InputError, quoted
from wfstream.files import StrPath
from wfstream.progress import Progress


def read_logs(
    files: Files, *, prices: StrPath | None, bidders: str | Iterable[str], progress: Progress
) -> Report:
    """Count the requests of some logs, and return today's waterfalls. The arguments are the stream's."""
    stream = EventStream(files, prices=prices, bidders=bidders, progress=progress)
    counts = LogCounts()
    for whole in read_requests(stream):
        counts.add(whole)
    for name, slot in counts.slots.items():
        if not slot.todays_waterfall():
            stream.remarks.note("Slots without fixed-price lines were left out", quoted(name))
    report = counts.report(stream)
    if not report.slots:
        cause = "no fixed-price line was called in this log"
        raise InputError(cause, "Log the answers of the waterfall's lines too.", report.reading.files[0].file)
    return report
