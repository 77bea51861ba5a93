"""Builds the HTML page of one run or replay: chooses its sentences, tables and plots."""

import math
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from wfstream.display import run_plots
from wfstream.display.html import render_page
from wfstream.display.plotting import UNITS, inline_svg, plot_style
from wfstream.display.run_plots import PlotContext
from wfstream.display.run_series import (
    DemandEstimate,
    estimate_demand,
    filled_within,
    reward_series,
    true_demand,
)
from wfstream.display.run_tables import (
    TextRows,
    best_waterfall_title,
    buyer_rows,
    headline_rows,
    line_table,
    money,
    share_of_optimum,
    waterfall_table,
)
from wfstream.display.terminal import figure
from wfstream.engines.run import RunResult
from wfstream.replay.replay import ReplayResult
from wfstream.scenario.model import Scenario
from wfstream.scores.history import History
from wfstream.scores.real_traffic import RealHistory
from wfstream.scores.regret import scorer_of
from wfstream.scores.summary import Summary
from wfstream.wording import counted

MAX_LINES = 40
_MAX_DEMAND_PLOTS = 12  # in each slot
_POINTS_ON_TRUE_DEMAND = 200


class _DemandPlot(NamedTuple):
    """One buyer's plot of estimated against true demand, with its caption."""

    buyer: str
    answers: str  # such as "1,200 answers"
    svg: Markup


class _SlotSection(NamedTuple):
    """What the page shows of one slot under "Waterfalls and demand"."""

    name: str
    waterfalls: TextRows
    price_plot: Markup | None  # None if no sampled waterfall had a line
    order_plot: Markup | None  # None if none had two
    demand: list[_DemandPlot]
    buyers_left_out: int


def run_page(result: RunResult, history: History) -> str:
    """Return the page's HTML. A replay with another learner is shown beside the recorded run."""
    scenario = history.scenario
    last_period = scenario.period_of(max(result.requests - 1, 0))
    context = PlotContext(
        UNITS[result.price_unit], scenario.period_starts[1 : last_period + 1], scenario.floor_bidders
    )
    recorded = result.recorded if isinstance(result, ReplayResult) else None
    runs: dict[str, Summary] = {result.learner: result}
    if recorded is not None:
        runs[f"recorded: {recorded.learner}"] = recorded
    with plot_style():
        return render_page(
            "run.html",
            result=result,
            scenario=scenario,
            verdict=_verdict(result, recorded, on_trace=scenario.trace is not None),
            figures=[["", *runs], *headline_rows(runs.values())],
            plots=_reward_plots(result, history, list(runs), context) | sales_plots(result, history),
            median_wait=time_to_fill_quantile(history, 0.5),
            long_wait=time_to_fill_quantile(history, 0.95),
            buyers=[["Buyer", "Sold", "Revenue"], *buyer_rows(result).values()],
            lines=line_table(result, MAX_LINES) if result.lines else None,
            slots=_slot_table(result, history, last_period),
            details=[
                _slot_section(result, history, slot_index, last_period, context)
                for slot_index, sample in history.samples.items()
                if sample.waterfalls
            ],
            last_change=scenario.period_starts[last_period],
            most_rows=run_plots.MAX_HEAT_MAP_ROWS,
        )


def _verdict(result: RunResult, recorded: Summary | None, *, on_trace: bool) -> str:
    """Write the paragraph that opens the page: what was earned, and any reason to doubt it."""
    if not result.requests:
        return "No request ended, so there is nothing to judge."
    requests = counted(result.requests, "request")
    revenue = money(result.revenue)
    if recorded is None:
        sales = f"at a fill rate of {result.fill_rate:.1%}" if result.sold else "and sold nothing"
        sentences = [f"{result.learner} earned {revenue} from {requests}, {sales}."]
    else:
        sentences = [
            f"On the same {requests}, {result.learner} would have earned {revenue}, which is "
            f"{_compare_revenue(result.revenue, recorded.revenue)} the recorded {recorded.learner}."
        ]
    share = share_of_optimum(result)
    if share is not None:
        best = "the optimum" if result.proven_optimal else "the best waterfall found"
        if result.estimated:
            best = "the estimated optimum"
        if on_trace:
            sentences.append(f"That is {share:.1%} of {best} in hindsight.")
        else:
            sentences.append(f"Luck aside, its waterfalls were worth {share:.1%} of {best}.")
    if result.interrupted:
        sentences.append("The run was stopped early.")
    if isinstance(result, ReplayResult):
        if result.difference:
            sentences.append(f"The log differs from a new simulation at line {result.difference.line:,}.")
        elif not result.complete:
            sentences.append("The log is incomplete, so this covers only the requests that ended in it.")
    return " ".join(sentences)


def _compare_revenue(revenue: float, baseline: float) -> str:
    """Write how a revenue stands to a baseline, as in "20.00 (50.0%) more than"."""
    if math.isclose(revenue, baseline):
        return "the same as"
    gap = money(abs(revenue - baseline))
    if baseline:
        gap += f" ({abs(revenue / baseline - 1):.1%})"
    direction = "more" if revenue > baseline else "less"
    return f"{gap} {direction} than"


