"""WaterfallUCB1, Algorithm 3 of the paper: the oracle's waterfall for optimistic acceptance probabilities.

An item e has the bound U(e) = min(1, w(e) + sqrt(1.5 log(t - 1) / T(e))), where w is its mean and T its
count. An offer that is not accepted in time is a miss.

With the greedy oracle, the choice is cached while it cannot have changed, which alters no choice. Between
answers, bounds only grow with the radius. So through a window of requests, a buyer keeps its price for as
long as that price's score at the window's first radius beats every other's at its last.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import as_index, inline_kernel
from wfstream.kernels.lines import copy_lines
from wfstream.kernels.protocol import (
    ACCEPTED,
    REJECTED,
    Call,
    ignore_ending,
    learn_call,
    learn_ending,
    propose,
)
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
from wfstream.oracles.base import rank_by_price, relative_prices, solve

_LONGEST_WINDOW = 128  # a longer one would save little, and leave more prices in doubt


class GreedyCache(NamedTuple):
    """The greedy oracle's last choice in each slot, and what shows that it still holds."""

    window_end: Ints  # [slots] the request count at which the window closes
    first_radius: Floats  # [slots]
    last_radius: Floats  # [slots]
    stale: Ints  # [slots] whether any buyer's price might have changed
    levels: Ints  # [slots, buyers] the chosen price of each buyer
    runner_up: Floats  # [slots, buyers] the most that another price can score in the window
    waterfalls: Ints  # [slots, buyers, 2]
    prices: Floats  # [M] as the greedy oracle compares them


class Ucb(NamedTuple):
    """The state of WaterfallUCB1."""

    counts: Counts
    mean: Floats  # [slots, items] w(e), and 1 until the first answer
    width: Floats  # [slots, items] 1 / sqrt(T(e))
    bounds: Floats  # [items] U(e): `demand.accept` as one row
    spread: bool
    demand: Demand
    oracle: Any
    cached: bool
    cache: GreedyCache


def ucb(inputs: Inputs, *, spread: bool = False) -> Parts:
    """The paper's WaterfallUCB1. With spread, an answer also counts at the prices that it implies."""
    counts = empty_counts(inputs.setting)
    demand = believed_demand(inputs.setting)
    oracle, solver = make_oracle(inputs.oracle, demand)
    state = Ucb(
        counts=counts,
        mean=np.ones(counts.offers.shape),
        width=np.zeros(counts.offers.shape),
        bounds=demand.accept.reshape(-1),
        spread=spread,
        demand=demand,
        oracle=oracle,
        cached=inputs.oracle == "greedy" and not spread and demand.max_lines == len(demand.keep),
        cache=_empty_cache(len(counts.clock), demand),
    )

    def after_restore() -> None:
        check_counts(counts)
        offers = np.maximum(counts.offers, 1)
        state.mean[...] = np.where(counts.offers > 0, counts.accepts / offers, 1.0)
        state.width[...] = 1 / np.sqrt(offers)
        state.cache.window_end.fill(0)

    return Parts(state, memory_of(counts), after_restore, solver=solver)


@propose.register(Ucb)
@inline_kernel
def _propose(state: Ucb, slot: int, features: Floats, lines: Ints) -> int:
    met = state.counts.clock[slot]  # the paper's t - 1
    if start_request(state.counts.clock, slot, len(state.bounds), state.counts.levels, lines):
        return 1
    if state.cached:
        if state.cache.stale[slot] or met >= state.cache.window_end[slot]:
            _refresh_cache(state, slot, met)
        return copy_lines(state.cache.waterfalls[slot], state.demand.max_lines, lines)
    _fill_bounds(state.mean[slot], state.width[slot], met, state.bounds)
    return solve(state.oracle, state.demand, lines)  # type: ignore[no-any-return]


@inline_kernel
def _fill_bounds(mean: Floats, width: Floats, met: int, bounds: Floats) -> None:
    radius = radius_at(met)
    for item in range(len(bounds)):
        bounds[item] = upper_bound(mean[item], width[item], radius)


@inline_kernel
def radius_at(met: int) -> float:
    """Return the part of the confidence radius that all items share, after so many requests."""
    return math.sqrt(1.5 * math.log(max(met, 1)))


