"""The paper's Exp²: explore at random for n0 requests, then play the oracle's waterfall for ever."""

from typing import Any, NamedTuple

import numpy as np

from wfstream import caps
from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.errors import InputError
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL, copy_lines
from wfstream.kernels.protocol import ACCEPTED, ignore_request, learn_call, learn_request, propose
from wfstream.learners import counts as counting
from wfstream.learners.base import Setting
from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.counts import Counts
from wfstream.oracles.base import solve
from wfstream.streams import next_uniform


class Exp2(NamedTuple):
    counts: Counts
    n0: int
    stream: Ints
    order: Ints  # [buyers] working space
    chosen: Ints  # [slots, lines, 2]
    lengths: Ints  # [slots] -1 until the waterfall is chosen
    means: Floats  # `demand.accept` as one row
    demand: Demand
    oracle: Any


def exp2(setting: Setting, rng: np.random.Generator, oracle: str, *, n0: int = 500) -> BuiltinLearner:
    """The paper's baseline: random waterfalls for n0 requests, and then the oracle's choice."""
    if not 0 <= n0 <= caps.REQUESTS:
        raise InputError(f"n0 is {n0}", f"Give a number of requests, from 0 to {caps.REQUESTS:,}.")
    counts, demand = counting.empty_counts(setting), counting.believed_demand(setting)
    stream = np.array([int(rng.bit_generator.random_raw()) >> 1, 0])
    order, lengths = np.arange(len(setting.buyers)), np.full(len(setting.slots), -1)
    chosen = np.zeros((len(lengths), demand.max_lines, 2), np.int64)

    def restored() -> None:
        counting.check_counts(counts)
        lengths.fill(-1)

    compiled, solver = counting.make_oracle(oracle, demand)
    state = Exp2(counts, n0, stream, order, chosen, lengths, demand.accept.reshape(-1), demand, compiled)
    memory = counting.counts_memory(counts) | {"stream": stream}
    return BuiltinLearner(setting, state, memory, restored=restored, solver=solver)


@propose.register(Exp2)
@inline_kernel
def _propose(state: Exp2, slot: int, lines: Ints) -> int:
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
    """Random prices for the first `count` buyers of a Fisher-Yates shuffle."""
    for buyer in range(len(order)):
        order[buyer] = buyer
    for at in range(count):
        pick = at + int(next_uniform(stream) * (len(order) - at))
        order[at], order[pick] = order[pick], order[at]
        lines[at, BUYER], lines[at, LEVEL] = order[at], int(next_uniform(stream) * levels)
    return count


@learn_call.register(Exp2)
@inline_kernel
def _learn(state: Exp2, slot: int, buyer: int, level: int, ceiling: int, outcome: int, wait: float) -> None:
    if state.counts.clock[slot] <= state.n0:
        item = buyer * state.counts.levels + level
        state.counts.offers[slot, item] += 1
        state.counts.accepts[slot, item] += outcome == ACCEPTED


learn_request.register(Exp2, ignore_request)
