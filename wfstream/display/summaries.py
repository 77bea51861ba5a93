"""Formats the results of run, replay, optimize and list for a terminal.

Each `format_` function returns a list of blocks, which are tables or paragraphs, for `terminal.show`.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import msgspec
from rich.console import RenderableType

from wfstream.display.fit import reading_parts
from wfstream.display.run_tables import (
    best_waterfall_title,
    buyer_rows,
    headline_rows,
    line_table,
    waterfall_table,
)
from wfstream.display.terminal import line_text, table
from wfstream.eventlog.external import EARLIEST_DATE, LATEST_DATE
from wfstream.events import Event, Late, Offer, Reject, Request, Sold, Timeout
from wfstream.waterfall import Waterfall
from wfstream.wording import counted, option

if TYPE_CHECKING:
    from wfstream.inventory import Catalog
    from wfstream.optimum import Optimum
    from wfstream.replay.replay import ReplayResult
    from wfstream.scores.summary import Summary

_MAX_LINES_SHOWN = 6


def format_run(summary: "Summary", recorded: "Summary | None" = None) -> list[RenderableType]:
    """Lay out a run's main figures, buyers and waterfalls. A `recorded` run's figures go beside its own."""
    if recorded is None:
        figures = table(["", ""], headline_rows([summary]))
    else:
        headers = ["", f"recorded: {recorded.learner}", summary.learner]
        figures = table(headers, headline_rows([recorded, summary]))
    length = counted(summary.requests, "request")
    title = f"{summary.learner} on {summary.scenario}: {length}, seed {summary.seed}"
    blocks: list[RenderableType] = [
        f"{summary.scenario}: {length}" if summary.seed is None else title,
        figures,
        _buyer_table(summary),
        *_lines(summary),
        *_main_slots(summary),
    ]
    if summary.note:
        blocks.append(summary.note)
    return blocks


def _buyer_table(summary: "Summary") -> RenderableType:
    rows = []
    for name, row in buyer_rows(summary).items():
        share = summary.buyers[name].revenue / (summary.revenue or 1)
        rows.append([*row, f"{share:.1%}"])
    return table(["Buyer", "Sold", "Revenue", "Share"], rows)


def _lines(summary: "Summary") -> list[RenderableType]:
    """Lay out the figures of the lines that most deserve a look."""
    if not summary.lines:
        return []
    (headers, *rows), caption = line_table(summary, _MAX_LINES_SHOWN)
    if len(summary.lines) > len(rows):
        caption += f" {option('result.lines', '--json')} has them all."
    return [table(headers, rows), caption]


def _main_slots(summary: "Summary") -> list[RenderableType]:
    """Lay out the last waterfall beside the best one, for the same slots as on the page."""
    names = [name for name in summary._main_slots if summary.slots[name].requests]
    blocks = []
    for name in names:
        slot = summary.slots[name]
        last_title = f"Last waterfall in {name}" if len(summary.slots) > 1 else "Last waterfall"
        waterfalls = {last_title: slot.last_waterfall, best_waterfall_title(summary): slot.best_waterfall}
        blocks.append(_side_by_side(waterfalls, summary._floor_bidders))
    if names and len(summary.slots) > len(names):
        all_slots = option("result.slots", "--json")
        blocks.append(
            f"These are the main {len(names)} of {len(summary.slots):,} slots. {all_slots} has them all."
        )
    return blocks


def format_replay(result: "ReplayResult") -> list[RenderableType]:
    """Lay out the first difference from a new simulation, or else one request's events or the whole run."""
    if difference := result.difference:
        recorded = msgspec.json.encode(difference.recorded).decode()
        simulated = msgspec.json.encode(difference.simulated).decode()
        return [
            f"The log differs from the simulation at line {difference.line}.",
            f" recorded: {recorded}\nsimulated: {simulated}",
        ]
    blocks: list[RenderableType] = []
    if result.timeline is None:
        blocks += reading_parts(result.reading) if result.reading else []
        blocks += format_run(result, result.recorded)
    else:
        if result.recorded:
            blocks.append(f"As it would have gone with {result.learner}, and not as recorded:")
        blocks += _timeline(result.timeline, result.floors)
    if result.learner_changed:
        blocks.append(
            f"Verified: the market's answers match. The learner {result.learner} has changed since this log "
            "was written, so its waterfalls were not checked."
        )
    elif result.checked == "market":
        learner = option('learner="FILE:CLASS"', "--learner FILE:CLASS")
        blocks.append(f"Verified: the market's answers match. To check the learner too, add {learner}.")
    elif result.verified:
        blocks.append("Verified: every event matches a new simulation.")
    return blocks


