"""Advice in sentences and table rows, which the terminal and the HTML page share."""

from collections.abc import Iterable
from pathlib import Path

from msgspec.structs import replace
from rich.console import RenderableType

from wfstream.advice.export import EXPORTED_FILES, compare_command
from wfstream.advice.results import Advice, Interval, LastChange, LineChange, PaymentRule, SlotAdvice
from wfstream.display.fit import reading_parts
from wfstream.display.terminal import plain, table
from wfstream.wording import counted, option

ASSUMPTION = (
    "The advice assumes that networks do not change their behaviour in answer to the new floors. "
    "Confirm it with an A/B test."
)
CHANGE_HEADERS = ("Change", "Line", "Price", "Position", "Lift")
SLOT_HEADERS = ("Slot", "Requests", "Changes", "Lift", "95% interval")
PAYMENT_HEADERS = ("Network", "Likeliest rule", "Share", "95% interval")
PAYMENT_KEY = (
    "By bid share, a network pays that share of its valuation, if this is above the floor. By surplus, it "
    "pays the floor and that share of its valuation above the floor. By mark-up, it pays the floor and that "
    "share of the floor. Each rule's chance is in brackets."
)
_PAYMENT_RULES = {"bid_share": "bid share", "surplus": "surplus", "mark_up": "mark-up"}
_SLOTS_IN_FULL = 5  # in a terminal
_LONGEST_TEST = 20  # times the report's requests


def advice_parts(advice: Advice, page: Path | None) -> list[RenderableType]:
    """Lay out what `wfstream advise` prints. `page` is the HTML page, if the command wrote its files."""
    slots = slots_by_gain(advice)
    parts = reading_parts(replace(advice.reading, notes=advice.reading.notes + advice.notes))
    if len(slots) > 1:
        parts.append(table(SLOT_HEADERS, [slot_row(name, slot) for name, slot in slots]))
        parts.append(overall_verdict(advice))
    for name, slot in slots[:_SLOTS_IN_FULL]:
        parts += _slot_parts(advice, name, slot)
    if len(slots) > _SLOTS_IN_FULL:
        where = page or option(
            "`slots`, and in the files of out=DIR", "--json, and in the files of --out DIR"
        )
        parts.append(f"Details of the other {counted(len(slots) - _SLOTS_IN_FULL, 'slot')} are in {where}.")
    if has_changes(advice):
        parts.append(ASSUMPTION)
    if page:
        parts.append(_files_written(advice, page))
    return parts


def slots_by_gain(advice: Advice) -> list[tuple[str, SlotAdvice]]:
    """List the slots with their names, those with the most money to gain first."""

    def gain(named: tuple[str, SlotAdvice]) -> float:
        _, slot = named
        return slot.lift * slot.current.expected_reward * slot.requests

    return sorted(advice.slots.items(), key=gain, reverse=True)


def overall_verdict(advice: Advice) -> str:
    """Say in a sentence what the advice should gain over all slots."""
    if not has_changes(advice):
        return "Change nothing in any slot."
    return f"Over all slots, {_forecast(advice.lift, advice.lift_ci)}."


def slot_verdict(slot: SlotAdvice) -> str:
    """Say what a slot's changes should gain, or why it has none."""
    if not slot.changes:
        return f"Change nothing. {slot.reason}"
    return f"With {counted(len(slot.changes), 'change')}, {_forecast(slot.lift, slot.lift_ci)}."


def slot_details(advice: Advice, slot: SlotAdvice) -> list[str]:
    """Write the sentences that follow a slot's verdict: on revenue, tests and other waterfalls."""
    label = "Revenue per 1,000 requests" if advice.price_unit == "cpm" else "Revenue per request"
    if advice.currency:
        label += f" in {advice.currency}"
    figures = f"{_format_reward(slot.reported_reward)} reported"
    if slot.curves:
        figures += f", {_format_reward(slot.current.expected_reward)} modelled today"
    if slot.changes:
        figures += f", {_format_reward(slot.recommended.expected_reward)} after"
    sentences = [f"{label}: {figures}."]
    if slot.ab_test_requests:
        test = f"An A/B test needs {slot.ab_test_requests:,} requests, half in each group."
        if slot.ab_test_requests > _LONGEST_TEST * slot.requests:
            test += " That is far more than this report has, so the gain is too small to confirm."
        sentences.append(test)
    if own := slot.candidate:
        reward = _format_reward(own.expected_reward)
        sentences.append(f"With your candidate, {_forecast(own.lift, own.lift_ci)}, to {reward}.")
    if slot.last_change:
        sentences += _last_change_sentences(slot.last_change)
    return sentences


