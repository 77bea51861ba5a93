"""Reads logs into the `Report` that `advise` works from."""

from collections.abc import Callable, Iterable

from wfstream.data.logs.counts import LogCounts, read_requests
from wfstream.data.logs.requests import WholeRequest
from wfstream.data.logs.stream import EventStream
from wfstream.data.reports.report import Report
from wfstream.data.tables.sources import Files
from wfstream.errors import InputError
from wfstream.files import StrPath
from wfstream.progress import Progress


def read_logs(
    files: Files,
    *,
    prices: StrPath | None,
    bidders: str | Iterable[str],
    progress: Progress,
    on_request: Callable[[WholeRequest], None],
) -> Report:
    """Count the requests of some logs, and return today's waterfalls, of the slots that have one.

    `on_request` is given each request too. The other arguments are the stream's.
    """
    stream = EventStream(files, prices=prices, bidders=bidders, progress=progress)
    counts = LogCounts()
    has_auctions = False
    for whole in read_requests(stream):
        counts.add(whole)
        on_request(whole)
        if not (whole.offers or whole.lines) and (whole.request.bidders or whole.from_bidders):
            has_auctions = True
    report = counts.report(stream)
    if not (report.slots or has_auctions):
        cause = "no fixed-price line was called in this log"
        raise InputError(cause, "Log the answers of the waterfall's lines too.", report.reading.files[0].file)
    return report
