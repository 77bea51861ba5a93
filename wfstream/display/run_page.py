"""The page of one run or replay: what it says, and which plots it holds."""

import math
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from wfstream.display import run_plots
from wfstream.display.html import render_page
from wfstream.display.plotting import UNITS, inline_svg, plot_style
from wfstream.display.run_plots import Frame
from wfstream.display.run_series import Totals, estimate_demand, filled_within, totals_of, true_demand
from wfstream.display.run_tables import (
    Rows,
    buyer_rows,
    headline_rows,
    money,
    share_of_optimum,
    waterfall_table,
)
from wfstream.display.terminal import figure
from wfstream.engines.run import RunResult
from wfstream.replay.replay import ReplayResult
from wfstream.scores.history import History
from wfstream.scores.regret import scorer_of
from wfstream.scores.summary import Summary
from wfstream.wording import counted

_DEMAND_PLOTS = 12


class SlotDetail(NamedTuple):
    name: str
    waterfalls: Rows
    settling: list[Markup]
    demand: list[tuple[str, str, Markup]]  # a buyer, its number of answers, and its plot
    buyers_left_out: int


def run_page(result: RunResult, history: History) -> str:
    recorded = result.recorded if isinstance(result, ReplayResult) else None
    scenario = history.scenario
    period = scenario.period_of(max(result.requests - 1, 0))
    frame = Frame(UNITS[result.price_unit], scenario.period_starts[1 : period + 1])
    columns = {result.learner: result} | ({f"recorded: {recorded.learner}": recorded} if recorded else {})
    with plot_style():
        return render_page(
            "run.html",
            result=result,
            scenario=scenario,
            verdict=_verdict(result, recorded),
            figures=[["", *columns], *headline_rows(columns.values())],
            plots=_curves(result, history, list(columns), frame) | _sales(result, history),
            waits=_waits(history),
            buyers=[["Buyer", "Sold", "Revenue"], *buyer_rows(result)],
            slots=_slot_table(result, history, period),
            details=[
                _slot_detail(result, history, slot, period, frame)
                for slot, sample in history.samples.items()
                if sample.waterfalls
            ],
            last_change=scenario.period_starts[period],
            most_rows=run_plots.MOST_ROWS,
        )


def _verdict(result: RunResult, recorded: Summary | None) -> str:
    if not result.requests:
        return "No request ended, so there is nothing to judge."
    count = counted(result.requests, "request")
    sold = f"at a fill rate of {result.fill_rate:.1%}" if result.sold else "and sold nothing"
    if recorded is None:
        sentences = [f"{result.learner} earned {money(result.revenue)} from {count}, {sold}."]
    else:
        sentences = [
            f"On the same {count}, {result.learner} would have earned {money(result.revenue)}, which is "
            f"{_against(result.revenue, recorded.revenue)} the recorded {recorded.learner}."
        ]
    if (share := share_of_optimum(result)) is not None:
        best = "the optimum" if result.proven_optimal else "the best waterfall found"
        sentences.append(f"Luck aside, its waterfalls were worth {share:.1%} of {best}.")
    if result.interrupted:
        sentences.append("The run was stopped early.")
    if isinstance(result, ReplayResult) and result.difference:
        sentences.append(f"The log differs from a new simulation at line {result.difference.line:,}.")
    elif isinstance(result, ReplayResult) and not result.complete:
        sentences.append("The log is incomplete, so this covers only the requests that ended in it.")
    return " ".join(sentences)


def _against(revenue: float, other: float) -> str:
    if math.isclose(revenue, other):
        return "the same as"
    share = f" ({abs(revenue / other - 1):.1%})" if other else ""
    return f"{money(abs(revenue - other))}{share} {'more' if revenue > other else 'less'} than"


def _curves(result: RunResult, history: History, names: list[str], frame: Frame) -> dict[str, Markup]:
    if not result.requests:
        return {}
    totals = [totals_of(history.scenario, curve) for curve in (history.curve, history.recorded) if curve]
    runs: dict[str, Totals] = dict(zip(names, totals, strict=True))
    run = totals[0]
    figures = {"reward": run_plots.mean_reward(runs, frame), "revenue": run_plots.revenue(runs, frame)}
    if run.regret is not None and run.optimum is not None:
        figures["regret"] = run_plots.regret(runs, frame)
        figures["to_optimum"] = run_plots.difference(
            run.requests, run.reward - run.optimum, -run.regret, frame
        )
    for other in totals[1:]:
        expected = None if run.regret is None or other.regret is None else other.regret - run.regret
        figures["to_recorded"] = run_plots.difference(
            run.requests, run.reward - other.reward, expected, frame
        )
    return {name: inline_svg(each) for name, each in figures.items()}


def _sales(result: RunResult, history: History) -> dict[str, Markup]:
    plots = {}
    if result.revenue:
        revenues = {name: buyer.revenue for name, buyer in result.buyers.items()}
        plots["buyers"] = inline_svg(run_plots.revenue_by_buyer(revenues))
    if result.mean_time_to_fill:
        seconds, sales = filled_within(history)
        plots["waits"] = inline_svg(run_plots.time_to_fill(seconds, sales / result.requests))
    return plots


def _waits(history: History) -> list[str]:
    """About the median and the 95th percentile of the time to fill."""
    seconds, sales = filled_within(history)
    quantiles = seconds[np.searchsorted(sales, sales[-1] * np.array([0.5, 0.95]))] if len(sales) else []
    return [f"{float(f'{1000 * wait:.2g}'):,.9g} ms" for wait in quantiles]


def _slot_table(result: RunResult, history: History, period: int) -> Rows:
    scorer = scorer_of(history.scenario)
    rows = [["Slot", "Requests", "Mean reward", "Last waterfall, expected", "Best, expected"]]
    for at, (name, slot) in enumerate(result.slots.items()):
        if slot.last_waterfall is not None:
            rewards = [history.slot_rewards[at] / slot.requests] + [
                None if scorer.inexact or lines is None else scorer.value(at, period, lines)
                for lines in (slot.last_waterfall, slot.best_waterfall)
            ]
            rows.append([name, f"{slot.requests:,}", *(figure(reward, "#,.4g") for reward in rewards)])
    return rows


def _slot_detail(result: RunResult, history: History, at: int, period: int, frame: Frame) -> SlotDetail:
    scenario, sample = history.scenario, history.samples[at]
    name = scenario.slot_names[at]
    slot = result.slots[name]
    titled = {
        "Last waterfall": slot.last_waterfall,
        "Best" if result.proven_optimal else "Best found": slot.best_waterfall,
    }
    settling = (
        run_plots.settling(sample, slot.requests, slot.best_waterfall, frame)
        if any(sample.waterfalls)
        else ()
    )
    estimates = estimate_demand(history, name, period)
    shown = sorted(estimates, key=lambda buyer: -estimates[buyer].answers)[:_DEMAND_PLOTS]
    offered = np.concatenate([scenario.grid, *(estimates[buyer].prices for buyer in shown)])
    prices = np.union1d(np.linspace(offered.min(), offered.max(), 200), offered)
    truth = true_demand(scenario, name, period, prices)
    return SlotDetail(
        name=name,
        waterfalls=waterfall_table(titled),
        settling=[inline_svg(each) for each in settling],
        demand=[
            (
                buyer,
                counted(estimate.answers, "answer"),
                inline_svg(run_plots.demand(estimate, prices, truth.get(buyer), frame)),
            )
            for buyer, estimate in estimates.items()
            if buyer in shown
        ],
        buyers_left_out=len(estimates) - len(shown),
    )
