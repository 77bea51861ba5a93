"""The tables of a run that the terminal and the page both show, as rows of text."""

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING

from wfstream.display.terminal import figure, line_text
from wfstream.scenario.model import REWARD_PER_MONEY
from wfstream.waterfall import Line, Waterfall

if TYPE_CHECKING:
    from wfstream.scores.summary import Summary

TextRows = list[list[str]]
_AS_REVENUE = "(as revenue)"


def headline_rows(summaries: Iterable["Summary"]) -> TextRows:
    """Make a row for each main figure, with its name and then its value in each run."""
    runs = [_headline_figures(summary) for summary in summaries]
    return [[name, *(run[name] for run in runs)] for name in runs[0]]


def reward_title(price_unit: str) -> str:
    """Name the mean reward, with its unit under CPM."""
    return "Mean reward (CPM)" if price_unit == "cpm" else "Mean reward"


def regret_title(*, estimated: bool) -> str:
    """Name the regret, and say if it is an estimate."""
    return "Estimated regret" if estimated else "Regret"


def regret_unit(price_unit: str) -> str:
    """Word the unit of a regret that is summed in this unit of prices."""
    return "(CPM \N{MULTIPLICATION SIGN} requests)" if price_unit == "cpm" else _AS_REVENUE


def _headline_figures(summary: "Summary") -> dict[str, str]:
    share_lost = summary.abandoned / summary.requests if summary.requests else None
    wait = summary.mean_time_to_fill
    is_real_traffic = summary.seed is None
    return {
        "Revenue": money(summary.revenue),
        reward_title(summary.price_unit): figure(summary.mean_reward),
        **({} if is_real_traffic else _against_optimum(summary)),
        "Fill rate": figure(summary.fill_rate, ".1%"),
        # Most vendors cannot log that a visitor left, so a real log's 0 says nothing.
        **({} if is_real_traffic and not share_lost else {"Visitors lost": figure(share_lost, ".1%")}),
        "Mean time to fill": "unknown" if wait is None else f"{1000 * wait:,.0f} ms",
    }


def _against_optimum(summary: "Summary") -> dict[str, str]:
    """Name and format the optimum and the regret. Under CPM, regret is also given as revenue."""
    optimum = "Estimated optimum" if summary.estimated else "Optimum"
    regret = regret_title(estimated=summary.estimated)
    share = "Share of the optimum" if summary._on_trace else "Expected share of the optimum"
    is_cpm = summary.price_unit == "cpm"
    figures = {
        f"{optimum} (CPM)" if is_cpm else optimum: figure(
            summary.optimal_reward, ",.4g" if summary.estimated else ",.6g"
        ),
        share: figure(share_of_optimum(summary), ".1%"),
    }
    if summary.regret is None:
        return figures | {regret: figure(None)}
    if is_cpm:
        figures[f"{regret} {regret_unit(summary.price_unit)}"] = figure(summary.regret, "z,.1f")
    lost = round(summary.regret / REWARD_PER_MONEY[summary.price_unit], 9)  # less is rounding error
    return figures | {f"{regret} {_AS_REVENUE}": money(lost)}


def buyer_rows(summary: "Summary") -> dict[str, list[str]]:
    """Map each buyer to a row of its name, sales and revenue, with the largest revenue first."""
    buyers = summary.buyers
    ranked = sorted(buyers, key=lambda name: -buyers[name].revenue)
    return {name: [name, f"{buyers[name].sold:,}", money(buyers[name].revenue)] for name in ranked}


def line_table(summary: "Summary", most: int) -> tuple[TextRows, str]:
    """Lay out a run's figures by line under a row of titles, and return a caption.

    Where calls take time, the first is the line whose share of the waiting most exceeds its share of the
    lines' revenue. Otherwise it is the one that earned most.
    """
    lines = summary.lines
    waited = sum(line.seconds_waited for line in lines)
    revenue = sum(line.revenue for line in lines) or 1
    ranked = sorted(lines, key=lambda line: line.revenue / revenue - line.seconds_waited / (waited or 1))
    if not waited:
        ranked.sort(key=lambda line: (-line.revenue, -line.offers))
    several_slots = len({line.slot for line in lines}) > 1
    rows = [["Line", "Offers", "Accepts", "Revenue", "Of revenue"]]
    has_failures = any(line.failures for line in lines)
    if has_failures:
        rows[0].append("Failures")
    if waited:
        rows[0] += ["Timeouts", "Seconds", "Of waiting"]
    for line in ranked[:most]:
        name = line_text(Line(line.buyer, line.price))
        if line.price_below is not None:
            name += f" to {line.price_below:g}"
        if several_slots:
            name += f" in {line.slot}"
        row = [
            name,
            f"{line.offers:,}",
            f"{line.accepts:,}",
            money(line.revenue),
            f"{line.revenue / revenue:.1%}",
        ]
        if has_failures:
            row.append(f"{line.failures:,}")
        if waited:
            row += [
                f"{line.timeouts - line.failures:,}",
                f"{line.seconds_waited:,.1f}",
                f"{line.seconds_waited / waited:.1%}",
            ]
        rows.append(row)
    order = "cost most time for least revenue" if waited else "earned most"
    caption = (
        f"These {most} of {len(lines):,} lines {order}." if len(lines) > most else f"The first lines {order}."
    )
    if sum(line.accepts for line in lines) < summary.sold:
        caption += " Their shares leave out bidders."
    return rows, caption


def waterfall_table(waterfalls: Mapping[str, Waterfall | None], bidders: Collection[str] = ()) -> TextRows:
    """Lay waterfalls side by side, under a row of their titles. One that is None gets no column.

    The lines of these `bidders` are floors, which are not called in turn, and so follow with no number.
    """
    known = {title: waterfall for title, waterfall in waterfalls.items() if waterfall is not None}
    called = [
        [line_text(line) for line in waterfall if line.buyer not in bidders] or ["(no lines)"]
        for waterfall in known.values()
    ]
    rows = [["#", *known]]
    for position, lines in enumerate(itertools.zip_longest(*called, fillvalue=""), start=1):
        rows.append([str(position), *lines])
    floors = [{line.buyer: line_text(line) for line in waterfall} for waterfall in known.values()]
    for bidder in bidders:
        if any(bidder in each for each in floors):
            rows.append(["Floor", *(each.get(bidder, "") for each in floors)])
    return rows


def best_waterfall_title(summary: "Summary") -> str:
    """Choose the title of the best waterfall's column, which claims no more than was proven."""
    return "Best" if summary.proven_optimal else "Best found"


def share_of_optimum(summary: "Summary") -> float | None:
    """Divide the expected reward of the waterfalls played by the optimum's, or return None if unknown."""
    if not summary.optimal_reward or summary.regret is None:
        return None
    return 1 - summary.regret / (summary.optimal_reward * summary.requests)


def money(amount: float) -> str:
    """Format an amount with two decimals, or with three significant digits if it is below 1."""
    return f"{amount:,.2f}" if abs(amount) >= 1 else f"{amount:z.3g}"
