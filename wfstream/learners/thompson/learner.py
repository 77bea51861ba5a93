"""The learner's state and its three kernels. A slot keeps its waterfall until there is news."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstream.arrays import Floats, Ints, Record, Records
from wfstream.demand.table import Demand, plain_demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL, empty_lines
from wfstream.kernels.pointers import call_linked, link
from wfstream.kernels.protocol import ACCEPTED, REJECTED, Call, Ending, learn_call, learn_ending, propose
from wfstream.learners.base import Setting
from wfstream.learners.builtin import Inputs, Parts
from wfstream.learners.thompson.beliefs import count_answer, update_beliefs
from wfstream.learners.thompson.bids import Bids, count_bid, empty_bids, fill_bids
from wfstream.learners.thompson.grid import Grid, grid_for
from wfstream.learners.thompson.latency import count_wait, fill_timing
from wfstream.learners.thompson.posterior import Posterior, empty_posterior, infer
from wfstream.learners.thompson.records import ACCOUNT, CELL, SLOT, TRAFFIC, count_sale, fields, show_rate
from wfstream.learners.thompson.shifts import ODDS_FACTORS, forget, has_shifted
from wfstream.oracles.base import relative_prices
from wfstream.oracles.local_search import Search, explore, search
from wfstream.streams import next_uniform

# Without news, a waterfall and a posterior last until the slot's requests have grown by these shares.
_PLAN_LIFE = 0.05
_POSTERIOR_LIFE = 0.3
# A search climbs from the slot's last waterfall. Only some pay for the kicks that escape a local optimum.
_KICKED_SHARE = 1 / 8
_MANY_OPEN = 16  # with more requests open than this, news comes too late to stop a bad waterfall
# Where the calls are another policy's, as in a log, a proposal is advice: exploring would teach nothing.
_MOST_OFF_POLICY = 0.2
_RECENT_CALLS = 200
_SEARCH_STEPS = 10**7  # a search that runs out of them goes on at the slot's next plan
_SHARES = "cell.mean", "cell.hope", "slot.unheeded"  # the stored keys whose values are at most 1


class Thompson(NamedTuple):
    """The state of the learner, over K buyers and M price levels."""

    cells: Records  # [slots, K, M]
    accounts: Records  # [slots, K]
    slots: Records
    traffic: Records  # [1]
    shift_ratios: Floats  # [slots, K, tests]
    waterfalls: Ints  # [slots, capacity, 2]
    stream: Ints
    grid: Grid
    bids: Bids
    top_price: float
    has_bidders: bool
    posterior: Posterior
    demand: Demand  # in shares of the top price
    search: Search
    infer: Any  # two linked kernels
    explore: Any


def thompson(inputs: Inputs) -> Parts:
    """Our best learner: Bayesian over monotone demand. It follows shifts, and shares across slots.

    Despite its name it draws no Thompson samples: it plans on optimistic values of its posterior.
    """
    state = _new_state(inputs.setting, inputs.rng)
    return Parts(state, _memory_of(state), after_restore=lambda: _check_memory(state))


def _new_state(setting: Setting, rng: np.random.Generator) -> Thompson:
    grid = grid_for(len(setting.prices))
    prices = np.array(setting.prices)[grid.offered]
    slots = len(setting.slots)
    buyers = len(setting.buyers)
    levels = len(prices)
    keep = np.array([1.0 - setting.fees.get(buyer, 0.0) for buyer in setting.buyers])
    demand = plain_demand(prices, np.ones((buyers, levels)), setting.limits)
    demand = demand._replace(prices=relative_prices(demand), keep=keep)
    posterior = empty_posterior(demand.prices)
    oracle = search(demand, effort=_SEARCH_STEPS)
    return Thompson(
        cells=np.zeros((slots, buyers, levels), CELL),
        accounts=np.zeros((slots, buyers), ACCOUNT),
        slots=np.zeros(slots, SLOT),
        traffic=np.zeros(1, TRAFFIC),
        shift_ratios=np.zeros((slots, buyers, len(ODDS_FACTORS))),
        waterfalls=np.zeros((slots, demand.max_lines, 2), np.int64),
        stream=np.array([rng.bit_generator.random_raw() >> 1, 0], np.int64),
        grid=grid,
        bids=empty_bids(np.outer(keep, prices), slots, bool(setting.bidders)),
        top_price=float(prices[-1] or 1.0),
        has_bidders=bool(setting.bidders),
        posterior=posterior,
        demand=demand,
        search=oracle,
        infer=link(infer, posterior),
        explore=link(explore, oracle, demand, empty_lines(1), 0, 0),
    )


def _memory_of(state: Thompson) -> dict[str, NDArray[Any]]:
    return {
        **fields("cell", state.cells),
        **fields("buyer", state.accounts),
        **fields("slot", state.slots),
        **fields("traffic", state.traffic),
        "bid.counts": state.bids.counts,
        "bid.sums": state.bids.sums,
        "shift_ratios": state.shift_ratios,
        "waterfalls": state.waterfalls,
        "stream": state.stream,
    }


def _check_memory(state: Thompson) -> None:
    """Refuse whatever could lead a kernel astray, since they check no index."""
    for name, array in _memory_of(state).items():
        if name != "stream" and ((array < 0) | (array > (1.0 + 1e-9 if name in _SHARES else 1e18))).any():
            raise ValueError(f"{name} is out of range")
    for waterfall, length in zip(state.waterfalls, state.slots["length"], strict=True):
        lines = waterfall[:length]
        if (
            len(np.unique(lines, axis=0)) != length
            or (lines >= state.cells.shape[1:]).any()
            or (np.bincount(lines[:, BUYER]) > state.demand.max_per_buyer).any()
        ):
            raise ValueError("a waterfall is not valid")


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
    """Bring a slot's beliefs up to date, search for its waterfall, and set when that expires."""
    record = state.slots[slot]
    traffic = state.traffic[0]
    demand = state.demand
    clock = record["clock"]
    open_requests = traffic["open"]
    on_policy = record["off_policy"] < _MOST_OFF_POLICY
    for buyer in range(len(demand.keep)):
        account = state.accounts[slot, buyer]
        if clock >= account["review"]:
            update_beliefs(state.infer, state.posterior, state.cells, slot, buyer, clock)
            account["review"] = clock + 2 + int(_POSTERIOR_LIFE * clock)
        _fill_curve(state.cells[slot, buyer], open_requests, on_policy, state.stream, demand.accept[0, buyer])
        fill_timing(demand, buyer, account, traffic, clock)
        demand.payout[buyer] = demand.keep[buyer] * show_rate(account)
    if state.has_bidders:
        fill_bids(demand, state.bids, slot, record)
    kicks = state.search.kicks if next_uniform(state.stream) < _KICKED_SHARE else 0
    start = state.waterfalls[slot], record["length"]
    record["length"] = call_linked(state.explore, (state.search, demand, *start, kicks))
    life = 1 + int(_PLAN_LIFE * clock)
    record["expiry"] = clock + (
        min(life, _MANY_OPEN + open_requests // 64) if open_requests > _MANY_OPEN else life
    )


@inline_kernel
def _fill_curve(curve: Records, open_requests: int, on_policy: bool, stream: Ints, accept: Floats) -> None:
    """Give each price its optimistic value or mean, at odds that keep its open calls near `calls_left`."""
    least = 0.0
    for level in range(len(curve) - 1, -1, -1):
        cell = curve[level]
        optimistic = on_policy and (
            open_requests <= _MANY_OPEN
            or next_uniform(stream) * open_requests < _MANY_OPEN + cell["calls_left"]
        )
        accept[level] = least = max(least, cell["optimistic"] if optimistic else cell["mean"])


@learn_call.register(Thompson)
@inline_kernel
def _learn_call(state: Thompson, call: Call) -> None:
    slot = call.slot
    buyer = call.buyer
    account = state.accounts[slot, buyer]
    curve = state.cells[slot, buyer]
    level = state.grid.nearest[call.level]
    ceiling = state.grid.nearest[call.ceiling]
    accepted = call.outcome == ACCEPTED
    _count_off_policy(state.slots[slot], state.waterfalls[slot], buyer, level)
    count_wait(account, state.traffic[0], call.outcome, call.wait)
    news = 1.0 / (1.0 + 0.1 * account["calls"])  # a call without an answer tells only of the buyer's timing
    # An answer at or above the ceiling was known beforehand.
    if level < ceiling and (accepted or call.outcome == REJECTED):
        if has_shifted(state.shift_ratios[slot, buyer], curve, level, ceiling, accepted):
            forget(state.shift_ratios[slot], state.cells[slot], state.accounts[slot], buyer, level)
        count_answer(curve, level, ceiling, accepted)
        news = 1.0
    curve[level]["calls_left"] = max(curve[level]["calls_left"] - news, 0.0)
    if curve[level]["calls_left"] == 0.0:
        account["review"] = state.slots[slot]["expiry"] = 0


@inline_kernel
def _count_off_policy(record: Record, waterfall: Ints, buyer: int, level: int) -> None:
    """Update the share of recent calls that were not lines of the slot's own waterfall."""
    at = 0
    while at < record["length"] and (waterfall[at, BUYER] != buyer or waterfall[at, LEVEL] != level):
        at += 1
    record["off_policy"] += ((at == record["length"]) - record["off_policy"]) * (1 / _RECENT_CALLS)


@learn_ending.register(Thompson)
@inline_kernel
def _learn_ending(state: Thompson, ending: Ending) -> None:
    slot = ending.slot
    winner = ending.winner
    state.traffic[0]["open"] = max(state.traffic[0]["open"] - 1, 0)
    if state.has_bidders:
        count_bid(state.bids, slot, ending.best_bid, ending.best_bid / state.top_price)
    if winner >= len(state.demand.keep):
        count_sale(state.slots[slot], ending.best_bid, ending.reward)
    elif winner >= 0:
        count_sale(state.accounts[slot, winner], ending.price * state.demand.keep[winner], ending.reward)
