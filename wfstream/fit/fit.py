"""`fit`: a scenario from impression logs, tables of prices, or mediation reports."""

import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import msgspec

from wfstream import caps
from wfstream.data.account import FileReading, Reading, Remarks
from wfstream.data.auctions.ipinyou import count_impressions, recognise_log
from wfstream.data.auctions.price_table import count_prices, is_price_table
from wfstream.data.auctions.wins import SlotWins, Wins, counting_wins
from wfstream.data.reports.report import assemble_report
from wfstream.data.tables.archives import file_label, open_unpacked
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.sources import Files, Source, file_list, read_sources, without_copies
from wfstream.errors import InputError, quoted, suggest
from wfstream.files import StrPath
from wfstream.fit import from_auctions as markets
from wfstream.fit.from_reports import report_scenario
from wfstream.progress import Progress, no_progress
from wfstream.scenario.model import Scenario
from wfstream.scenario.writing import scenario_toml
from wfstream.wording import counted, few

Model = Literal["paper", "paying-price", "observed-prices", "report"]

_PRICE_COLUMNS: dict[Model, str] = {"paper": "bidprice", "paying-price": "payprice"}
_LOG_SLOTS = 20  # the paper's Active20
_IPINYOU_CREDIT = (
    "The data is the iPinYou RTB dataset (Liao et al., 2014; Zhang et al., arXiv:1407.7073), "
    "whose terms are reported to allow non-commercial use only."
)


class FitResult(msgspec.Struct, frozen=True, kw_only=True):
    """A fitted scenario, and the rows that were read, used and left out."""

    model: Model
    read: int
    used: int
    left_out: int
    slots: dict[str, int]  # those in the scenario, busiest first, with their impressions or requests
    slots_found: int
    networks: tuple[str, ...]
    currency: str | None
    reading: Reading
    scenario: Scenario

    @property
    def comment(self) -> str:
        """The source and the assumptions, for `save_scenario`."""
        files = few([Path(file.file).name for file in self.reading.files], 8)
        layouts = ", ".join(dict.fromkeys(file.layout for file in self.reading.files))
        money = f" Money is in {self.currency}." if self.currency else ""
        paragraphs = [f"Fitted by wfstream to {files} ({layouts}).{money}", *self.reading.notes]
        paragraphs += [_IPINYOU_CREDIT] * (self.model in _PRICE_COLUMNS)
        return "\n".join(textwrap.fill(paragraph, 108) for paragraph in paragraphs)


def fit_scenario(
    files: Files,
    *,
    top_slots: int | None = None,
    model: str | None = None,
    columns: Mapping[str, str] | None = None,
    prices: StrPath | None = None,
    progress: Progress = no_progress,
) -> FitResult:
    """Fit a scenario to iPinYou logs, to tables of observed prices, or to mediation reports.

    `top_slots` keeps the busiest slots: by default 20 of a log, and all of a table. `model` is "paper" or
    "paying-price", for logs. `columns` maps fields to a table's titles. `prices` is a table of floors.
    """
    log_model = _check_options(top_slots, model)
    remarks = Remarks()
    with counting_wins() as wins:
        paths = _distinct(file_list(files), remarks)
        logs, sources = _read(paths, _PRICE_COLUMNS[log_model], columns or {}, wins, remarks, progress)
        tables = [source for source in sources if is_price_table(source)]
        reports = [source for source in sources if source not in tables]
        _check_one_kind(logs, tables, reports)
        for option, given, applies, kind in (
            ("--model", model, logs, "iPinYou logs"),
            ("--column", columns, sources, "reports and tables of prices"),
            ("--prices", prices, reports, "reports, which have offers and accepts"),
        ):
            if given and not applies:
                raise InputError(f"{option} applies only to {kind}", "Leave it out.", paths[0])
        try:
            if logs:
                return _fit_logs(logs, wins, log_model, top_slots, remarks)
            if tables:
                return _fit_prices(tables, wins, top_slots, remarks)
            return _fit_reports(reports, prices, top_slots, remarks)
        except InputError as error:
            raise error.within(paths[0]) from None


def _check_options(top_slots: int | None, model: str | None) -> Model:
    if top_slots is not None and not (isinstance(top_slots, int) and 1 <= top_slots <= caps.SLOTS):
        cause = f"{quoted(top_slots)} is outside the limits"
        raise InputError(cause, f"Give a whole number from 1 to {caps.SLOTS:,}.", place="--top-slots")
    for known in _PRICE_COLUMNS:
        if (model or "paper").lower() == known:
            return known
    raise InputError(f"unknown model {quoted(model)}", suggest(str(model), _PRICE_COLUMNS), place="--model")


def _distinct(paths: Sequence[StrPath], remarks: Remarks) -> list[StrPath]:
    distinct: dict[str, StrPath] = {}
    for path in paths:
        if (real := os.path.realpath(path)) in distinct:
            remarks.warn("A file that is named twice was read once", file_label(path))
        distinct.setdefault(real, path)
    return list(distinct.values())


