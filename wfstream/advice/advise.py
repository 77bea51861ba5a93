"""From mediation reports to a better waterfall for each slot. docs/advice.md explains the method."""

from collections.abc import Collection, Iterable, Mapping
from itertools import accumulate
from pathlib import Path

from wfstream.advice.caveats import add_caveats
from wfstream.advice.constraints import Constraints, check_constraints
from wfstream.advice.export import EXPORTED_FILES, export_advice
from wfstream.advice.floors.advise import advise_floors, without_floors
from wfstream.advice.floors.auctions import AuctionCollector
from wfstream.advice.floors.prebid_file import FLOORS_FILE, write_floors
from wfstream.advice.results import Advice, Interval, SlotAdvice
from wfstream.advice.scenario import rehearsal_scenario
from wfstream.advice.slot import AdvisedSlot, advise_slot
from wfstream.data.account import Remarks
from wfstream.data.logs.report import read_logs
from wfstream.data.logs.stream import are_logs
from wfstream.data.reports.candidate import read_candidates
from wfstream.data.reports.report import Report, read_reports
from wfstream.data.tables.sources import Files, file_list
from wfstream.errors import quoted
from wfstream.files import StrPath, check_outputs
from wfstream.fit.payments import reported_reward
from wfstream.home import expanding_home
from wfstream.progress import Progress, no_progress
from wfstream.waterfall import Line, Waterfall

_THOROUGH_LINES = 100  # in the slots that earn most. Those after them get quick advice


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
    candidate: StrPath | None = None,
    out: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Advice:
    """Recommend a waterfall for each slot of some mediation reports, and estimate what it would gain.

    A slot that has only bidders, such as an ad unit in a log of Prebid.js, gets a floor instead.
    The same reports always get the same advice.

    Args:
        reports: The path of a mediation report or of a log of single requests, or several paths. Reports may
            cover periods with different waterfalls. Those without dates go oldest first.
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
        candidate: The path of a table of a waterfall to value beside the advice. It has the columns network,
            price and optionally slot, and a row for each line in the order of calls. In a slot that has only
            bidders, a row gives one bidder's floor.
        out: A folder in which to write the new waterfalls as CSV, the estimated market as a scenario, and
            a learner that plays the new waterfalls. Floors go into floors.json, for Prebid.
        force: Whether to replace files that are already in `out`.
        progress: A function that is called before each slot, with the slots done and the slots in all.

    Raises:
        InputError: If a file cannot be read, the candidate has a network that the reports lack, the limits
            cannot be kept, or a file would be overwritten.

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
        check_outputs([Path(out, name) for name in names], inputs=[*files, prices, candidate], force=force)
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
    remarks = Remarks()
    candidates = {} if candidate is None else read_candidates(candidate, report, auctions.bidders, remarks)

    advised = _advise_waterfalls(report, constraints, candidates, remarks, progress)
    scenario = rehearsal_scenario(report, advised, remarks) if out is not None and advised else None
    slots = {name: slot.advice for name, slot in advised.items()}
    advice = _summarise(report, slots | advise_floors(auctions, candidates, remarks, progress), remarks)
    if out is not None and auctions.slot_names:
        write_floors(out, advice, force=force)
    if out is not None and scenario is not None:
        export_advice(out, report, without_floors(advice), scenario, force=force)
    return advice


def _advise_waterfalls(
    report: Report,
    constraints: Constraints,
    candidates: Mapping[str, Waterfall],
    remarks: Remarks,
    progress: Progress,
) -> dict[str, AdvisedSlot]:
    quick = _lesser_slots(report)
    slots: dict[str, AdvisedSlot] = {}
    for name, observed in report.slots.items():
        progress(len(slots), len(report.slots))
        slots[name] = advise_slot(
            name, observed, constraints, report.per_money, candidates.get(name), quick=name in quick
        )
        add_caveats(name, slots[name], constraints, remarks)
        if name in candidates and slots[name].advice.candidate is None:
            remarks.warn(
                "The candidate cannot be valued, for the reason that the slot gets no advice", quoted(name)
            )
    return slots


def _lesser_slots(report: Report) -> set[str]:
    """Name the slots that come after the first `_THOROUGH_LINES` lines, by falling revenue."""
    slots = report.slots
    revenues = {name: slot.requests * reported_reward(slot, report.per_money) for name, slot in slots.items()}
    names = sorted(slots, key=lambda name: -revenues[name])
    lines_before = accumulate((len(slots[name].lines) for name in names), initial=0)
    return {name for name, lines in zip(names, lines_before, strict=False) if lines >= _THOROUGH_LINES}


def _summarise(report: Report, slots: dict[str, SlotAdvice], remarks: Remarks) -> Advice:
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
