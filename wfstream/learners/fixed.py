"""Learners that never change their mind: `fixed`, and the paper's Offline baselines."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Ints
from wfstream.errors import InputError, quoted
from wfstream.kernels.jit import inline_kernel
from wfstream.kernels.lines import copy_lines
from wfstream.kernels.protocol import ignore_request, learn_call, learn_request, propose
from wfstream.learners.base import Setting
from wfstream.learners.builtin import BuiltinLearner
from wfstream.waterfall import Line, Waterfall, find_fault

# What a setting lacks: a slot's waterfall today, and what an oracle chooses for a slot's true demand.
Current = Callable[[str], Waterfall | None]
Solved = Callable[[str, str], Waterfall]


class Fixed(NamedTuple):
    waterfalls: Ints  # [slots, lines, 2]
    lengths: Ints


def fixed(setting: Setting, current: Current, *, lines: str | None = None) -> BuiltinLearner:
    """Plays the given lines, as in high@0.6/low@0.2, or else the scenario's own waterfall."""
    if lines is not None:
        waterfall = _parse_lines(lines)
        if fault := find_fault(waterfall, setting.buyers, setting.limits):
            raise InputError(*fault)
        return playing(setting, [waterfall] * len(setting.slots))
    waterfalls = []
    for slot in setting.slots:
        if (today := current(slot)) is None:
            remedy = "Give the scenario a waterfall, or name one as in fixed:lines=high@0.6/low@0.2."
            raise InputError(f"there is no waterfall for the slot {quoted(slot)}", remedy)
        waterfalls.append(today)
    return playing(setting, waterfalls)


def offline(setting: Setting, solved: Solved, oracle: str) -> BuiltinLearner:
    """The paper's baseline: the oracle's waterfall for the true demand at the start."""
    return playing(setting, [solved(oracle, slot) for slot in setting.slots])


def playing(setting: Setting, waterfalls: Sequence[Waterfall]) -> BuiltinLearner:
    """A learner with one valid waterfall for each slot, whose prices may lie off the grid."""
    prices = sorted({line.price for waterfall in waterfalls for line in waterfall}) or [0.0]
    lengths = np.array([len(waterfall) for waterfall in waterfalls])
    rows = np.zeros((len(waterfalls), lengths.max(), 2), np.int64)
    for slot, waterfall in enumerate(waterfalls):
        for at, line in enumerate(waterfall):
            rows[slot, at] = setting.buyers.index(line.buyer), prices.index(line.price)
    return BuiltinLearner(setting, Fixed(rows, lengths), {}, prices)


def _parse_lines(text: str) -> Waterfall:
    lines, pending = [], ""
    for part in filter(None, text.split("/")):
        buyer, at, price = (pending + part).rpartition("@")
        try:
            lines.append(Line(buyer.strip(), float(price if at else "")))
            pending = ""
        except ValueError:  # a buyer's name may hold a slash
            pending += f"{part}/"
    if pending:
        raise InputError(f"{quoted(pending[:-1])} is not a line", "Write lines as BUYER@PRICE/BUYER@PRICE.")
    return tuple(lines)


@propose.register(Fixed)
@inline_kernel
def _propose(state: Fixed, slot: int, lines: Ints) -> int:
    return copy_lines(state.waterfalls[slot], state.lengths[slot], lines)


@learn_call.register(Fixed)
@inline_kernel
def _learn(state: Fixed, slot: int, buyer: int, level: int, ceiling: int, outcome: int, wait: float) -> None:
    pass


learn_request.register(Fixed, ignore_request)