def _read(
    paths: Sequence[StrPath],
    price_column: str,
    columns: Mapping[str, str],
    wins: Wins,
    remarks: Remarks,
    progress: Progress,
) -> tuple[list[FileReading], list[Source]]:
    """Logs are counted into `wins` as they stream past. Other files are held as tables."""
    logs, sources = [], list[Source]()
    sizes = [Path(path).stat().st_size if os.path.isfile(path) else 0 for path in paths]  # noqa: PTH113
    for at, path in enumerate(paths):

        def advance(done: int, _: int, before: int = sum(sizes[:at])) -> None:
            progress(before + done, sum(sizes))

        with open_unpacked(path, advance) as stream:
            if not columns and (layout := recognise_log(stream.peek())):
                logs.append(count_impressions(stream, file_label(path), layout, price_column, wins))
            else:
                sources += read_sources(stream, path, columns, remarks)
    return logs, without_copies(sources, remarks)


def _check_one_kind(logs: Sequence[FileReading], tables: Sequence[Source], reports: Sequence[Source]) -> None:
    kinds = [("an iPinYou log", log.file) for log in logs[:1]]
    kinds += [("a table of prices", table.columns.table.source) for table in tables[:1]]
    kinds += [("neither a log nor a table of prices", report.columns.table.source) for report in reports[:1]]
    if len(kinds) > 1:
        (kind, file), (other_kind, other) = kinds[:2]
        remedy = "Fit one kind of file at a time. A report's floors go after --prices."
        raise InputError(f"this is {other_kind}, but {file} is {kind}", remedy, other)


def _fit_logs(
    logs: Sequence[FileReading], wins: Wins, model: Model, top_slots: int | None, remarks: Remarks
) -> FitResult:
    slots, found = wins.busiest(top_slots or _LOG_SLOTS)
    scale = markets.price_scale(slots)
    remarks.note(
        f"Each advertiser is a network. As often as it won a slot, it values a request there at its "
        f"{_PRICE_COLUMNS[model]} over {scale:g}, and otherwise at 0. Slots are equally likely"
    )
    if model == "paper":
        remarks.note("A bidprice was bid to collect data, and is no real valuation; see --model paying-price")
    scenario = markets.win_share_market(slots, wins.networks, scale)
    return _result(model, scenario, logs, _traffic(slots), found, None, remarks)


def _fit_prices(tables: Sequence[Source], wins: Wins, top_slots: int | None, remarks: Remarks) -> FitResult:
    currency = Currency()
    files = [count_prices(table, wins, currency, remarks) for table in tables]
    slots, found = wins.busiest(top_slots or caps.SLOTS)
    if not slots or not markets.highest_price(slots):
        raise InputError("no price above 0 was observed", "Check the price and count columns.")
    remarks.note("Each network values every request, at a price drawn from those observed for it")
    scenario = markets.observed_price_market(slots, wins.networks)
    return _result("observed-prices", scenario, files, _traffic(slots), found, currency.code, remarks)


def _fit_reports(
    sources: Sequence[Source], prices: StrPath | None, top_slots: int | None, remarks: Remarks
) -> FitResult:
    report = assemble_report(sources, prices, remarks)
    kept = dict(list(report.slots.items())[:top_slots])
    scenario = report_scenario(msgspec.structs.replace(report, slots=kept), remarks)
    traffic = {name: slot.requests for name, slot in kept.items()}
    return _result(
        "report", scenario, report.reading.files, traffic, len(report.slots), report.currency, remarks
    )


def _traffic(slots: Mapping[str, SlotWins]) -> dict[str, int]:
    return {name: round(markets.total_wins(wins)) for name, wins in slots.items()}


def _result(
    model: Model,
    scenario: Scenario,
    files: Sequence[FileReading],
    slots: dict[str, int],
    found: int,
    currency: str | None,
    remarks: Remarks,
) -> FitResult:
    if found > len(slots):
        remarks.note(
            f"The scenario has the busiest {len(slots):,} of {counted(found, 'slot')}; see --top-slots"
        )
    if len(scenario_toml(scenario).encode()) > caps.SCENARIO_BYTES * 0.99:  # leaves room for the comment
        cause = f"the scenario would be over the limit of {caps.SCENARIO_BYTES >> 20} MiB"
        raise InputError(cause, "Keep fewer slots, with --top-slots.")
    read, used = sum(file.rows for file in files), sum(file.used for file in files)
    return FitResult(
        model=model,
        read=read,
        used=used,
        left_out=read - used,
        slots=slots,
        slots_found=found,
        networks=tuple(scenario.networks),
        currency=currency,
        reading=Reading(tuple(files), remarks.notes, remarks.warnings),
        scenario=msgspec.structs.replace(scenario, name=_name_after(files[0].file)),
    )


def _name_after(file: str) -> str:
    return re.sub(r"[^\w-]+", "-", Path(file).name.partition(".")[0]).strip("-") or "fitted"
