"""Scenarios that play recorded bids, and the trace files that hold those."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from wfstream import caps
from wfstream.data.account import Remarks
from wfstream.data.auctions.recorder import TraceRecorder, WrittenTrace
from wfstream.data.tables.numbers import is_rounded_id
from wfstream.errors import InputError, quoted
from wfstream.fit.from_auctions import round_range
from wfstream.scenario.distributions import Recorded
from wfstream.scenario.model import DEFAULT_SLOT, Scenario
from wfstream.scenario.parsing import parse_scenario
from wfstream.scenario.trace_file import file_sha256
from wfstream.scenario.traces import UNSAVED, temporary_folder, trace_file_name
from wfstream.wording import counted, option

ColumnNames = str | Iterable[str]  # one title, or several


def feature_kinds(categories: ColumnNames, numbers: ColumnNames) -> dict[str, bool]:
    """Map the name of each feature that the caller asked for to whether it is a number."""
    kinds: dict[str, bool] = {}
    for names, is_number in ((categories, False), (numbers, True)):
        place = (
            option("numeric_features", "--numeric-feature") if is_number else option("features", "--feature")
        )
        for name in [names] if isinstance(names, str) else names:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"{quoted(name)} is not a column's title", "Name a column.", place=place)
            if kinds.setdefault(name, is_number) != is_number:
                cause = f"{quoted(name)} is named both as a category and as a number"
                raise InputError(cause, "Choose one.", place=place)
    if len(kinds) > caps.FEATURES:
        raise InputError(f"{len(kinds):,} features are over the limit of {caps.FEATURES:,}", "Use fewer.")
    return kinds


def trace_scenario(
    recorder: TraceRecorder, top_slots: int, remarks: Remarks
) -> tuple[Scenario, WrittenTrace]:
    """Write the recorded requests to a file that lasts as long as this process, and make their scenario."""
    with tempfile.NamedTemporaryFile(dir=temporary_folder(), delete=False) as file:
        written = recorder.write(file, top_slots)
        sha256 = file_sha256(file.file)  # type: ignore[arg-type]
    path = Path(file.name).replace(temporary_folder() / trace_file_name(UNSAVED, sha256))
    if not written.highest_price:
        raise InputError("no price above 0 was recorded", "Check the price column.")
    if written.repeated_bids:
        remarks.warn(
            "A network has several prices for one request, and only its highest was kept. If those are "
            "different requests, give each an id of its own",
            f"{counted(written.repeated_bids, 'price')} dropped",
        )
    header = written.header
    for name, values in header.features.items():
        if any(map(is_rounded_id, values or ())):
            remarks.warn(
                "A spreadsheet has rounded some ids of a feature (as in 9.22E+18), so several share a value",
                quoted(name),
            )
    scenario = {
        "prices": round_range(written.highest_price),
        "trace": {"path": str(path), "sha256": sha256, "length": header.requests},
        "networks": {name: {"valuation": Recorded()} for name in sorted(header.networks)},
        "slots": {} if header.slots == (DEFAULT_SLOT,) else {name: {} for name in header.slots},
        "features": {name: {"values": values} if values else {} for name, values in header.features.items()},
    }
    return parse_scenario(scenario), written
