"""The results of run, replay, optimize, learn and list, drawn for a terminal."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import msgspec
from rich.console import RenderableType

from wfstream.display.run_tables import buyer_rows, headline_rows, waterfall_table
from wfstream.display.terminal import line_text, table
from wfstream.events import Event, Late, Request, Sold
from wfstream.waterfall import Waterfall
from wfstream.wording import counted

if TYPE_CHECKING:
    from wfstream.inventory import Catalog
    from wfstream.online.learn import LearnResult
    from wfstream.optimum import Optimum
    from wfstream.replay.replay import ReplayResult
    from wfstream.scores.summary import Summary

_SLOTS_SHOWN = 3


def run_parts(summary: "Summary", recorded: "Summary | None" = None) -> list[RenderableType]:
    """A run's tables, beside the recorded run's if there is one."""
    columns = [summary] if recorded is None else [recorded, summary]
    headers = ["", ""] if recorded is None else ["", f"recorded: {recorded.learner}", summary.learner]
    whole = summary.revenue or 1
    buyers = [[*row, f"{summary.buyers[row[0]].revenue / whole:.1%}"] for row in buyer_rows(summary)]
    size = counted(summary.requests, "request")
    parts: list[RenderableType] = [
        f"{summary.learner} on {summary.scenario}: {size}, seed {summary.seed}",
        table(headers, headline_rows(columns)),
        table(["Buyer", "Sold", "Revenue", "Share"], buyers),
    ]
    busiest = sorted(summary.slots, key=lambda name: -summary.slots[name].requests)
    for name in busiest[:_SLOTS_SHOWN]:
        slot, where = summary.slots[name], f" in {name}" if len(busiest) > 1 else ""
        waterfalls = {f"Last waterfall{where}": slot.last_waterfall}
        waterfalls["Best" if summary.proven_optimal else "Best found"] = slot.best_waterfall
        parts.append(_side_by_side(waterfalls))
    if len(busiest) > _SLOTS_SHOWN:
        parts.append(f"These are the busiest {_SLOTS_SHOWN} of {len(busiest)} slots. --json has them all.")
    return parts + ([summary.note] if summary.note else [])


def replay_parts(result: "ReplayResult") -> list[RenderableType]:
    if difference := result.difference:
        events = {"recorded": difference.recorded, "simulated": difference.simulated}
        return [
            f"The log differs from the simulation at line {difference.line}.",
            "\n".join(f"{name:>9}: {msgspec.json.encode(event).decode()}" for name, event in events.items()),
        ]
    parts = run_parts(result, result.recorded) if result.timeline is None else _timeline(result.timeline)
    if result.timeline and result.recorded:
        parts.insert(0, f"As it would have gone with {result.learner}, and not as recorded:")
    if result.checked == "market":
        parts.append(
            "Verified: the market's answers match. To check the learner too, add --learner FILE:CLASS."
        )
    elif result.verified:
        parts.append("Verified: every event matches a new simulation.")
    return parts


def optimum_parts(optimum: "Optimum") -> list[RenderableType]:
    error = "" if optimum.standard_error is None else f" (standard error {optimum.standard_error:.2g})"
    parts: list[RenderableType] = [
        f"Expected reward with {optimum.oracle}: {optimum.expected_reward:.6f}{error}"
    ]
    for name, slot in optimum.slots.items():
        proof = "proven optimal" if slot.proven_optimal else "not proven optimal"
        parts.append(_side_by_side({f"{name}: {slot.expected_reward:.6f}, {proof}": slot.waterfall}))
    return parts + ([optimum.note] if optimum.note else [])


def learned_parts(result: "LearnResult") -> list[RenderableType]:
    seen = f"{counted(result.requests, 'request')} and {counted(result.answers, 'answer')}"
    parts: list[RenderableType] = [f"{result.learner}, after {seen}"]
    for name, slot in result.slots.items():
        parts.append(_side_by_side({f"Next in {name}": slot.waterfall}))
        if slot.untried:
            lines = ", ".join(map(line_text, slot.untried))
            parts.append(
                f"Untried so far: {lines}. These are experiments, and may earn less than today's lines."
            )
    return parts


def catalog_parts(catalog: "Catalog") -> list[RenderableType]:
    def options(defaults: dict[str, object]) -> str:
        return ", ".join(
            f"{key}={'...' if value is None else str(value).lower()}" for key, value in defaults.items()
        )

    learners = [[each.name, options(each.options), each.summary] for each in catalog.learners]
    return [
        table(
            ["Scenario", "Size"], [[each.name, each.summary] for each in catalog.scenarios], text_columns=2
        ),
        table(["Learner", "Options", "What it does"], learners, text_columns=3),
        f"The default is {catalog.default_learner}. The prefix joint- gives one model for all slots. "
        "Your own is file.py:Class or package.module:Class.",
        table(
            ["Oracle", "What it does"],
            [[each.name, each.summary] for each in catalog.oracles],
            text_columns=2,
        ),
    ]


def _side_by_side(waterfalls: Mapping[str, Waterfall | None]) -> RenderableType:
    headers, *rows = waterfall_table(waterfalls)
    return table(headers, rows, text_columns=len(headers))


def _timeline(events: list[Event]) -> list[RenderableType]:
    opening, rows = events[0], []
    assert isinstance(opening, Request)
    for event in events[1:]:
        remark = f"via {via}" if (via := getattr(event, "via", None)) else ""
        if isinstance(event, Sold):
            remark = f"reward {event.reward:g}"
        elif isinstance(event, Late):
            remark = "would have paid" if event.accepted else "would have rejected"
        price = f"{event.price:g}" if hasattr(event, "price") else ""
        kind, buyer = str(event.__struct_config__.tag), getattr(event, "buyer", "")
        rows.append([f"+{1000 * (event.t - opening.t):,.1f}", kind, buyer, price, remark])
    return [
        f"Request {opening.request} for the slot {opening.slot}, at {opening.t:,.6f} s",
        f"Waterfall: {', '.join(map(line_text, opening.waterfall)) or 'no lines'}",
        table(["ms", "Event", "Buyer", "Price", ""], rows, text_columns=5),
    ]
