"""Advice on floors for bidders, in the terminal and as an HTML page."""

import math
from pathlib import Path
from typing import NamedTuple

from rich.console import RenderableType

from wfstream.advice.floors.prebid_file import FLOORS_FILE, SKIP_RATE, model_groups
from wfstream.advice.floors.results import BidderResponse, FloorEvidence
from wfstream.advice.results import Advice, Interval, SlotAdvice
from wfstream.display.fit import reading_parts, reading_warnings
from wfstream.display.html import COLOURS, render_page
from wfstream.display.terminal import plain, table
from wfstream.wording import counted, option

ASSUMPTION = (
    "Bidders can learn to shade their bids further under a new floor, so early lifts overstate. Keep the "
    "control group, and advise again on newer auctions. An unsold auction is taken to earn nothing."
)
UNIT_HEADERS = ("Ad unit", "Auctions", "Floor", "Lift", "95% interval", "Trial")
BIDDER_HEADERS = ("Bidder", "Raises its bid to the floor", "Share", "95% interval")
_UNITS_IN_FULL = 5  # in a terminal
_NEVER = 0.97  # a bidder whose share is above this hardly ever raises a bid
_UNKNOWN_WIDTH = 0.3  # of the interval of a share
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 380, 10, 180  # of the axes, within the template's picture


class _Chart(NamedTuple):
    """The lift of each floor in SVG coordinates, ready for the template."""

    mean: str  # the points of a polyline
    band: str  # the points of a polygon
    today: tuple[float, float]
    recommended: tuple[float, float]
    floor_ticks: list[tuple[float, str]]
    lift_ticks: list[tuple[float, str]]


def floors_parts(advice: Advice, page: Path | None) -> list[RenderableType]:
    """Lay out what `wfstream advise` prints about floors. `page` is their HTML page, if it was written."""
    units = _units(advice)
    only_floors = len(units) == len(advice.slots)
    parts: list[RenderableType] = []
    if only_floors:
        parts += reading_parts(advice.reading)
        if advice.notes:
            parts.append("\n".join(f"- {note}" for note in advice.notes))
    if len(units) > 1:
        parts.append(table(UNIT_HEADERS, [_unit_row(*unit) for unit in units]))
        if only_floors:
            parts.append(_overall_verdict(advice))
    for name, slot, evidence in units[:_UNITS_IN_FULL]:
        heading = f"Ad unit {name}: {counted(slot.requests, 'auction')}".replace("\n", "\\n")
        parts.append(plain(heading, "bold"))
        if evidence.bidders:
            parts.append(table(BIDDER_HEADERS, _bidder_rows(evidence), text_columns=2))
        parts.append("\n".join([_verdict(slot), *_details(advice, slot, evidence)]))
    if len(units) > _UNITS_IN_FULL:
        where = page or option("`slots`", "--json, and on the page of --out DIR")
        parts.append(
            f"Details of the other {counted(len(units) - _UNITS_IN_FULL, 'ad unit')} are in {where}."
        )
    parts.append(ASSUMPTION)
    if page:
        parts.append(f"Wrote {page.name}, {FLOORS_FILE} in {page.parent}. {_file_summary(advice)}")
    else:
        parts.append(f"Add {option('out=DIR', '--out DIR')} to write {FLOORS_FILE} for Prebid.")
    return parts


def floors_page(advice: Advice) -> str:
    """Render the advice on floors as one HTML page that needs no other file."""
    units = _units(advice)
    sections = [
        {
            "name": name,
            "row": _unit_row(name, slot, evidence),
            "verdict": _verdict(slot),
            "details": " ".join(_details(advice, slot, evidence)),
            "bidders": _bidder_rows(evidence),
            "tried": _tried_rows(evidence),
            "chart": _chart(slot, evidence) if evidence.basis == "model" else None,
        }
        for name, slot, evidence in units
    ]
    revenue_title = "Revenue per 1,000" if advice.price_unit == "cpm" else "Mean revenue"
    tried_headers = ("Floor tried", "Auctions", "Sold", revenue_title)
    return render_page(
        "floors.html",
        verdict=_overall_verdict(advice) if 1 < len(units) == len(advice.slots) else None,
        assumption=ASSUMPTION,
        file_summary=_file_summary(advice),
        sections=sections,
        headers={"units": UNIT_HEADERS, "bidders": BIDDER_HEADERS, "tried": tried_headers},
        axes={"left": _LEFT, "right": _RIGHT, "top": _TOP, "bottom": _BOTTOM},
        colours=COLOURS,
        notes=[*reading_parts(advice.reading), *advice.notes],
        warnings=[*advice.warnings, *reading_warnings(advice.reading)],
    )


def _units(advice: Advice) -> list[tuple[str, SlotAdvice, FloorEvidence]]:
    """List the slots that have only bidders, those with the most money to gain first."""
    units = [(name, slot, slot.floors) for name, slot in advice.slots.items() if slot.floors]
    return sorted(units, key=lambda unit: -unit[1].lift * unit[1].current.expected_reward * unit[1].requests)


def _overall_verdict(advice: Advice) -> str:
    if all(slot.reason for slot in advice.slots.values()):
        return "Keep every floor as it is."
    return f"Over all ad units, {_forecast(advice.lift, advice.lift_ci)}."


