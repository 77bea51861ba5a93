"""WaterfallUCB1, Algorithm 3 of the paper: the oracle's waterfall for optimistic acceptance probabilities.

An item e has the bound U(e) = min(1, w(e) + sqrt(1.5 log(t - 1) / T(e))), where w is its mean and T its
count. An offer that is not accepted in time is a miss.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import as_index, inline_kernel
from wfstream.kernels.protocol import ACCEPTED, REJECTED, ignore_request, learn_call, learn_request, propose
from wfstream.learners import counts as counting
from wfstream.learners.base import Setting
from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.counts import Counts, offer_one_item
from wfstream.oracles.base import solve


class Ucb(NamedTuple):
    counts: Counts
    mean: Floats  # w(e), and 1 until the first answer
    width: Floats  # 1 / sqrt(T(e))
    bounds: Floats  # U(e): `demand.accept` as one row
    spread: bool
    demand: Demand
    oracle: Any


def ucb(setting: Setting, rng: np.random.Generator, oracle: str, *, spread: bool = False) -> BuiltinLearner:
    """The paper's WaterfallUCB1. With spread, an answer also counts at the prices that it implies."""
    from wfstream.learners.standing import standing  # which builds on the kernels below

    counts, demand = counting.empty_counts(setting), counting.believed_demand(setting)
    mean, width = np.ones(counts.offers.shape), np.zeros(counts.offers.shape)

    compiled, solver = counting.make_oracle(oracle, demand)
    state = Ucb(counts, mean, width, demand.accept.reshape(-1), spread, demand, compiled)
    shortcut = (
        standing(state)
        if oracle == "greedy" and not spread and demand.max_lines == len(demand.keep)
        else None
    )

    def restored() -> None:
        counting.check_counts(counts)
        offers = np.maximum(counts.offers, 1)
        mean[...], width[...] = np.where(counts.offers > 0, counts.accepts / offers, 1.0), 1 / np.sqrt(offers)
        if shortcut:
            shortcut.stretch_ends.fill(0)

    memory = counting.counts_memory(counts)
    return BuiltinLearner(setting, shortcut or state, memory, restored=restored, solver=solver)


@propose.register(Ucb)
@inline_kernel
def _propose(state: Ucb, slot: int, lines: Ints) -> int:
    met = state.counts.clock[slot]
    state.counts.clock[slot] = met + 1
    if met < len(state.bounds):
        return offer_one_item(met, state.counts.levels, lines)
    _fill_bounds(state.mean[slot], state.width[slot], met, state.bounds)
    return solve(state.oracle, state.demand, lines)  # type: ignore[no-any-return]


@inline_kernel
def _fill_bounds(mean: Floats, width: Floats, met: int, bounds: Floats) -> None:
    radius = radius_at(met)
    for item in range(len(bounds)):
        bounds[item] = upper_bound(mean[item], width[item], radius)


@inline_kernel
def radius_at(met: int) -> float:
    return math.sqrt(1.5 * math.log(max(met, 1)))


@inline_kernel
def upper_bound(mean: float, width: float, radius: float) -> float:
    bound = mean + radius * width
    return bound if bound < 1.0 else 1.0


@learn_call.register(Ucb)
@inline_kernel
def _learn(state: Ucb, slot: int, buyer: int, level: int, ceiling: int, outcome: int, wait: float) -> None:
    lowest = 0 if state.spread and outcome == ACCEPTED else level
    highest = state.counts.levels - 1 if state.spread and outcome == REJECTED else level
    for implied in range(lowest, highest + 1):
        count_answer(state, slot, buyer, implied, outcome)


@inline_kernel
def count_answer(state: Ucb, slot: int, buyer: int, level: int, outcome: int) -> None:
    counts, item = state.counts, as_index(buyer * state.counts.levels + level)
    offers, accepts = counts.offers[slot, item] + 1, counts.accepts[slot, item] + (outcome == ACCEPTED)
    counts.offers[slot, item], counts.accepts[slot, item] = offers, accepts
    state.mean[slot, item], state.width[slot, item] = accepts / offers, 1 / math.sqrt(offers)


learn_request.register(Ucb, ignore_request)
