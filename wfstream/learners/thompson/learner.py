"""The learner's three kernels. A slot keeps its waterfall until there is news."""

import numpy as np

from wfstream.jit import Floats, Ints, inline_kernel, kernel
from wfstream.learners.base import Setting
from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.kernels import ACCEPTED, REJECTED, learn_call, learn_request, propose
from wfstream.learners.thompson.beliefs import count_answer, update_beliefs
from wfstream.learners.thompson.bids import count_bid, fill_bids
from wfstream.learners.thompson.linking import call_at
from wfstream.learners.thompson.records import (
    Record,
    Records,
    count_sale,
    show_rate,
)
from wfstream.learners.thompson.shifts import forget, has_shifted
from wfstream.learners.thompson.state import Thompson, check_memory, memory_of, new_state
from wfstream.learners.thompson.waiting import count_wait, fill_timing
from wfstream.oracles.demand import BUYER, LEVEL
from wfstream.streams import next_uniform

# Without news, a waterfall and a posterior last until the slot's requests have grown by these shares.
_PLAN_LIFE, _POSTERIOR_LIFE = 0.05, 0.3
# A search climbs from the slot's last waterfall. Only some pay for the kicks that escape a local optimum.
_KICKED_SHARE = 1 / 8
_CROWD = 16  # with more requests open than this, news comes too late to stop a bad waterfall
# Where the calls are another policy's, as in a log, a proposal is advice: exploring would teach nothing.
_MOST_UNHEEDED, _RECENT_CALLS = 0.2, 200


def thompson(setting: Setting, rng: np.random.Generator) -> BuiltinLearner:
    """Our best learner: Bayesian over monotone demand. It follows shifts, and shares across slots."""
    state = new_state(setting, rng)
    return BuiltinLearner(setting, state, memory_of(state), restored=lambda: check_memory(state))


@propose.register(Thompson)
@inline_kernel
def _propose(state: Thompson, slot: int, lines: Ints) -> int:
    record = state.slots[slot]
    if record["clock"] >= record["expiry"]:
        _plan(state, slot)
    record["clock"] += 1
    state.traffic[0]["open"] += 1
    length: int = record["length"]
    for at in range(length):
        lines[at, BUYER] = state.waterfalls[slot, at, BUYER]
        lines[at, LEVEL] = state.grid.offered[state.waterfalls[slot, at, LEVEL]]
    return length


@kernel
def _plan(state: Thompson, slot: int) -> None:
    record, traffic, demand = state.slots[slot], state.traffic[0], state.demand
    clock, crowd = record["clock"], traffic["open"]
    heeded = record["unheeded"] < _MOST_UNHEEDED
    for buyer in range(len(demand.keep)):
        account = state.accounts[slot, buyer]
        if clock >= account["review"]:
            update_beliefs(state.infer, state.posterior, state.cells, slot, buyer, clock)
            account["review"] = clock + 2 + int(_POSTERIOR_LIFE * clock)
        _draw_curve(state.cells[slot, buyer], crowd, heeded, state.stream, demand.accept[0, buyer])
        fill_timing(demand, buyer, account, traffic, clock)
        demand.payout[buyer] = demand.keep[buyer] * show_rate(account)
    if state.has_bidders:
        fill_bids(demand, state.bids, slot, record)
    kicks = state.search.kicks if next_uniform(state.stream) < _KICKED_SHARE else 0
    start = state.waterfalls[slot], record["length"]
    record["length"] = call_at(state.explore, (state.search, demand, *start, kicks))
    life = 1 + int(_PLAN_LIFE * clock)
    record["expiry"] = clock + (min(life, _CROWD + crowd // 64) if crowd > _CROWD else life)


@inline_kernel
def _draw_curve(curve: Records, crowd: int, heeded: bool, stream: Ints, accept: Floats) -> None:
    """Each price's optimistic value or its mean, at odds that keep its open calls near its budget."""
    least = 0.0
    for level in range(len(curve) - 1, -1, -1):
        cell = curve[level]
        hopeful = heeded and (crowd <= _CROWD or next_uniform(stream) * crowd < _CROWD + cell["budget"])
        accept[level] = least = max(least, cell["hope"] if hopeful else cell["mean"])


@learn_call.register(Thompson)
@inline_kernel
def _learn_call(
    state: Thompson, slot: int, buyer: int, level: int, ceiling: int, outcome: int, wait: float
) -> None:
    account, curve = state.accounts[slot, buyer], state.cells[slot, buyer]
    level, ceiling = state.grid.nearest[level], state.grid.nearest[ceiling]
    _note_heed(state.slots[slot], state.waterfalls[slot], buyer, level)
    count_wait(account, state.traffic[0], outcome, wait)
    news = 1.0 / (1.0 + 0.1 * account["calls"])  # a call without an answer tells only of the buyer's timing
    # An answer at or above the ceiling was known beforehand.
    if level < ceiling and (outcome == ACCEPTED or outcome == REJECTED):  # noqa: SIM109
        if has_shifted(state.shift_ratios[slot, buyer], curve, level, ceiling, outcome == ACCEPTED):
            forget(state.shift_ratios[slot], state.cells[slot], state.accounts[slot], buyer, level)
        count_answer(curve, level, ceiling, outcome == ACCEPTED)
        news = 1.0
    curve[level]["budget"] = max(curve[level]["budget"] - news, 0.0)
    if curve[level]["budget"] == 0.0:
        account["review"] = state.slots[slot]["expiry"] = 0


@inline_kernel
def _note_heed(record: Record, waterfall: Ints, buyer: int, level: int) -> None:
    at = 0
    while at < record["length"] and (waterfall[at, BUYER] != buyer or waterfall[at, LEVEL] != level):
        at += 1
    record["unheeded"] += ((at == record["length"]) - record["unheeded"]) * (1 / _RECENT_CALLS)


@learn_request.register(Thompson)
@inline_kernel
def _learn_request(
    state: Thompson, slot: int, winner: int, price: float, reward: float, bid: float, wait: float
) -> None:
    state.traffic[0]["open"] = max(state.traffic[0]["open"] - 1, 0)
    if state.has_bidders:
        count_bid(state.bids, slot, bid, bid / state.top_price)
    if winner >= len(state.demand.keep):
        count_sale(state.slots[slot], bid, reward)
    elif winner >= 0:
        count_sale(state.accounts[slot, winner], price * state.demand.keep[winner], reward)