def payment_rows(slot: SlotAdvice) -> list[list[str]]:
    """Write the cells of each buyer that pays above its floors under `PAYMENT_HEADERS`."""
    return [_payment_row(buyer, payment) for buyer, payment in slot.payments.items()]


def slot_row(name: str, slot: SlotAdvice) -> list[str]:
    """Write a slot's cells under `SLOT_HEADERS`."""
    requests = f"{slot.requests:,}"
    if not slot.changes:
        return [name, requests, "none", "-", "-"]
    return [name, requests, str(len(slot.changes)), _format_lift(slot.lift), _format_interval(slot.lift_ci)]


def change_rows(slot: SlotAdvice) -> list[list[str]]:
    """Write the cells of each of a slot's changes under `CHANGE_HEADERS`."""
    return [_change_row(change) for change in slot.changes]


def format_price(price: float) -> str:
    """Write a price as it would be typed into a platform, without trailing zeros."""
    return f"{price:.10g}"


def has_changes(advice: Advice) -> bool:
    """Say whether any slot should change."""
    return any(slot.changes for slot in advice.slots.values())


def _slot_parts(advice: Advice, name: str, slot: SlotAdvice) -> list[RenderableType]:
    heading = f"Slot {name}: {counted(slot.requests, 'request')}".replace("\n", "\\n")
    parts: list[RenderableType] = [plain(heading, "bold")]
    if slot.changes:
        parts.append(table(CHANGE_HEADERS, change_rows(slot), text_columns=2))
    sentences = [slot_verdict(slot), *slot_details(advice, slot)]
    if slot.try_next:
        trials = ", ".join(f"{trial.buyer} at {format_price(trial.price)}" for trial in slot.try_next)
        sentences.append(f"Most worth testing next: {trials}.")
    return [*parts, "\n".join(sentences)]


def _last_change_sentences(change: LastChange) -> list[str]:
    periods = f"{change.after}, against {change.before}"
    earned = f"The last change earned {_format_lift(change.reported_lift)} ({periods})"
    if change.predicted_lift is not None and change.predicted_lift_ci is not None:
        predicted = f"{_format_lift(change.predicted_lift)} ({_format_interval(change.predicted_lift_ci)})"
        earned += f", where the earlier reports predicted {predicted}"
    return [
        f"{earned}.",
        f"Demand moved by about {change.demand_change:+.1%}. Without that, the change earned "
        f"{_format_lift(change.lift)} ({_format_interval(change.lift_ci)}).",
    ]


def _payment_row(buyer: str, payment: PaymentRule) -> list[str]:
    low, high = payment.share_ci
    rule = f"{_PAYMENT_RULES[payment.rule]} ({payment.chance:.0%})"
    return [buyer, rule, f"{payment.share:.2f}", f"{low:.2f} to {high:.2f}"]


def _files_written(advice: Advice, page: Path) -> str:
    wrote = f"Wrote {page.name}, {', '.join(EXPORTED_FILES)} in {page.parent}."
    if not has_changes(advice):
        return wrote
    return f"{wrote} To simulate today's against the new:\n{compare_command(page.parent, advice)}"


def _change_row(change: LineChange) -> list[str]:
    line = change.buyer
    if change.name and not change.name.isdecimal():  # a bare number only repeats the position
        line += f" ({change.name})"
    prices = [format_price(price) for price in (change.old_price, change.price) if price is not None]
    positions = [str(position) for position in (change.old_position, change.position) if position]
    return [change.kind, line, _old_to_new(prices), _old_to_new(positions), f"{change.lift:+.2%}"]


def _old_to_new(values: Iterable[str]) -> str:
    """Join an old and a new value with an arrow, or give just one if they are the same."""
    return " -> ".join(dict.fromkeys(values))


def _forecast(lift: float, interval: Interval) -> str:
    return f"revenue should change by {_format_lift(lift)} (95% interval {_format_interval(interval)})"


def _format_lift(lift: float) -> str:
    return f"{lift:+.1%}" if abs(lift) >= 0.01 else f"{lift:+.2%}"


def _format_interval(interval: Interval) -> str:
    low, high = interval
    return f"{_format_lift(low)} to {_format_lift(high)}"


def _format_reward(reward: float) -> str:
    return f"{reward:,.0f}" if reward >= 1000 else f"{reward:#.4g}"
