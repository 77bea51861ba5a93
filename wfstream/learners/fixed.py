"""Learners that never change their mind: `fixed`, and the paper's Offline baselines."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.errors import InputError, quoted
from wfstream.kernels.jit import inline_kernel
from wfstream.kernels.lines import copy_lines
from wfstream.kernels.protocol import ignore_call, ignore_ending, learn_call, learn_ending, propose
from wfstream.learners.base import Setting
from wfstream.learners.builtin import BuiltinLearner, Inputs, Parts
from wfstream.waterfall import Line, Waterfall, find_fault


class FixedWaterfalls(NamedTuple):
    """The state of a learner that plays one waterfall in each slot."""

    waterfalls: Ints  # [slots, lines, 2]
    lengths: Ints


def fixed(inputs: Inputs, *, lines: str | None = None) -> Parts:
    """Plays the given lines, as in high@0.6/low@0.2, or else the scenario's own waterfall."""
    setting = inputs.setting
    if lines is not None:
        waterfall = _parse_lines(lines)
        if fault := find_fault(waterfall, setting):
            raise InputError(*fault)
        return _parts(setting, [waterfall] * len(setting.slots))
    waterfalls = []
    for slot in setting.slots:
        if (today := inputs.knowledge.current(slot)) is None:
            remedy = "Give the scenario a waterfall, or name one as in fixed:lines=high@0.6/low@0.2."
            raise InputError(f"there is no waterfall for the slot {quoted(slot)}", remedy)
        waterfalls.append(today)
    return _parts(setting, waterfalls)


def offline(inputs: Inputs) -> Parts:
    """The paper's baseline: the oracle's waterfall for the true demand at the start."""
    waterfalls = [inputs.knowledge.solved(inputs.oracle, slot) for slot in inputs.setting.slots]
    return _parts(inputs.setting, waterfalls)


def playing(setting: Setting, waterfalls: Sequence[Waterfall]) -> BuiltinLearner:
    """Make a learner that plays one valid waterfall in each slot. Their prices may lie off the grid."""
    return BuiltinLearner(setting, _parts(setting, waterfalls))


def _parts(setting: Setting, waterfalls: Sequence[Waterfall]) -> Parts:
    prices = sorted({line.price for waterfall in waterfalls for line in waterfall}) or [0.0]
    lengths = np.array([len(waterfall) for waterfall in waterfalls])
    rows = np.zeros((len(waterfalls), lengths.max(), 2), np.int64)
    for slot, waterfall in enumerate(waterfalls):
        for at, line in enumerate(waterfall):
            rows[slot, at] = (setting.buyers + setting.bidders).index(line.buyer), prices.index(line.price)
    return Parts(FixedWaterfalls(rows, lengths), memory={}, prices=prices)


def _parse_lines(text: str) -> Waterfall:
    """Read BUYER@PRICE/BUYER@PRICE."""
    lines = []
    pending = ""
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


@propose.register(FixedWaterfalls)
@inline_kernel
def _propose(state: FixedWaterfalls, slot: int, features: Floats, lines: Ints) -> int:
    return copy_lines(state.waterfalls[slot], state.lengths[slot], lines)


learn_call.register(FixedWaterfalls, ignore_call)
learn_ending.register(FixedWaterfalls, ignore_ending)
