"""WaterfallUCB1 with the tighter bound of KL-UCB (Garivier and Cappé, 2011).

U(e) is the largest q with T(e) KL(w(e), q) <= log t. The right side moves in steps of 0.01, so that most
requests solve only for the items that were answered.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.protocol import ACCEPTED, ignore_request, learn_call, learn_request, propose
from wfstream.learners import counts as counting
from wfstream.learners.base import Setting
from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.counts import Counts, offer_one_item
from wfstream.oracles.base import solve


class KlUcb(NamedTuple):
    counts: Counts
    known: Floats  # [slots, items] U(e) under `budgets`, or -1 where an answer has outdated it
    budgets: Floats  # [slots]
    bounds: Floats  # `demand.accept` as one row
    demand: Demand
    oracle: Any


def klucb(setting: Setting, rng: np.random.Generator, oracle: str) -> BuiltinLearner:
    """WaterfallUCB1 with KL-UCB's tighter confidence bounds."""
    counts, demand = counting.empty_counts(setting), counting.believed_demand(setting)
    known = np.full(counts.offers.shape, -1.0)

    def restored() -> None:
        counting.check_counts(counts)
        known.fill(-1.0)

    compiled, solver = counting.make_oracle(oracle, demand)
    state = KlUcb(counts, known, np.zeros(len(known)), demand.accept.reshape(-1), demand, compiled)
    return BuiltinLearner(setting, state, counting.counts_memory(counts), restored=restored, solver=solver)


@propose.register(KlUcb)
@inline_kernel
def _propose(state: KlUcb, slot: int, lines: Ints) -> int:
    met = state.counts.clock[slot]
    state.counts.clock[slot] = met + 1
    if met < len(state.bounds):
        return offer_one_item(met, state.counts.levels, lines)
    budget = math.ceil(100 * math.log(max(met, 2))) / 100
    _fill_bounds(state.counts, slot, budget, budget != state.budgets[slot], state.known[slot], state.bounds)
    state.budgets[slot] = budget
    return solve(state.oracle, state.demand, lines)  # type: ignore[no-any-return]


@kernel
def _fill_bounds(
    counts: Counts, slot: int, budget: float, moved: bool, known: Floats, bounds: Floats
) -> None:
    for item in range(len(bounds)):
        if moved or known[item] < 0.0:
            known[item] = kl_bound(counts.accepts[slot, item], counts.offers[slot, item], budget)
        bounds[item] = known[item]


@kernel
def kl_bound(accepts: int, offers: int, budget: float) -> float:
    """Newton's method, started above the root of a convex function so that it never overshoots."""
    if accepts == offers:
        return 1.0
    mean = accepts / offers
    entropy = -(1 - mean) * math.log(1 - mean) - (mean * math.log(mean) if accepts else 0.0)
    target = budget / offers + entropy
    bound = min(mean + math.sqrt(budget / offers / 2), 1 - math.exp(-target / (1 - mean)))
    while bound < 1.0:
        excess = -mean * math.log(bound) - (1 - mean) * math.log(1 - bound) - target
        step = excess * bound * (1 - bound) / (bound - mean)
        if not step > 1e-9:
            break
        bound -= step
    return bound


@learn_call.register(KlUcb)
@inline_kernel
def _learn(state: KlUcb, slot: int, buyer: int, level: int, ceiling: int, outcome: int, wait: float) -> None:
    item = buyer * state.counts.levels + level
    state.counts.offers[slot, item] += 1
    state.counts.accepts[slot, item] += outcome == ACCEPTED
    state.known[slot, item] = -1.0


learn_request.register(KlUcb, ignore_request)
