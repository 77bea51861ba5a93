"""The paper's Exp²: explore at random for n0 requests, then play the oracle's waterfall for ever."""

from typing import Any, NamedTuple

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.errors import InputError
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL, copy_lines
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
)
from wfstream.oracles.base import solve
from wfstream.streams import next_uniform


class Exp2(NamedTuple):
    """The state of Exp²."""

    counts: Counts
    n0: int
    stream: Ints
    order: Ints  # [buyers] working space
    chosen: Ints  # [slots, lines, 2]
    lengths: Ints  # [slots] -1 until the waterfall is chosen
    means: Floats  # `demand.accept` as one row
    demand: Demand
    oracle: Any


def exp2(inputs: Inputs, *, n0: int = 500) -> Parts:
    """The paper's baseline: random waterfalls for n0 requests, and then the oracle's choice."""
    if not 0 <= n0 <= caps.REQUESTS:
        raise InputError(f"n0 is {n0}", f"Give a number of requests, from 0 to {caps.REQUESTS:,}.")
    counts = empty_counts(inputs.setting)
    demand = believed_demand(inputs.setting)
    oracle, solver = make_oracle(inputs.oracle, demand)
    slots = len(counts.clock)
    state = Exp2(
        counts=counts,
        n0=n0,
        stream=np.array([int(inputs.rng.bit_generator.random_raw()) >> 1, 0]),
        order=np.arange(len(demand.keep)),
        chosen=np.zeros((slots, demand.max_lines, 2), np.int64),
        lengths=np.full(slots, -1),
        means=demand.accept.reshape(-1),
        demand=demand,
        oracle=oracle,
    )

    def after_restore() -> None:
        check_counts(counts)
        state.lengths.fill(-1)

    return Parts(state, memory_of(counts) | {"stream": state.stream}, after_restore, solver=solver)


@propose.register(Exp2)
@inline_kernel
def _propose(state: Exp2, slot: int, features: Floats, lines: Ints) -> int:
    state.counts.clock[slot] += 1
    if state.counts.clock[slot] <= state.n0:
        return _explore(state.stream, state.order, state.counts.levels, state.demand.max_lines, lines)
    if state.lengths[slot] < 0:
        for item in range(len(state.means)):
            state.means[item] = state.counts.accepts[slot, item] / max(state.counts.offers[slot, item], 1)
        state.lengths[slot] = solve(state.oracle, state.demand, state.chosen[slot])
    return copy_lines(state.chosen[slot], state.lengths[slot], lines)


@kernel
def _explore(stream: Ints, order: Ints, levels: int, count: int, lines: Ints) -> int:
    """Give random prices to the first `count` buyers of a Fisher-Yates shuffle."""
    for buyer in range(len(order)):
        order[buyer] = buyer
    for at in range(count):
        pick = at + int(next_uniform(stream) * (len(order) - at))
        order[at], order[pick] = order[pick], order[at]
        lines[at, BUYER], lines[at, LEVEL] = order[at], int(next_uniform(stream) * levels)
    return count


@learn_call.register(Exp2)
@inline_kernel
def _learn(state: Exp2, call: Call) -> None:
    if state.counts.clock[call.slot] <= state.n0:
        count_answer(state.counts, call, call.level)


learn_ending.register(Exp2, ignore_ending)
