"""One small waterfall, and one impression, for the readers' tests to write in many ways."""

import csv
import io
from collections import namedtuple
from pathlib import Path

import pytest

from wfstream import InputError
from wfstream.data.reports.report import read_reports

LINES = [("Unity", 12.5, 90_000, 3_000), ("Café", 8.0, 87_000, 4_000), ("Unity", 1.125, 83_000, 7_000)]
HEADER = ("network", "price", "offers", "accepts")
CountedLine = namedtuple("CountedLine", "buyer price offers accepts")


def delimited(rows, separator=",", line_end="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(rows)
    return text.getvalue()


PLAIN = delimited([HEADER, *LINES])


def write(content, name="report.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def read(content, **options):
    return read_reports(write(content), **options)


def lines_in(report, slot=None):
    """Return the lines of a slot, by default the busiest, in a form that compares with `LINES`."""
    lines = (report.slots[slot] if slot else next(iter(report.slots.values()))).lines
    return [CountedLine(line.buyer, line.price, line.offers, line.accepts) for line in lines]


def refusal(function, *arguments, **options):
    """Return the message of the `InputError` that a call must raise."""
    with pytest.raises(InputError) as error:
        function(*arguments, **options)
    return str(error.value)


def impression(slot="s", advertiser="1458", bid=300, paid=70, kind=1, agent="Mozilla"):
    """The 24 cells of a row of a raw iPinYou log."""
    visit = ["b1", "20130606124417888", kind, "null", agent, "0.0.0.*", 0, 0, 1, "null", "null", "null"]
    return [
        str(cell) for cell in (*visit, slot, 300, 250, 0, 1, 0, "null", bid, paid, "null", advertiser, "null")
    ]