def _verdict(slot: SlotAdvice) -> str:
    old = _floor_text(slot.current.floor)
    new = _floor_text(slot.recommended.floor)
    if slot.reason:
        action = f"Keep the floor of {old}" if slot.current.floor else "Set no floor"
        return f"{action}. {slot.reason}"
    if not slot.recommended.floor:
        action = f"Drop the floor of {old}"
    elif not slot.current.floor:
        action = f"Set a floor of {new}"
    elif old == new:
        action = f"Set one floor of {new}"
    else:
        verb = "Raise" if slot.recommended.floor > slot.current.floor else "Lower"
        action = f"{verb} the floor from {old} to {new}"
    return f"{action}: {_forecast(slot.lift, slot.lift_ci)}."


def _details(advice: Advice, slot: SlotAdvice, evidence: FloorEvidence) -> list[str]:
    label = "Revenue per 1,000 auctions" if advice.price_unit == "cpm" else "Revenue per auction"
    if advice.currency:
        label += f" in {advice.currency}"
    figures = f"{slot.current.expected_reward:.4g} today"
    if not slot.reason:
        figures += f", {slot.recommended.expected_reward:.4g} after"
    sentences = [f"{label}: {figures}."]
    if own := slot.candidate:
        sentences.append(f"With your candidate, {_forecast(own.lift, own.lift_ci)}.")
    if evidence.trial:
        sentences.append(f"Worth a trial: {_floors_text(evidence.trial)}.")
    return sentences


def _file_summary(advice: Advice) -> str:
    groups = ", ".join(f"{group.name} {group.weight}%" for group in model_groups(advice))
    return f"The model groups are {groups}, and {SKIP_RATE}% of all auctions skip the floors."


def _unit_row(name: str, slot: SlotAdvice, evidence: FloorEvidence) -> list[str]:
    floors = " -> ".join(dict.fromkeys(map(_floor_text, (slot.current.floor, slot.recommended.floor))))
    lift = ["-", "-"] if slot.reason else [f"{slot.lift:+.1%}", _interval_text(slot.lift_ci)]
    return [name, f"{slot.requests:,}", floors, *lift, _floors_text(evidence.trial) or "-"]


def _bidder_rows(evidence: FloorEvidence) -> list[list[str]]:
    return [
        [name, _behaviour(bidder), f"{bidder.share:.2f}", "{:.2f} to {:.2f}".format(*bidder.share_ci)]
        for name, bidder in evidence.bidders.items()
    ]


def _behaviour(bidder: BidderResponse) -> str:
    low, high = bidder.share_ci
    if low > _NEVER or bidder.heed_rate < 0.05:
        return "no"
    if high > _NEVER:
        return "cannot tell" if high - low > _UNKNOWN_WIDTH else "hardly"
    how_far = f"from {bidder.share:.0%} of it"
    return how_far if bidder.heed_rate > 0.9 else f"{how_far}, in {bidder.heed_rate:.0%} of auctions"


def _tried_rows(evidence: FloorEvidence) -> list[list[str]]:
    return [
        [_floor_text(each.floor), f"{each.requests:,}", f"{each.fill_rate:.1%}", f"{each.mean_reward:.4g}"]
        for each in evidence.tried
    ]


def _chart(slot: SlotAdvice, evidence: FloorEvidence) -> _Chart | None:
    """Plot the lift against the floor, up to a little beyond the floors that are not far worse than today."""
    marked = (slot.current.floor or 0.0, slot.recommended.floor or 0.0)
    best = max(point.lift_ci[1] for point in evidence.curve)
    lowest_lift = min(evidence.curve[0].lift_ci[0], -max(best / 2, 0.1))
    last = max([*marked, *(point.floor for point in evidence.curve if point.lift > lowest_lift)])
    points = [point for point in evidence.curve if point.floor <= 1.2 * last]
    if len(points) < 2:
        return None
    highest_floor = points[-1].floor
    highest_lift = max(best, 0.02)

    def x(floor: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * floor / highest_floor, 1)

    def y(lift: float) -> float:
        up = (lift - lowest_lift) / (highest_lift - lowest_lift)  # the template clips what lies below 0
        return round(_BOTTOM - (_BOTTOM - _TOP) * up, 1)

    edge = [(point.floor, point.lift_ci[1]) for point in points]
    edge += [(point.floor, point.lift_ci[0]) for point in reversed(points)]
    return _Chart(
        mean=" ".join(f"{x(point.floor)},{y(point.lift)}" for point in points),
        band=" ".join(f"{x(floor)},{y(lift)}" for floor, lift in edge),
        today=(x(marked[0]), y(0)),
        recommended=(x(marked[1]), y(slot.lift)),
        floor_ticks=[(x(floor), f"{floor:g}") for floor in _ticks(0, highest_floor)],
        lift_ticks=[(y(lift), _tick_text(lift)) for lift in _ticks(lowest_lift, highest_lift)],
    )


def _ticks(lowest: float, highest: float) -> list[float]:
    """Choose up to seven round values between two ends."""
    power = 10.0 ** math.floor(math.log10((highest - lowest) / 6))
    step = next(digit * power for digit in (1, 2, 5, 10) if 6 * digit * power >= highest - lowest)
    return [step * index for index in range(math.ceil(lowest / step), math.floor(highest / step) + 1)]


def _tick_text(lift: float) -> str:
    return f"{100 * lift:+g}%" if lift else "0"


def _floor_text(floor: float | None) -> str:
    return f"{floor:.10g}" if floor else "none"


def _floors_text(floors: tuple[float, ...]) -> str:
    return ", ".join(map(_floor_text, floors))


def _forecast(lift: float, interval: Interval) -> str:
    return f"revenue should change by {lift:+.1%} (95% interval {_interval_text(interval)})"


def _interval_text(interval: Interval) -> str:
    low, high = interval
    return f"{low:+.1%} to {high:+.1%}"
