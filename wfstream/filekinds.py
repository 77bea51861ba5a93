"""The one place that decides, from its content, what kind of file a command was given.

A reader that fails on any other kind wraps its work in `naming_kind`, which then says what the file is and
what reads it. A reader that could mistake another kind for its own asks `kind_of` first, and raises
`wrong_kind`. To add a kind, give `FileKind` a member and `_SIGNS` a row.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path

from wfstream.archives import ZIP_MARK, read_start
from wfstream.errors import InputError
from wfstream.files import marked_encoding
from wfstream.wording import option

_START_BYTES = 1 << 16  # how much of a file is looked at
_START_LINES = 50
_SEPARATORS = "\t,;|"
_CALLS = "offer|accept|reject|timeout"
_EVENTS = f"{_CALLS}|request|late|bid|sold|unsold|abandoned"
_REPORT_KEYS = "dimensionValues|offers|attempts|adSourceChecks|impressions|revenue|estimated_revenue"
_RESPONSE_KEYS = "[nN]etworkResponses|Adapter Responses|adapterResponses"
_IPINYOU_TIMESTAMP = re.compile(r"(?<!\d)(?:20\d{15}(?!\d)|2[.,]\d+[eE]\+16)")  # or a spreadsheet's rounding
_IPINYOU_LEAST_SEPARATORS = 16
_IPINYOU_OWN_TITLES = ("bidprice", "biddingprice", "payprice", "payingprice", "logtype")
_IPINYOU_TITLES = (*_IPINYOU_OWN_TITLES, "slotid", "adslotid", "advertiser")


class FileKind(Enum):
    """A `FileKind` is something that a user may give to a command. Its value names it in a message."""

    RUN_LOG = "the log of a simulated run"
    EVENT_LOG = "a log of events from real traffic"
    EVENT_TABLE = "a log of events that was saved as a table"
    VENDOR_LOG = "a vendor's log of single requests"
    VENDOR_TEXT = "a vendor's log that was not saved as JSON"
    IMPRESSION_LOG = "LevelPlay's impression data"
    IPINYOU_LOG = "an iPinYou log"
    STATE = "a learner's state"
    SCENARIO = "a scenario"
    TRACE = "a trace of recorded requests"
    STORED_RUN = "a stored run of a comparison"
    RESULT = "a result that wfstream printed as JSON"
    ADVISED_WATERFALL = "a waterfall that wfstream advised"
    CONFIGURATION = "a mediation platform's configuration"
    TABLE = "a table, such as a mediation report or a table of prices"
    PAGE = "an HTML page"
    PYTHON = "Python code"


def _key(names: str, value: str = "") -> str:
    """Write the pattern of a JSON member with one of these names, whose value begins with `value`.

    Single quotes count too, as Python prints them.
    """
    return rf"""["'](?:{names})["']\s*:\s*{value}"""


def _cell(texts: str) -> str:
    """Write the pattern of a cell of delimited text that holds one of these texts."""
    return rf'(?i:(?:^|[{_SEPARATORS}]) *"?(?:{texts})"? *(?:$|[{_SEPARATORS}]))'


_NO_COUNTS = rf"\A(?![\s\S]*{_key(_REPORT_KEYS)})"  # a report may have a configuration's other keys

# A file is of the first kind whose patterns are all found in its start. That is seldom a whole JSON value,
# and may be damaged, so it is searched and not parsed.
_SIGNS: tuple[tuple[FileKind, *tuple[str, ...]], ...] = (
    (FileKind.PAGE, r"(?i)\A\s*<(?:!doctype html|html|head|body|table)\b"),
    (FileKind.PYTHON, r"^(?:from [\w.]+ import |import \w+(?: as \w+)?$|class \w+(?:\(.*\))?:)"),
    (FileKind.SCENARIO, r"^ *(?:\[(?:networks|slots)[.\]]|(?:prices|networks)(?:\.\w+)* *= *[\[{\d])"),
    (FileKind.STATE, _key("kind", '"wfstream learner state"')),
    (FileKind.TRACE, _key("kind", '"wfstream trace"')),
    (FileKind.RUN_LOG, _key("event", '"run_started"')),
    # An app may give these an `event` of its own, or log them as text, with a backslash before each quote.
    (FileKind.VENDOR_LOG, _key(rf"(?:{_RESPONSE_KEYS})\\?")),
    (FileKind.EVENT_LOG, _key("event", f'"(?:{_EVENTS})"'), _key("request|buyer")),
    (FileKind.STORED_RUN, _key("sha256"), _key("run", r"\{")),
    (FileKind.RESULT, _key("expected_reward|mean_reward|optimal_reward|left_out")),
    (FileKind.VENDOR_LOG, _key(r"demand_id\\?"), _key(r"status\\?")),
    (FileKind.VENDOR_LOG, _key("eventType|bidderRequests"), _key("args|auctionId")),
    (FileKind.VENDOR_TEXT, rf"\b(?:{_RESPONSE_KEYS})[:=] ?[\[(]"),  # as an SDK prints its objects
    (FileKind.VENDOR_TEXT, rf'""(?:{_RESPONSE_KEYS}|demand_id|bidderRequests)"":'),  # JSON in a CSV's cell
    (FileKind.IMPRESSION_LOG, r"(?i)\bencrypted_?CPM\b"),
    (FileKind.IMPRESSION_LOG, _key("[pP]recision"), _key("[iI]nstance_?(?:[nN]ame|[iI]d)")),
    # These are known even if they were not saved as JSON, so that no error quotes the secrets in them.
    (
        FileKind.CONFIGURATION,
        r"""(?:ad_network_settings|ad_network_ad_units|mediationGroupLines)\\?["']?\s*:""",
    ),
    (FileKind.CONFIGURATION, _key("mediationGroups"), _NO_COUNTS),
    (FileKind.CONFIGURATION, _key("package_name"), _key("ad_format"), _NO_COUNTS),
    (FileKind.CONFIGURATION, _key("instanceId|instances"), _key("networkName|groupId"), _NO_COUNTS),
    (FileKind.EVENT_TABLE, _cell("event"), _cell(_CALLS)),
    (FileKind.EVENT_TABLE, _key("event", r"[\[{]"), f'"(?:{_CALLS})"'),  # a data frame, column by column
    (FileKind.ADVISED_WATERFALL, _cell("old_price"), _cell("old_position")),
    (FileKind.TABLE, _key(f"{_REPORT_KEYS}|network")),
)


def kind_of(start: bytes) -> FileKind | None:
    """Return the kind of the file whose decompressed content begins so, or None if it is of no known kind.

    >>> kind_of(b'{"event": "offer", "request": 1, "buyer": "atlas", "price": 8}').name
    'EVENT_LOG'
    """
    if start.startswith(ZIP_MARK):  # an archive of one file has been unpacked, so this is a workbook
        return FileKind.TABLE
    text = start[:_START_BYTES].decode(marked_encoding(start) or "utf-8", errors="replace")
    text = re.sub(r"\r+\n?", "\n", text)
    for kind, *patterns in _SIGNS:
        if all(re.search(pattern, text, re.MULTILINE) for pattern in patterns):
            return kind
    if re.match(r'\s*(?:\{|\[\s*[\[{"\]])', text):
        return None  # some other JSON, whose commas separate no cells
    lines = [line for line in text.split("\n")[:_START_LINES] if line.strip()]
    if any(map(_is_ipinyou_line, lines)):
        return FileKind.IPINYOU_LOG
    return FileKind.TABLE if _is_delimited(lines) else None


def file_kind(path: object) -> FileKind | None:
    """Return the kind of a file on disk, in any compression, or None if it has no known kind.

    Anything else gives None and is not read, so a pipe, standard input or an open file loses no bytes.
    """
    if not isinstance(path, str | os.PathLike):
        return None
    name = os.fspath(path)
    try:
        if name == "-" or name.startswith(("/dev/std", "/dev/fd/")) or not Path(name).is_file():
            return None
        return kind_of(read_start(name, _START_BYTES))
    except (InputError, OSError):
        return None


def wrong_kind(found: FileKind, wanted: str) -> InputError:
    """Make the error that names a file's kind and what reads it. `wanted` is as in "a scenario"."""
    return InputError(f"this is the wrong kind of file: it is {found.value}, not {wanted}", _use_of(found))


@contextmanager
def naming_kind(path: object, wanted: str, *readable: FileKind) -> Iterator[None]:
    """Replace an `InputError` in the block by `wrong_kind`, if the file is of a kind that is not `readable`.

    The file is looked at only after a failure, so one that can be read is never refused. An error that names
    another file is left as it is.
    """
    try:
        yield
    except InputError as error:
        found = file_kind(path) if error.file in (None, str(path)) else None
        if found is None or found in readable:
            raise
        raise wrong_kind(found, wanted).within(path) from None


def _use_of(kind: FileKind) -> str:
    """Say what reads a kind of file, as the caller would type it."""
    fit = _command("fit", function="fit_scenario")
    learn = _command("learn")
    advise = _command("advise")
    prices = option("`prices=`", "--prices")
    reads_logs = f"{_command('replay', function='replay_log')}, {learn}, {fit} and {advise} read it."
    uses = {
        FileKind.RUN_LOG: reads_logs,
        FileKind.EVENT_LOG: reads_logs,
        FileKind.EVENT_TABLE: f"Save it as JSON Lines, with an object for each event, and {learn} reads it.",
        FileKind.VENDOR_LOG: f"{_command('convert')}, {reads_logs}",
        FileKind.VENDOR_TEXT: (
            "Write each load as a JSON object on a line of its own, with the vendor's names for its members."
        ),
        FileKind.IMPRESSION_LOG: (
            "It names only the line that won. It has no refusals, so it cannot show how often a price is "
            f"accepted. Give {advise} LevelPlay's report by instance, which counts each line's attempts."
        ),
        FileKind.IPINYOU_LOG: f"{fit} makes a scenario of it.",
        FileKind.STATE: f"{_command('run')} and {learn} take it after {option('`state=`', '--state')}.",
        FileKind.SCENARIO: f"{_command('run')}, {_command('optimize')} and {_command('compare')} read it.",
        FileKind.TRACE: "Give the scenario that was written beside it, which names it.",
        FileKind.STORED_RUN: (
            f"{_command('compare')} reuses it, given the same {option('`out=`', '--out')} folder."
        ),
        FileKind.RESULT: "No command reads it. Give the file that it was made from.",
        FileKind.ADVISED_WATERFALL: f"{_command('compare')} plays it, through the recommended.py beside it.",
        FileKind.CONFIGURATION: f"{fit} and {advise} take it after {prices}, beside a report.",
        FileKind.TABLE: f"{fit} makes a scenario of it, and {advise} reads a report.",
        FileKind.PAGE: (
            "Open it in a browser: no command reads one. If wfstream wrote it, give the file that it was "
            "made from, and otherwise export the data as CSV."
        ),
        FileKind.PYTHON: f"Name a learner in it with {option('`learner=`', '--learner')}, as file.py:Class.",
    }
    return uses[kind]


def _command(name: str, function: str | None = None) -> str:
    return option(f"`wfstream.{function or name}`", f"`wfstream {name}`")


def _is_ipinyou_line(line: str) -> bool:
    """Tell whether a line is a wide row with that dataset's timestamp, or a header with its titles."""
    if max(map(line.count, _SEPARATORS)) >= _IPINYOU_LEAST_SEPARATORS and _IPINYOU_TIMESTAMP.search(line):
        return True
    titles = re.split(f"[{_SEPARATORS}]", re.sub(f"[^a-z{_SEPARATORS}]", "", line.lower()))
    known = [title for title in titles if title.startswith(_IPINYOU_TITLES)]
    return len(known) >= 2 and any(title.startswith(_IPINYOU_OWN_TITLES) for title in known)


def _is_delimited(lines: list[str]) -> bool:
    """Tell whether lines are text, and most of them hold one same separator and no TOML assignment."""
    if any(re.search(r"[\x00-\x08]", line) for line in lines):
        return False
    rows = [line for line in lines if not re.match(r"\s*(?:#|[\w.-]+\s*=)", line)]
    return any(sum(separator in row for row in rows) > len(lines) / 2 for separator in _SEPARATORS)