@inline_kernel
def upper_bound(mean: float, width: float, radius: float) -> float:
    """Return the paper's U(e)."""
    bound = mean + radius * width
    return bound if bound < 1.0 else 1.0


@learn_call.register(Ucb)
@inline_kernel
def _learn(state: Ucb, call: Call) -> None:
    if state.cached:
        _count(state, call, call.level)
        if call.level != state.cache.levels[call.slot, call.buyer]:
            state.cache.runner_up[call.slot, call.buyer] = np.inf
        if not _price_holds(state, call.slot, call.buyer):
            state.cache.stale[call.slot] = 1
        return
    lowest = 0 if state.spread and call.outcome == ACCEPTED else call.level
    highest = state.counts.levels - 1 if state.spread and call.outcome == REJECTED else call.level
    for level in range(lowest, highest + 1):
        _count(state, call, level)


@inline_kernel
def _count(state: Ucb, call: Call, level: int) -> None:
    item = count_answer(state.counts, call, level)
    offers = state.counts.offers[call.slot, item]
    state.mean[call.slot, item] = state.counts.accepts[call.slot, item] / offers
    state.width[call.slot, item] = 1 / math.sqrt(offers)


learn_ending.register(Ucb, ignore_ending)


def _empty_cache(slots: int, demand: Demand) -> GreedyCache:
    buyers = len(demand.keep)
    return GreedyCache(
        window_end=np.zeros(slots, np.int64),
        first_radius=np.zeros(slots),
        last_radius=np.zeros(slots),
        stale=np.zeros(slots, np.int64),
        levels=np.zeros((slots, buyers), np.int64),
        runner_up=np.zeros((slots, buyers)),
        waterfalls=np.zeros((slots, buyers, 2), np.int64),
        prices=relative_prices(demand),
    )


@inline_kernel
def _refresh_cache(state: Ucb, slot: int, met: int) -> None:
    """Choose again for each buyer whose price might have changed, in a new window if the last has closed."""
    cache = state.cache
    buyers = cache.levels.shape[1]
    levels = len(cache.prices)
    radius = radius_at(met)
    if met >= cache.window_end[slot]:
        cache.window_end[slot] = met + 1 + min(met // 512, _LONGEST_WINDOW)
        cache.first_radius[slot] = radius
        cache.last_radius[slot] = radius_at(cache.window_end[slot])
        for buyer in range(buyers):
            cache.runner_up[slot, buyer] = np.inf
    cache.stale[slot] = 0
    for buyer in range(buyers):
        if not _price_holds(state, slot, buyer):
            items = slice(buyer * levels, (buyer + 1) * levels)
            cache.levels[slot, buyer], cache.runner_up[slot, buyer] = _best_price(
                state.mean[slot, items],
                state.width[slot, items],
                cache.prices,
                radius,
                cache.last_radius[slot],
            )
            cache.stale[slot] |= not _price_holds(state, slot, buyer)
    # Every buyer has a line here, so no score decides who is left out.
    rank_by_price(cache.levels[slot], cache.runner_up[slot], buyers, cache.waterfalls[slot])


@inline_kernel
def _best_price(
    mean: Floats, width: Floats, prices: Floats, radius: float, last_radius: float
) -> tuple[int, float]:
    """Return one buyer's greedy level, and the most that any other scores at the last radius."""
    best = 0
    best_score = best_last_score = runner_up = -1.0
    for level in range(len(prices)):
        score = upper_bound(mean[level], width[level], radius) * prices[level]
        last_score = upper_bound(mean[level], width[level], last_radius) * prices[level]
        runner_up = max(runner_up, best_last_score if score > best_score else last_score)
        if score > best_score:
            best = level
            best_score = score
            best_last_score = last_score
    return best, runner_up


@inline_kernel
def _price_holds(state: Ucb, slot: int, buyer: int) -> bool:
    """Say whether a buyer's cached price is sure to be its best throughout the window."""
    cache = state.cache
    level = as_index(cache.levels[slot, buyer])
    item = as_index(buyer * state.counts.levels + level)
    least = upper_bound(state.mean[slot, item], state.width[slot, item], cache.first_radius[slot])
    return least * cache.prices[level] > cache.runner_up[slot, buyer]  # type: ignore[no-any-return]
