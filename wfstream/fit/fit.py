"""`fit`: a scenario from logs of single requests, iPinYou logs, tables of prices, or mediation reports."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from wfstream import caps
from wfstream.archives import file_label, open_unpacked
from wfstream.data.account import FileReading, Reading, Remarks
from wfstream.data.auctions.bid_table import BidTableReader
from wfstream.data.auctions.ipinyou import TRACE_NETWORK, count_impressions, recognise_log, record_impressions
from wfstream.data.auctions.price_table import count_prices, is_price_table
from wfstream.data.auctions.recorder import recording_trace
from wfstream.data.auctions.wins import SlotWins, Wins, counting_wins
from wfstream.data.logs.stream import EventStream, are_logs, distinct_paths, size_of
from wfstream.data.reports.report import assemble_report
from wfstream.data.tables.completeness import check_nothing_missing
from wfstream.data.tables.currency import Currency
from wfstream.data.tables.names import Spellings
from wfstream.data.tables.sources import (
    Files,
    SourceTable,
    check_is_table,
    read_sources,
    without_copies,
)
from wfstream.errors import InputError, quoted, suggest
from wfstream.files import StrPath
from wfstream.fit.from_auctions import (
    highest_price,
    observed_price_scenario,
    price_scale,
    total_wins,
    win_share_scenario,
)
from wfstream.fit.from_reports import report_scenario
from wfstream.fit.from_traces import ColumnNames, feature_kinds, trace_scenario
from wfstream.home import expanding_home
from wfstream.progress import Progress, no_progress
from wfstream.results import Result
from wfstream.rows import Row
from wfstream.scenario.model import Scenario
from wfstream.scenario.writing import scenario_toml
from wfstream.wording import counted, few, option

FitModel = Literal["paper", "paying-price", "observed-prices", "report", "trace", "requests"]

_PRICE_COLUMNS: dict[FitModel, str] = {"paper": "bidprice", "paying-price": "payprice"}
_NAMED_MODELS: tuple[FitModel, ...] = (*_PRICE_COLUMNS, "trace")
_DEFAULT_LOG_SLOTS = 20  # the paper's Active20
_IPINYOU_CREDIT = (
    "The data is the iPinYou RTB dataset (Liao et al., 2014; Zhang et al., arXiv:1407.7073), "
    "whose terms are reported to allow non-commercial use only."
)


class FitResult(Result, frozen=True, kw_only=True):
    """A `FitResult` holds a fitted scenario, and an account of the rows that it was fitted to.

    Attributes:
        model: "paper" or "paying-price" for iPinYou logs, "observed-prices" for tables of prices,
            "report" for mediation reports, "trace" for recorded bids, and "requests" for logs of single
            requests.
        read: The number of rows in all the files.
        used: The number of those rows that were usable.
        left_out: The number of the others. `reading` gives the reasons.
        slots: The slots in the scenario, busiest first, each with its impressions for iPinYou logs and
            tables of prices, and otherwise its requests.
        slots_found: The number of slots in the files, before `top_slots` kept the busiest.
        networks: The names of the scenario's networks.
        currency: The code or sign of the files' currency, or None if they state none.
        reading: Each file's layout, columns and omitted rows, and the notes and warnings.
        scenario: The fitted scenario, named after the first file.
    """

    _brief = ("model", "read", "used", "slots", "networks")

    model: FitModel
    read: int
    used: int
    left_out: int
    slots: dict[str, int]
    slots_found: int
    networks: tuple[str, ...]
    currency: str | None
    reading: Reading
    scenario: Scenario

    @property
    def comment(self) -> str:
        """The source and the assumptions, as text for the `comment` of `save_scenario`."""
        files = few([Path(file.file).name for file in self.reading.files], 8)
        layouts = ", ".join(dict.fromkeys(file.layout for file in self.reading.files))
        money = f" Money is in {self.currency}." if self.currency else ""
        paragraphs = [f"Fitted by wfstream to {files} ({layouts}).{money}", *self.reading.notes]
        if "iPinYou" in layouts:
            paragraphs.append(_IPINYOU_CREDIT)
        return "\n".join(textwrap.fill(paragraph, 108) for paragraph in paragraphs)

    def _main_rows(self) -> list[Row]:
        counts = "requests" if self.model in ("report", "trace", "requests") else "impressions"
        return [{"slot": name, counts: traffic} for name, traffic in self.slots.items()]


class _InputsByKind(NamedTuple):
    """The files that were read. Any table that is not one of prices is taken for a report."""

    logs: list[FileReading]
    price_tables: list[SourceTable]
    reports: list[SourceTable]


@expanding_home
def fit_scenario(
    files: Files,
    *,
    top_slots: int | None = None,
    model: str | None = None,
    columns: Mapping[str, str] | None = None,
    prices: StrPath | None = None,
    bidders: str | Iterable[str] = (),
    features: ColumnNames = (),
    numeric_features: ColumnNames = (),
    progress: Progress = no_progress,
) -> FitResult:
    """Fit a scenario to logs of single requests, iPinYou logs, tables of prices, or mediation reports.

    Args:
        files: One path, or several of one kind. The kind, layout and compression are recognised from
            the content.
        top_slots: How many of the busiest slots to keep. The default is all, or 20 of an iPinYou log.
        model: For iPinYou logs, with "paper", the default, a network values a request at its bid. With
            "paying-price" it does so at the prices that it paid. With "trace", the market plays the very
            requests of a log, or of a table of request, network and price. Their file is a temporary one
            until `save_scenario` copies it.
        columns: The title of the column that holds each field, where it is not recognised, as in
            `{"offers": "Calls"}`. Not for logs.
        prices: For reports and vendors' logs. The path of a table of floors, with the columns line and
            price, or of a configuration from MAX, AdMob or LevelPlay.
        bidders: For the same. The names of networks or lines that bid, where that is not recognised.
        features: For a trace only. The titles of columns that a learner is told as categories.
        numeric_features: For a trace only. The titles of columns that a learner is told as numbers.
        progress: Called as the files are read, with the bytes done and the bytes in all.

    Raises:
        InputError: If a file cannot be used, or an argument does not apply to its kind.

    Example:
        >>> import wfstream as wf
        >>> result = wf.fit_scenario("report.csv")
        >>> result.model, result.left_out
        ('report', 0)
        >>> wf.save_scenario(result.scenario, "today.toml", comment=result.comment)
    """
    _check_top_slots(top_slots)
    log_model = _log_model(model)
    kinds = feature_kinds(features, numeric_features)
    remarks = Remarks()
    paths = distinct_paths(files, remarks)
    if log_model == "trace":
        if prices or bidders:
            raise _does_not_apply(
                option("`prices`", "--prices") if prices else option("`bidders`", "--bidder"), "reports"
            )
        return _fit_trace(paths, columns or {}, kinds, top_slots, remarks, progress)
    if kinds:
        trace_model = option("model='trace'", "--model trace")
        raise InputError("only a trace has recorded features", f"Pass {trace_model} too.")
    if are_logs(paths):
        if model:
            raise _does_not_apply(option("`model`", "--model"), "iPinYou logs").within(paths[0])
        if columns:
            raise _does_not_apply(option("`columns`", "--column"), "tables").within(paths[0])
        stream = EventStream(paths, prices=prices, bidders=bidders, remarks=remarks, progress=progress)
        return _fit_requests(stream, paths[0], top_slots)
    with counting_wins() as wins:
        inputs = _read_files(paths, _PRICE_COLUMNS[log_model], columns or {}, wins, remarks, progress)
        _check_one_kind(inputs)
        try:
            if model and not inputs.logs:
                raise _does_not_apply(option("`model`", "--model"), "iPinYou logs")
            if columns and not (inputs.reports or inputs.price_tables):
                raise _does_not_apply(option("`columns`", "--column"), "reports and tables of prices")
            if prices and not inputs.reports:
                raise _does_not_apply(
                    option("`prices`", "--prices"), "reports, which have offers and accepts"
                )
            if bidders and not inputs.reports:
                raise _does_not_apply(option("`bidders`", "--bidder"), "reports")
            if inputs.logs:
                return _fit_ipinyou_logs(inputs.logs, wins, log_model, top_slots, remarks)
            if inputs.price_tables:
                return _fit_price_tables(inputs.price_tables, wins, top_slots, remarks)
            return _fit_reports(inputs.reports, prices, bidders, top_slots, remarks)
        except InputError as error:
            raise error.within(paths[0]) from None


def _check_top_slots(top_slots: int | None) -> None:
    if top_slots is not None and not (isinstance(top_slots, int) and 1 <= top_slots <= caps.SLOTS):
        cause = f"{quoted(top_slots)} is outside the limits"
        remedy = f"Give a whole number from 1 to {caps.SLOTS:,}."
        raise InputError(cause, remedy, place=option("top_slots", "--top-slots"))


def _log_model(model: str | None) -> FitModel:
    """Return the model that the user named, in any letter case, or the default."""
    for known in _NAMED_MODELS:
        if (model or "paper").lower() == known:
            return known
    remedy = suggest(str(model), _NAMED_MODELS)
    raise InputError(f"unknown model {quoted(model)}", remedy, place=option("model", "--model"))


def _does_not_apply(name: str, kinds: str) -> InputError:
    return InputError(f"{name} applies only to {kinds}", "Leave it out.")


def _read_files(
    paths: Sequence[StrPath],
    price_column: str,
    columns: Mapping[str, str],
    wins: Wins,
    remarks: Remarks,
    progress: Progress,
) -> _InputsByKind:
    """Read every file. Logs are counted into `wins` as they stream past, and the rest are held as tables."""
    logs = []
    sources: list[SourceTable] = []
    for path, progress_in_file in _with_progress(paths, progress):
        with open_unpacked(path, progress_in_file) as stream:
            if not columns and (layout := recognise_log(stream.peek())):
                logs.append(count_impressions(stream, file_label(path), layout, price_column, wins))
            else:
                check_is_table(stream, "a mediation report, a table of prices or an iPinYou log")
                sources += read_sources(stream, path, columns, remarks)
    sources = without_copies(sources, remarks)
    price_tables = [source for source in sources if is_price_table(source)]
    reports = [source for source in sources if source not in price_tables]
    return _InputsByKind(logs, price_tables, reports)


def _with_progress(paths: Sequence[StrPath], progress: Progress) -> Iterator[tuple[StrPath, Progress]]:
    """Yield each path, with a function that reports progress in that file as progress in all of them."""
    sizes = [size_of(path) for path in paths]
    bytes_before = 0

    def progress_in_file(done: int, _size: int) -> None:
        progress(bytes_before + done, sum(sizes))

    for path, size in zip(paths, sizes, strict=True):
        yield path, progress_in_file
        bytes_before += size


def _check_one_kind(inputs: _InputsByKind) -> None:
    first_file_of = {}
    if inputs.logs:
        first_file_of["an iPinYou log"] = inputs.logs[0].file
    if inputs.price_tables:
        first_file_of["a table of prices"] = inputs.price_tables[0].label
    if inputs.reports:
        first_file_of["neither a log nor a table of prices"] = inputs.reports[0].label
    if len(first_file_of) > 1:
        kind, other_kind, *_ = first_file_of
        cause = f"this is {other_kind}, but {first_file_of[kind]} is {kind}"
        remedy = (
            f"Fit one kind of file at a time. A report's floors go after {option('prices=', '--prices')}."
        )
        raise InputError(cause, remedy, first_file_of[other_kind])


def _fit_ipinyou_logs(
    logs: Sequence[FileReading], wins: Wins, model: FitModel, top_slots: int | None, remarks: Remarks
) -> FitResult:
    slots, slots_found = wins.busiest(top_slots or _DEFAULT_LOG_SLOTS)
    scale = price_scale(slots)
    remarks.note(
        f"Each advertiser is a network. As often as it won a slot, it values a request there at its "
        f"{_PRICE_COLUMNS[model]} over {scale:g}, and otherwise at 0. Slots are equally likely"
    )
    if model == "paper":
        other_model = option("model='paying-price'", "--model paying-price")
        remarks.note(f"A bidprice was bid to collect data, and is no real valuation; see {other_model}")
    scenario = win_share_scenario(slots, wins.networks, scale)
    return _result(model, scenario, logs, remarks, slots=_impressions(slots), slots_found=slots_found)


def _fit_requests(stream: EventStream, first_path: StrPath, top_slots: int | None) -> FitResult:
    from wfstream.fit.from_logs import log_scenario  # which loads much of SciPy

    try:
        fitted = log_scenario(stream, top_slots)
        return _result(
            "requests",
            fitted.scenario,
            stream.reading.files,
            stream.remarks,
            slots=fitted.slots,
            slots_found=fitted.slots_found,
            currency=stream.currency,
        )
    except InputError as error:
        raise error.within(first_path) from None


def _fit_price_tables(
    tables: Sequence[SourceTable], wins: Wins, top_slots: int | None, remarks: Remarks
) -> FitResult:
    check_nothing_missing(tables, remarks)
    currency = Currency()
    spellings = Spellings(remarks)
    files = [count_prices(table, wins, currency, spellings, remarks) for table in tables]
    slots, slots_found = wins.busiest(top_slots or caps.SLOTS)
    if not slots or not highest_price(slots):
        raise InputError("no price above 0 was observed", "Check the price and count columns.")
    remarks.note("Each network values every request, at a price drawn from those observed for it")
    scenario = observed_price_scenario(slots, wins.networks)
    return _result(
        "observed-prices",
        scenario,
        files,
        remarks,
        slots=_impressions(slots),
        slots_found=slots_found,
        currency=currency.code,
    )


def _fit_trace(
    paths: Sequence[StrPath],
    columns: Mapping[str, str],
    features: Mapping[str, bool],
    top_slots: int | None,
    remarks: Remarks,
    progress: Progress,
) -> FitResult:
    logs = []
    tables: list[FileReading] = []
    with recording_trace(features) as recorder:
        reader = BidTableReader(recorder, columns, remarks)
        for path, progress_in_file in _with_progress(paths, progress):
            with open_unpacked(path, progress_in_file) as stream:
                if not columns and (layout := recognise_log(stream.peek())):
                    if top_slots:
                        raise InputError(
                            "the trace of an iPinYou log has one slot",
                            f"Leave out {option('`top_slots`', '--top-slots')}, and make slotid a feature.",
                        )
                    logs.append(record_impressions(stream, file_label(path), layout, recorder))
                else:
                    check_is_table(stream, "a table of bids or an iPinYou log")
                    tables += reader.read(stream, file_label(path))
            if logs and tables:
                cause = f"this is a table of bids, but {logs[0].file} is an iPinYou log"
                raise InputError(cause, "Fit one kind of file at a time.", tables[0].file)
        if logs:
            remarks.note(f"One network, {TRACE_NETWORK}, values each impression at its payprice")
        else:
            remarks.note("A network values a request at its recorded price, and at 0 if it has none")
        try:
            scenario, written = trace_scenario(recorder, top_slots or caps.SLOTS, remarks)
            return _result(
                "trace",
                scenario,
                logs or tables,
                remarks,
                slots=written.slots,
                slots_found=written.slots_found,
                currency=reader.currency.code,
            )
        except InputError as error:
            raise error.within(paths[0]) from None


def _fit_reports(
    sources: Sequence[SourceTable],
    prices: StrPath | None,
    bidders: str | Iterable[str],
    top_slots: int | None,
    remarks: Remarks,
) -> FitResult:
    report = assemble_report(sources, prices, bidders, remarks)
    busiest = dict(list(report.slots.items())[:top_slots])
    scenario = report_scenario(msgspec.structs.replace(report, slots=busiest), remarks)
    requests = {name: slot.requests for name, slot in busiest.items()}
    return _result(
        "report",
        scenario,
        report.reading.files,
        remarks,
        slots=requests,
        slots_found=len(report.slots),
        currency=report.currency,
    )


def _impressions(slots: Mapping[str, SlotWins]) -> dict[str, int]:
    return {name: round(total_wins(wins)) for name, wins in slots.items()}


def _result(
    model: FitModel,
    scenario: Scenario,
    files: Sequence[FileReading],
    remarks: Remarks,
    *,
    slots: dict[str, int],
    slots_found: int,
    currency: str | None = None,
) -> FitResult:
    """Join a scenario to the account of its files, once it is known to be small enough to load again."""
    top_slots = option("`top_slots`", "--top-slots")
    if slots_found > len(slots):
        remarks.note(
            f"The scenario has the busiest {len(slots):,} of {counted(slots_found, 'slot')}; see {top_slots}"
        )
    if len(scenario_toml(scenario).encode()) > caps.SCENARIO_BYTES * 0.99:  # leaves room for the comment
        cause = f"the scenario would be over the limit of {caps.SCENARIO_BYTES >> 20} MiB"
        fewer_slots = f"Keep fewer slots, with {top_slots}."
        raise InputError(cause, "Use features with fewer values." if scenario.features else fewer_slots)
    read = sum(file.rows for file in files)
    used = sum(file.used for file in files)
    return FitResult(
        model=model,
        read=read,
        used=used,
        left_out=read - used,
        slots=slots,
        slots_found=slots_found,
        networks=tuple(scenario.networks),
        currency=currency,
        reading=Reading(tuple(files), remarks.notes, remarks.warnings),
        scenario=msgspec.structs.replace(scenario, name=_name_after(files[0].file)),
    )


def _name_after(file: str) -> str:
    """Make a scenario's name of a file's, without its extensions or punctuation."""
    stem, _, _ = Path(file).name.partition(".")
    return re.sub(r"[^\w-]+", "-", stem).strip("-") or "fitted"
