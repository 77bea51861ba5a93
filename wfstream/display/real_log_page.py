"""Builds the HTML page of a log of real traffic: a run's page, less all that needs the true demand."""

from wfstream.data.account import Reading
from wfstream.display import run_plots
from wfstream.display.fit import reading_warnings
from wfstream.display.html import render_page
from wfstream.display.plotting import UNITS, inline_svg, plot_style
from wfstream.display.run_page import MAX_LINES, sales_plots, time_to_fill_quantile
from wfstream.display.run_series import reward_series
from wfstream.display.run_tables import buyer_rows, headline_rows, line_table, money, waterfall_table
from wfstream.display.terminal import figure
from wfstream.replay.replay import ReplayResult
from wfstream.scores.real_traffic import RealHistory
from wfstream.wording import counted


def real_log_page(result: ReplayResult, history: RealHistory) -> str:
    """Return the page's HTML."""
    context = run_plots.PlotContext(UNITS[result.price_unit], ())
    series = {result.learner: reward_series(None, history.curve)}
    slots = [
        [name, f"{slot.requests:,}", figure(history.slot_rewards.get(name, 0) / slot.requests, "#,.4g")]
        for name, slot in result.slots.items()
    ]
    with plot_style():
        plots = {
            "reward": inline_svg(run_plots.plot_mean_reward(series, context)),
            "revenue": inline_svg(run_plots.plot_revenue(series, context)),
        }
        return render_page(
            "run.html",
            result=result,
            scenario=None,
            verdict=(
                f"The {counted(result.requests, 'request')} in this log earned {money(result.revenue)}, "
                f"at a fill rate of {result.fill_rate:.1%}."
            ),
            notes=_what_was_read(result.reading) if result.reading else (),
            warnings=reading_warnings(result.reading) if result.reading else [],
            figures=[["", result.learner], *headline_rows([result])],
            plots=plots | sales_plots(result, history),
            median_wait=time_to_fill_quantile(history, 0.5),
            long_wait=time_to_fill_quantile(history, 0.95),
            buyers=[["Buyer", "Sold", "Revenue"], *buyer_rows(result).values()],
            lines=line_table(result, MAX_LINES) if result.lines else None,
            slots=[["Slot", "Requests", "Mean reward"], *slots],
            waterfalls=waterfall_table(
                {name: result.slots[name].last_waterfall for name in result._main_slots},
                result._floor_bidders,
            ),
        )


def _what_was_read(reading: Reading) -> list[str]:
    """Say in sentences how each file was understood, and what was assumed."""
    files = [
        f"{file.used:,} of {counted(file.rows, 'row')} were used ({file.layout}), "
        f"with prices from {', '.join(file.prices_from)}."
        for file in reading.files
    ]
    return [*files, *reading.notes]
