"""From mediation reports to a better waterfall for each slot. docs/advice.md explains the method."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from wfstream.advice.caveats import remark_on
from wfstream.advice.constraints import Rules, check_rules
from wfstream.advice.export import FILES, write_folder
from wfstream.advice.results import Advice, SlotAdvice
from wfstream.advice.slot import advise_slot
from wfstream.data.account import Remarks
from wfstream.data.reports.report import Report, read_reports
from wfstream.data.tables.sources import Files, file_list
from wfstream.files import StrPath, check_outputs
from wfstream.progress import Progress, no_progress
from wfstream.waterfall import Line


def advise(
    reports: Files,
    *,
    columns: Mapping[str, str] | None = None,
    prices: StrPath | None = None,
    max_lines: int | None = None,
    max_lines_per_buyer: int | None = None,
    max_changes: int | None = None,
    pins: str | Iterable[str | Line] = (),
    out: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Advice:
    """Recommend a waterfall for each slot of the reports.

    Limits hold for each slot, and default to today's numbers of lines. A pin keeps a line at its price: it is
    a `Line`, "BUYER@PRICE", a line's name, or a buyer's name for all its lines. `out` is a folder for the
    new waterfalls as CSV and the estimated market as a scenario. Only `force` replaces files there.
    """
    files = file_list(reports)
    if out is not None:
        check_outputs([Path(out, name) for name in FILES], inputs=[*files, prices], force=force)
    report = read_reports(files, columns=columns, prices=prices)
    rules = Rules(
        max_lines, max_lines_per_buyer, max_changes, (pins,) if isinstance(pins, str) else tuple(pins)
    )
    check_rules(rules, report.slots.values())
    advice = _advise_report(report, rules, progress)
    if out is not None:
        write_folder(out, report, advice, force=force)
    return advice


def _advise_report(report: Report, rules: Rules, progress: Progress) -> Advice:
    per_money, remarks = report.per_money, Remarks()
    slots: dict[str, SlotAdvice] = {}
    for name, observed in report.slots.items():
        progress(len(slots), len(report.slots))
        slots[name] = advise_slot(name, observed, rules, per_money)
        if slots[name].curves:
            remark_on(name, observed, slots[name], rules, per_money, remarks)
    # The slots share their networks, and so their errors: the bounds add up, and do not average out.
    revenues = [(slot.requests * slot.current.expected_reward, slot) for slot in slots.values()]
    total = sum(revenue for revenue, _ in revenues) or 1.0
    lift, low, high = (
        sum(revenue / total * (slot.lift, *slot.lift_ci)[at] for revenue, slot in revenues) for at in range(3)
    )
    return Advice(
        slots,
        lift,
        (low, high),
        report.price_unit,
        report.currency,
        report.reading,
        remarks.notes,
        remarks.warnings,
    )
