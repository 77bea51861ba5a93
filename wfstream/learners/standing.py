"""Saves `ucb-greedy` from choosing again while its choice cannot have changed. It alters no choice.

Between answers, bounds only grow with the radius. So through a stretch of requests, a buyer keeps its
price for as long as that price's score at the stretch's first radius beats every other's at its last.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.kernels.jit import as_index, inline_kernel
from wfstream.kernels.lines import copy_lines
from wfstream.kernels.protocol import ignore_request, learn_call, learn_request, propose
from wfstream.learners.counts import offer_one_item
from wfstream.learners.ucb import Ucb, count_answer, radius_at, upper_bound
from wfstream.oracles.base import rank_by_price

_LONGEST_STRETCH = 128  # a longer one would save little, and leave more prices in doubt


class Standing(NamedTuple):
    ucb: Ucb
    stretch_ends: Ints  # [slots]
    radii: Floats  # [slots, 2] the stretch's first and last
    in_doubt: Ints  # [slots] whether any buyer's price might have changed
    levels: Ints  # [slots, buyers]
    rivals: Floats  # [slots, buyers] the most that another price can score in the stretch
    waterfalls: Ints  # [slots, buyers, 2]


def standing(ucb: Ucb) -> Standing:
    slots, buyers = len(ucb.mean), len(ucb.demand.keep)
    ends, doubt, levels, waterfalls = (
        np.zeros(shape, np.int64) for shape in (slots, slots, (slots, buyers), (slots, buyers, 2))
    )
    return Standing(ucb, ends, np.zeros((slots, 2)), doubt, levels, np.zeros((slots, buyers)), waterfalls)


@propose.register(Standing)
@inline_kernel
def _propose(state: Standing, slot: int, lines: Ints) -> int:
    counts = state.ucb.counts
    met = counts.clock[slot]
    counts.clock[slot] = met + 1
    if met < len(state.ucb.bounds):
        return offer_one_item(met, counts.levels, lines)
    if state.in_doubt[slot] or met >= state.stretch_ends[slot]:
        _choose(state, slot, met)
    return copy_lines(state.waterfalls[slot], state.levels.shape[1], lines)


@inline_kernel
def _choose(state: Standing, slot: int, met: int) -> None:
    ucb, radius, prices = state.ucb, radius_at(met), state.ucb.oracle.prices
    if met >= state.stretch_ends[slot]:
        state.stretch_ends[slot] = met + 1 + min(met // 512, _LONGEST_STRETCH)
        state.radii[slot, 0], state.radii[slot, 1] = radius, radius_at(state.stretch_ends[slot])
        for buyer in range(state.levels.shape[1]):
            state.rivals[slot, buyer] = np.inf
    state.in_doubt[slot] = 0
    for buyer in range(state.levels.shape[1]):
        if not _leads(state, slot, buyer):
            items = slice(buyer * len(prices), (buyer + 1) * len(prices))
            state.levels[slot, buyer], state.rivals[slot, buyer] = _leader(
                ucb.mean[slot, items], ucb.width[slot, items], prices, radius, state.radii[slot, 1]
            )
            state.in_doubt[slot] |= not _leads(state, slot, buyer)
    rank_by_price(state.levels[slot], ucb.oracle.scores, state.levels.shape[1], state.waterfalls[slot])


@inline_kernel
def _leader(
    mean: Floats, width: Floats, prices: Floats, radius: float, last_radius: float
) -> tuple[int, float]:
    """The greedy oracle's level for one buyer, and the most that any other scores at the last radius."""
    best, best_score, best_later, rival = 0, -1.0, -1.0, -1.0
    for level in range(len(prices)):
        score = upper_bound(mean[level], width[level], radius) * prices[level]
        later = upper_bound(mean[level], width[level], last_radius) * prices[level]
        rival = max(rival, best_later if score > best_score else later)
        if score > best_score:
            best, best_score, best_later = level, score, later
    return best, rival


@inline_kernel
def _leads(state: Standing, slot: int, buyer: int) -> bool:
    ucb, level = state.ucb, as_index(state.levels[slot, buyer])
    item = as_index(buyer * ucb.counts.levels + level)
    least = upper_bound(ucb.mean[slot, item], ucb.width[slot, item], state.radii[slot, 0])
    return least * ucb.oracle.prices[level] > state.rivals[slot, buyer]  # type: ignore[no-any-return]


@learn_call.register(Standing)
@inline_kernel
def _learn(
    state: Standing, slot: int, buyer: int, level: int, ceiling: int, outcome: int, wait: float
) -> None:
    count_answer(state.ucb, slot, buyer, level, outcome)
    if level != state.levels[slot, buyer]:
        state.rivals[slot, buyer] = np.inf
    if not _leads(state, slot, buyer):
        state.in_doubt[slot] = 1


learn_request.register(Standing, ignore_request)