def _reward_plots(
    result: RunResult, history: History, names: list[str], context: PlotContext
) -> dict[str, Markup]:
    """Draw reward, revenue and regret. `names` labels this run, and then the recorded one if there is one."""
    if not result.requests:
        return {}
    run = reward_series(history.scenario, history.curve)
    recorded = reward_series(history.scenario, history.recorded) if history.recorded else None
    series = [run] if recorded is None else [run, recorded]
    runs = dict(zip(names, series, strict=True))
    plots = {
        "reward": run_plots.plot_mean_reward(runs, context),
        "revenue": run_plots.plot_revenue(runs, context),
    }
    has_luck = history.scenario.trace is None  # a trace's regret is the actual loss, and not an expectation
    if run.regret is not None:
        plots["regret"] = run_plots.plot_regret(runs, context, with_band=has_luck)
    if has_luck and run.regret is not None and run.optimum is not None:
        plots["to_optimum"] = run_plots.plot_difference(
            run.requests, run.reward - run.optimum, -run.regret, context
        )
    if recorded is not None:
        expected_gain = None
        if has_luck and run.regret is not None and recorded.regret is not None:
            expected_gain = recorded.regret - run.regret
        plots["to_recorded"] = run_plots.plot_difference(
            run.requests, run.reward - recorded.reward, expected_gain, context
        )
    return {name: inline_svg(plot) for name, plot in plots.items()}


def sales_plots(result: RunResult, history: History | RealHistory) -> dict[str, Markup]:
    """Draw revenue by buyer and the time to fill, each only if it is not all zero."""
    plots = {}
    if result.revenue:
        revenues = {name: buyer.revenue for name, buyer in result.buyers.items()}
        plots["buyers"] = inline_svg(run_plots.plot_revenue_by_buyer(revenues))
    if result.mean_time_to_fill:
        seconds, sales = filled_within(history)
        plots["waits"] = inline_svg(run_plots.plot_time_to_fill(seconds, sales / result.requests))
    return plots


def time_to_fill_quantile(history: History | RealHistory, share: float) -> str | None:
    """Write the time within which this share of the sales were made, or return None if there were none."""
    seconds, sales = filled_within(history)
    if len(sales) == 0:
        return None
    milliseconds = 1000 * seconds[np.searchsorted(sales, share * sales[-1])]
    rounded = float(f"{milliseconds:.2g}")  # the histogram's bins are too wide for a third digit
    return f"{rounded:,.9g} ms"


def _slot_table(result: RunResult, history: History, period: int) -> TextRows:
    """Make a row for each slot that had requests: what it earned, and what its waterfalls would expect."""
    scorer = scorer_of(history.scenario)
    rows = [["Slot", "Requests", "Mean reward", "Last waterfall, expected", "Best, expected"]]
    for slot_index, (name, slot) in enumerate(result.slots.items()):
        if slot.last_waterfall is None:
            continue
        rewards: list[float | None] = [history.slot_rewards[slot_index] / slot.requests]
        for waterfall in (slot.last_waterfall, slot.best_waterfall):
            if scorer.inexact or waterfall is None:
                rewards.append(None)
            else:
                rewards.append(scorer.value(slot_index, period, waterfall))
        rows.append([name, f"{slot.requests:,}", *(figure(reward, "#,.4g") for reward in rewards)])
    return rows


def _slot_section(
    result: RunResult, history: History, slot_index: int, period: int, context: PlotContext
) -> _SlotSection:
    name = history.scenario.slot_names[slot_index]
    slot = result.slots[name]
    sample = history.samples[slot_index]
    price_plot = order_plot = None
    if any(sample.waterfalls):
        prices, order = run_plots.plot_prices_and_order(sample, slot.requests, slot.best_waterfall, context)
        price_plot = inline_svg(prices)
        order_plot = inline_svg(order) if order else None
    waterfalls = {"Last waterfall": slot.last_waterfall, best_waterfall_title(result): slot.best_waterfall}
    estimates = estimate_demand(history, name, period)
    demand_plots = _demand_plots(history.scenario, name, period, estimates, context)
    return _SlotSection(
        name=name,
        waterfalls=waterfall_table(waterfalls, result._floor_bidders),
        price_plot=price_plot,
        order_plot=order_plot,
        demand=demand_plots,
        buyers_left_out=len(estimates) - len(demand_plots),
    )


def _demand_plots(
    scenario: Scenario, slot: str, period: int, estimates: dict[str, DemandEstimate], context: PlotContext
) -> list[_DemandPlot]:
    """Draw estimated against true demand for the buyers with the most answers, in the scenario's order."""
    shown = sorted(estimates, key=lambda buyer: -estimates[buyer].answers)[:_MAX_DEMAND_PLOTS]
    offered = np.concatenate([scenario.grid, *(estimates[buyer].prices for buyer in shown)])
    # True demand may fall in steps, so it is also computed at exactly the prices that were offered.
    prices = np.union1d(np.linspace(offered.min(), offered.max(), _POINTS_ON_TRUE_DEMAND), offered)
    truth = true_demand(scenario, slot, period, prices)
    plots = []
    for buyer, estimate in estimates.items():
        if buyer in shown:
            plot = run_plots.plot_demand(estimate, prices, truth.get(buyer), context)
            plots.append(_DemandPlot(buyer, counted(estimate.answers, "answer"), inline_svg(plot)))
    return plots
