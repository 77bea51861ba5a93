"""From mediation reports to a better waterfall for each slot. docs/advice.md explains the method."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from wfstream.advice.caveats import add_caveats
from wfstream.advice.constraints import Constraints, check_constraints
from wfstream.advice.export import EXPORTED_FILES, export_advice
from wfstream.advice.floors.advise import advise_floors, without_floors
from wfstream.advice.floors.auctions import AuctionCollector
from wfstream.advice.floors.prebid_file import FLOORS_FILE, write_floors
from wfstream.advice.results import Advice, Interval, SlotAdvice
from wfstream.advice.slot import advise_slot
from wfstream.data.account import Remarks
from wfstream.data.logs.report import read_logs
from wfstream.data.logs.stream import are_logs
from wfstream.data.reports.report import Report, read_reports
from wfstream.data.tables.sources import Files, file_list
from wfstream.files import StrPath, check_outputs
from wfstream.fit.departures import note_payments
from wfstream.home import expanding_home
from wfstream.progress import Progress, no_progress
from wfstream.waterfall import Line


@expanding_home
def advise(
    reports: Files,
    *,
    columns: Mapping[str, str] | None = None,
    prices: StrPath | None = None,
    bidders: str | Iterable[str] = (),
    max_lines: int | None = None,
    max_lines_per_buyer: int | None = None,
    max_changes: int | None = None,
    pins: str | Iterable[str | Line] = (),
    out: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Advice:
    """Recommend a waterfall for each slot of some mediation reports, and estimate what it would gain.

    A slot that has only bidders, such as an ad unit in a log of Prebid.js, gets a floor instead.
    The same reports always get the same advice.

    Args:
        reports: The path of a mediation report or of a log of single requests, or several paths.
        columns: The title of the column that holds each field, where it is not recognised, as in
            `{"offers": "Attempts"}`.
        prices: The path of a table of the lines' floors, or of a configuration from MAX, AdMob or LevelPlay,
            for reports that do not give the floors.
        bidders: The names of networks or lines that bid, where that is not recognised.
        max_lines: The most lines in a slot. By default, as many as it has today.
        max_lines_per_buyer: The most lines for one buyer in a slot. By default, as many as it has today.
        max_changes: The most changes to a slot. By default there is no limit.
        pins: Lines to keep at their price. Each is a `Line`, "BUYER@PRICE", a line's name, or a buyer's
            name for all its lines.
        out: A folder in which to write the new waterfalls as CSV, the estimated market as a scenario, and
            a learner that plays the new waterfalls. Floors go into floors.json, for Prebid.
        force: Whether to replace files that are already in `out`.
        progress: A function that is called before each slot, with the slots done and the slots in all.

    Raises:
        InputError: If a report cannot be read, the limits cannot be kept, or a file would be overwritten.

    Example:
        >>> import wfstream as wf
        >>> advice = wf.advise("report.csv", max_changes=2)
        >>> slot = advice.slots["interstitial"]
        >>> [change.kind for change in slot.changes]
        ['reprice', 'reprice']
        >>> low, high = slot.lift_ci
        >>> 0 < low < slot.lift < high
        True
    """
    files = file_list(reports)
    if out is not None:
        names = (*EXPORTED_FILES, FLOORS_FILE) if are_logs(files) else EXPORTED_FILES
        check_outputs([Path(out, name) for name in names], inputs=[*files, prices], force=force)
    auctions = AuctionCollector()
    if are_logs(files) and not columns:
        report = read_logs(files, prices=prices, bidders=bidders, progress=progress, on_request=auctions.add)
        auctions.drop(report.slots)
    else:
        report = read_reports(files, columns=columns, prices=prices, bidders=bidders)
    constraints = Constraints(
        max_lines=max_lines,
        max_lines_per_buyer=max_lines_per_buyer,
        max_changes=max_changes,
        pins=(pins,) if isinstance(pins, str) else tuple(pins),
    )
    check_constraints(constraints, report.slots.values())
    advice = _advise_report(report, auctions, constraints, progress)
    if out is not None and auctions.slot_names:
        write_floors(out, advice, force=force)
    if out is not None and report.slots:
        export_advice(out, report, without_floors(advice), force=force)
    return advice


def _advise_report(
    report: Report, auctions: AuctionCollector, constraints: Constraints, progress: Progress
) -> Advice:
    remarks = Remarks()
    slots: dict[str, SlotAdvice] = {}
    for name, observed in report.slots.items():
        progress(len(slots), len(report.slots))
        slots[name] = advise_slot(name, observed, constraints, report.per_money)
        add_caveats(name, observed, slots[name], constraints, report.per_money, remarks)
    note_payments(report.slots.values(), report.per_money, remarks)
    slots |= advise_floors(auctions, remarks, progress)
    lift, lift_ci = _overall_lift(slots.values())
    return Advice(
        slots=slots,
        lift=lift,
        lift_ci=lift_ci,
        price_unit=report.price_unit,
        currency=report.currency,
        reading=report.reading,
        notes=remarks.notes,
        warnings=remarks.warnings,
    )


def _overall_lift(slots: Collection[SlotAdvice]) -> tuple[float, Interval]:
    """Average the slots' lifts, and the ends of their intervals, weighted by today's revenue.

    The slots share their networks, and so their errors, which therefore add up and do not average out.
    """
    revenues = [slot.requests * slot.current.expected_reward for slot in slots]
    total = sum(revenues) or 1.0

    def average(lifts: Iterable[float]) -> float:
        return sum(revenue / total * lift for revenue, lift in zip(revenues, lifts, strict=True))

    lows, highs = zip(*(slot.lift_ci for slot in slots), strict=True)
    return average(slot.lift for slot in slots), (average(lows), average(highs))
