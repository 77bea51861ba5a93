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
from wfstream.kernels.protocol import Call, ignore_ending, learn_call, learn_ending, propose
from wfstream.learners.builtin import Inputs, Parts
from wfstream.learners.counts import (
    Counts,
    believed_demand,
    check_counts,
    count_answer,
    empty_counts,
    make_oracle,
    memory_of,
    start_request,
)
from wfstream.oracles.base import solve

_OUTDATED = -1.0  # in place of a bound


class KlUcb(NamedTuple):
    """The state of WaterfallUCB1 with KL-UCB's bounds."""

    counts: Counts
    known: Floats  # [slots, items] U(e) for `divergences`, or _OUTDATED
    divergences: Floats  # [slots] the right side, log t, when last rounded
    bounds: Floats  # `demand.accept` as one row
    demand: Demand
    oracle: Any


def klucb(inputs: Inputs) -> Parts:
    """WaterfallUCB1 with KL-UCB's tighter confidence bounds."""
    counts = empty_counts(inputs.setting)
    demand = believed_demand(inputs.setting)
    oracle, solver = make_oracle(inputs.oracle, demand)
    state = KlUcb(
        counts=counts,
        known=np.full(counts.offers.shape, _OUTDATED),
        divergences=np.zeros(len(counts.clock)),
        bounds=demand.accept.reshape(-1),
        demand=demand,
        oracle=oracle,
    )

    def after_restore() -> None:
        check_counts(counts)
        state.known.fill(_OUTDATED)

    return Parts(state, memory_of(counts), after_restore, solver=solver)


@propose.register(KlUcb)
@inline_kernel
def _propose(state: KlUcb, slot: int, features: Floats, lines: Ints) -> int:
    met = state.counts.clock[slot]
    if start_request(state.counts.clock, slot, len(state.bounds), state.counts.levels, lines):
        return 1
    divergence = math.ceil(100 * math.log(max(met, 2))) / 100
    if divergence != state.divergences[slot]:
        state.divergences[slot] = divergence
        for item in range(len(state.bounds)):
            state.known[slot, item] = _OUTDATED
    _fill_bounds(state.counts, slot, divergence, state.known[slot], state.bounds)
    return solve(state.oracle, state.demand, lines)  # type: ignore[no-any-return]


@kernel
def _fill_bounds(counts: Counts, slot: int, divergence: float, known: Floats, bounds: Floats) -> None:
    for item in range(len(bounds)):
        if known[item] == _OUTDATED:
            known[item] = kl_bound(counts.accepts[slot, item], counts.offers[slot, item], divergence)
        bounds[item] = known[item]


@kernel
def kl_bound(accepts: int, offers: int, divergence: float) -> float:
    """Return the largest q with offers x KL(accepts / offers, q) <= divergence.

    Newton's method starts above the root of this convex function, and so never overshoots.
    """
    if accepts == offers:
        return 1.0
    mean = accepts / offers
    entropy = -(1 - mean) * math.log(1 - mean) - (mean * math.log(mean) if accepts else 0.0)
    target = divergence / offers + entropy
    bound = min(mean + math.sqrt(divergence / offers / 2), 1 - math.exp(-target / (1 - mean)))
    while bound < 1.0:
        excess = -mean * math.log(bound) - (1 - mean) * math.log(1 - bound) - target
        step = excess * bound * (1 - bound) / (bound - mean)
        if not step > 1e-9:
            break
        bound -= step
    return bound


@learn_call.register(KlUcb)
@inline_kernel
def _learn(state: KlUcb, call: Call) -> None:
    state.known[call.slot, count_answer(state.counts, call, call.level)] = _OUTDATED


learn_ending.register(KlUcb, ignore_ending)
