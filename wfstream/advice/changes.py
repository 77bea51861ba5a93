"""Edits as the user reads them: changes to named lines, most valuable first."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from wfstream.advice.edits import Edit, Edits, ranked
from wfstream.advice.posterior import Belief
from wfstream.advice.results import Change
from wfstream.advice.rewards import reward
from wfstream.data.reports.observed import ObservedSlot


def listed_changes(slot: ObservedSlot, mean: Belief, plan: Edits, lift: float) -> Iterator[Change]:
    gains, today = ranked(mean, plan), float(reward(mean, mean.cells(slot.waterfall))[0])
    # Buyers' likeness makes the mean curves earn not quite the mean reward, so the parts are made to add up.
    total = sum(gain for _, gain in gains) / today
    scale = lift / total if lift * total > 0 else 1
    for edit, gain in gains:
        yield _change(slot, mean, plan, edit, scale * gain / today)


def _change(slot: ObservedSlot, mean: Belief, plan: Edits, edit: Edit, lift: float) -> Change:
    dropped = None
    if edit.old is not None:
        position = int(np.sum(plan.today[: edit.old + 1]))
        was = slot.lines[position - 1]
        dropped = Change("drop", was.buyer, was.name, was.price, None, position, None, lift)
    if edit.new is None:
        assert dropped is not None
        return dropped
    line, position = mean.line(plan.lines[edit.new]), int(np.sum(plan.used()[: edit.new + 1]))
    if dropped is None:
        return Change("add", line.buyer, None, None, line.price, None, position, lift)
    kind = "move" if line.price == dropped.old_price else "reprice"
    return replace(dropped, kind=kind, price=line.price, position=position)