def _timeline(events: list[Event], floors: Waterfall) -> list[RenderableType]:
    """Lay out the events of one request, each with the time since the request arrived."""
    request, *later_events = events
    assert isinstance(request, Request)
    rows = []
    for event in later_events:
        elapsed = f"+{1000 * (event.t - request.t):,.1f}"
        kind = str(event.__struct_config__.tag)
        buyer = getattr(event, "buyer", "")
        price = f"{event.price:g}" if hasattr(event, "price") else ""
        rows.append([elapsed, kind, buyer, price, _remark(event)])
    lines = [line_text(line) for line in request.waterfall if line not in floors]
    particulars = {
        "Features": [f"{name} = {value}" for name, value in request.features.items()],
        "Group": [request.group] if request.group else [],
        "Bidders": request.bidders,
        "Floors": [line_text(floor) for floor in floors if floor.price or not request.bidders],
        "Waterfall": lines or ["not logged" if _has_calls(events) else "no lines"],
    }
    return [
        f"Request {request.request} for the slot {request.slot}, at {_moment(request.t)}",
        *(f"{title}: {', '.join(texts)}" for title, texts in particulars.items() if texts),
        table(["ms", "Event", "Buyer", "Price", ""], rows, text_columns=5),
    ]


def _moment(t: float) -> str:
    """Write a time as a date if it is one, as in most real logs, and otherwise in seconds."""
    if EARLIEST_DATE <= t < LATEST_DATE:
        return f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return f"{t:,.6f} s"


def _has_calls(events: list[Event]) -> bool:
    return any(isinstance(event, Offer) for event in events)


def _remark(event: Event) -> str:
    """Say what an event holds beyond its time, buyer and price."""
    if isinstance(event, Sold):
        return f"reward {event.reward:g}"
    if isinstance(event, Late):
        return "would have paid" if event.accepted else "would have rejected"
    if isinstance(event, Timeout) and event.error:
        return f"failed: {event.error}"
    if isinstance(event, Reject) and event.bid is not None:
        return f"bid {event.bid:g}"
    aggregator = getattr(event, "via", None)
    return f"via {aggregator}" if aggregator else ""


def format_optimum(optimum: "Optimum") -> list[RenderableType]:
    """Lay out an oracle's expected reward, and its waterfall for each slot."""
    if optimum.expected_reward is None:
        return [optimum.note or ""]
    spec = ".6f" if optimum.informed_reward is None else "#.4g"  # an estimate has fewer good digits
    headline = f"Expected reward with {optimum.oracle}: {optimum.expected_reward:{spec}}"
    if optimum.standard_error is not None:
        headline += f" (standard error {optimum.standard_error:.2g})"
    blocks: list[RenderableType] = [headline]
    if optimum.informed_reward is not None:
        informed = f"With the best waterfall for each request's own demand: {optimum.informed_reward:{spec}}"
        if optimum.expected_reward:
            informed += f", or {optimum.informed_reward / optimum.expected_reward - 1:.1%} more"
        blocks.append(informed)
    for name, slot in optimum.slots.items():
        proof = "proven optimal" if slot.proven_optimal else "not proven optimal"
        title = f"{name}: {slot.expected_reward:{spec}}, {proof}"
        blocks.append(_side_by_side({title: slot.waterfall}, optimum._floor_bidders))
    if optimum.note:
        blocks.append(optimum.note)
    return blocks


def format_catalog(catalog: "Catalog") -> list[RenderableType]:
    """Lay out tables of the scenarios, the learners and their options, the oracles and any networks."""
    scenarios = [[entry.name, entry.summary] for entry in catalog.scenarios]
    learners = [[entry.name, _option_defaults(entry.options), entry.summary] for entry in catalog.learners]
    oracles = [[entry.name, entry.summary] for entry in catalog.oracles]
    networks = [[entry.name, entry.summary] for entry in catalog.networks]
    parts: list[RenderableType] = [
        table(["Scenario", "Size"], scenarios, text_columns=2),
        table(["Learner", "Options", "What it does"], learners, text_columns=3),
        f"The default is {catalog.default_learner}. The prefix joint- gives one model for all slots. "
        "Your own is file.py:Class or package.module:Class.",
        table(["Oracle", "What it does"], oracles, text_columns=2),
    ]
    if networks:
        parts.append(table(["Network", "Where it is"], networks, text_columns=2))
    return parts


def _option_defaults(defaults: Mapping[str, object]) -> str:
    """Write a learner's options as they are typed, with "..." for a default of None."""
    pairs = []
    for name, default in defaults.items():
        value = "..." if default is None else str(default).lower()
        pairs.append(f"{name}={value}")
    return ", ".join(pairs)


def _side_by_side(waterfalls: Mapping[str, Waterfall | None], bidders: Sequence[str]) -> RenderableType:
    headers, *rows = waterfall_table(waterfalls, bidders)
    return table(headers, rows, text_columns=len(headers))
