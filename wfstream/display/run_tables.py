"""The tables of a run that the terminal and the page both show."""

import itertools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from wfstream.display.terminal import figure, line_text
from wfstream.waterfall import Waterfall

if TYPE_CHECKING:
    from wfstream.scores.summary import Summary

Rows = list[list[str]]


def headline_rows(summaries: Iterable["Summary"]) -> Rows:
    """A row for each figure, with its name and then its value in each run."""
    figures = [_headline_figures(each) for each in summaries]
    return [[name, *(each[name] for each in figures)] for name in figures[0]]


def buyer_rows(summary: "Summary") -> Rows:
    """Each buyer's name, sales and revenue, the largest first."""
    return [
        [name, f"{buyer.sold:,}", money(buyer.revenue)]
        for name, buyer in sorted(summary.buyers.items(), key=lambda item: -item[1].revenue)
    ]


def waterfall_table(waterfalls: Mapping[str, Waterfall | None]) -> Rows:
    """The known waterfalls side by side, under a row of their titles."""
    columns = {
        title: [*map(line_text, lines)] or ["(no lines)"]
        for title, lines in waterfalls.items()
        if lines is not None
    }
    rows = enumerate(itertools.zip_longest(*columns.values(), fillvalue=""), 1)
    return [["#", *columns], *([str(place), *row] for place, row in rows)]


def share_of_optimum(summary: "Summary") -> float | None:
    """What a run's waterfalls were worth, luck aside."""
    optimal, regret = summary.optimal_reward, summary.regret
    return 1 - regret / (optimal * summary.requests) if optimal and regret is not None else None


def money(amount: float) -> str:
    return f"{amount:,.2f}" if amount >= 1 else f"{amount:.3g}"


def _headline_figures(summary: "Summary") -> dict[str, str]:
    wait = summary.mean_time_to_fill
    return {
        "Revenue": money(summary.revenue),
        f"Mean reward{' (CPM)' * (summary.price_unit == 'cpm')}": figure(summary.mean_reward),
        "Optimum": figure(summary.optimal_reward),
        "Expected share of the optimum": figure(share_of_optimum(summary), ".1%"),
        "Regret": figure(summary.regret, ",.1f"),
        "Fill rate": figure(summary.fill_rate, ".1%"),
        "Visitors lost": figure(summary.abandoned / summary.requests if summary.requests else None, ".1%"),
        "Mean time to fill": "unknown" if wait is None else f"{1000 * wait:,.0f} ms",
    }
