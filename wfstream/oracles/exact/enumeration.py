"""The exact optimum of any small market: try every waterfall that a bound does not rule out."""

import math
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.reward import evaluate, evaluation_space
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL, empty_lines
from wfstream.oracles.base import NEGLIGIBLE, ZERO, solve
from wfstream.oracles.exact.structure import lines_beat_bids, nobody_leaves


class Enumeration(NamedTuple):
    items: Ints  # [N, 2] the lines that can pay, by falling reward
    ordered: bool  # whether only that order need be tried
    bounded: bool  # whether a line can only gain less, and never below 0, when more lines come before it
    steps: int  # the most that one call may take
    path: Ints  # [n + 1] the item at each depth
    trial: Ints  # [n, 2] the same as lines
    own: Ints  # [K] each buyer's number of them
    reward: Floats  # [n + 1, N] of the path so far and one more item, or -1 if that is not worth extending
    most: Floats  # [K] the greatest gain of one line of each buyer
    ceiling: Floats  # [n + 1, N] a bound on all extensions
    space: Floats


def enumeration(demand: Demand, steps: int) -> Enumeration:
    pay = np.outer(demand.payout, demand.prices)
    items = np.argwhere(pay > 0)[np.argsort(-pay[pay > 0], kind="stable")]
    buyers, depths = len(demand.keep), demand.max_lines + 1
    return Enumeration(
        items=np.ascontiguousarray(items),
        ordered=nobody_leaves(demand),
        bounded=_is_bounded(demand),
        steps=steps,
        path=np.zeros(depths, dtype=np.int64),
        trial=empty_lines(depths),
        own=np.zeros(buyers, dtype=np.int64),
        reward=np.zeros((depths, len(items))),
        most=np.zeros(buyers),
        ceiling=np.zeros((depths, len(items))),
        space=evaluation_space(demand, depths),
    )


def most_steps(demand: Demand) -> float:
    """The steps of an enumeration in which no bound helps."""
    levels = np.count_nonzero(demand.prices)
    depth = min(demand.max_lines, 40)  # whatever is longer is hopeless at this length too
    choices = [float(math.comb(int(levels), own)) for own in range(min(demand.max_per_buyer, depth) + 1)]
    sets = np.ones(1)
    for _ in demand.keep:
        sets = np.minimum(np.convolve(sets, choices)[: depth + 1], 1e100)
    ordered = nobody_leaves(demand)
    return math.fsum(
        ways * (1 if ordered else math.factorial(length)) * _cost.py_func(demand, length)  # type: ignore[attr-defined]
        for length, ways in enumerate(sets)
    )


def may_finish(demand: Demand, steps: int) -> bool:
    """Whether an enumeration has a fair chance within so many steps."""
    return most_steps(demand) <= steps * (300 if _is_bounded(demand) else 1)


def _is_bounded(demand: Demand) -> bool:
    return lines_beat_bids(demand) or not demand.displaced.any()


@inline_kernel
def _cost(demand: Demand, length: int) -> int:
    return 60 + len(demand.weight) * (20 + 20 * length * (length if demand.bids[0] > 0.0 else 1))


@solve.register(Enumeration)
@inline_kernel
def _solve(oracle: Enumeration, demand: Demand, lines: Ints) -> int:
    return enumerate_from(oracle, demand, lines, ZERO)[0]


@kernel
def enumerate_from(oracle: Enumeration, demand: Demand, lines: Ints, count: int) -> tuple[int, bool]:
    """Replace the waterfall in `lines` by any better one. Returns its length, and whether all were tried."""
    items, ordered, bounded, steps, path, trial, own, reward, most, ceiling, space = oracle
    best, base = evaluate(demand, lines, count, space), evaluate(demand, lines, ZERO, space)
    for buyer in range(len(own)):
        own[buyer] = 0
    depth, fresh = ZERO, True
    while steps > 0:
        if fresh:
            first = path[depth - 1] + 1 if ordered and depth > 0 else 0
            for buyer in range(len(most)):
                most[buyer] = 0.0
            for item in range(len(items) - 1, first - 1, -1):
                buyer, level = items[item, BUYER], items[item, LEVEL]
                reward[depth, item] = ceiling[depth, item] = -1.0
                free = own[buyer] < demand.max_per_buyer and depth < demand.max_lines
                for at in range(depth):
                    free &= path[at] != item
                if not free:
                    continue
                trial[depth, BUYER], trial[depth, LEVEL] = buyer, level
                value = evaluate(demand, trial, depth + 1, space)
                steps -= _cost(demand, depth + 1)
                if value > best * (1.0 + NEGLIGIBLE):
                    best, count = value, depth + 1
                    for at in range(count):
                        lines[at, BUYER], lines[at, LEVEL] = trial[at, BUYER], trial[at, LEVEL]
                if depth + 1 < demand.max_lines and (value > base or not bounded):
                    reward[depth, item] = value
                    ceiling[depth, item] = value + _hope(demand, most, own, buyer, depth)
                    most[buyer] = max(most[buyer], value - base)
            if not ordered:  # any item may follow, not only those further down the list
                for item in range(len(items)):
                    ceiling[depth, item] = reward[depth, item] + _hope(
                        demand, most, own, items[item, BUYER], depth
                    )
            path[depth] = first - 1
        item = path[depth] + 1
        while item < len(items) and (
            reward[depth, item] < 0.0 or (bounded and ceiling[depth, item] <= best * (1.0 + NEGLIGIBLE))
        ):
            item += 1
        fresh = item < len(items)
        if fresh:
            path[depth], base = item, reward[depth, item]
            trial[depth, BUYER], trial[depth, LEVEL] = items[item, BUYER], items[item, LEVEL]
            own[items[item, BUYER]] += 1
            depth += 1
        elif depth == 0:
            return count, True
        else:
            depth -= 1
            own[trial[depth, BUYER]] -= 1
    return count, False


@inline_kernel
def _hope(demand: Demand, most: Floats, own: Ints, taken: int, depth: int) -> float:
    """The most that further lines can add, once the buyer `taken` has the line at this depth."""
    total, greatest = 0.0, 0.0
    for buyer in range(len(most)):
        left = demand.max_per_buyer - own[buyer] - (buyer == taken)
        if left > 0:
            total, greatest = total + left * most[buyer], max(greatest, most[buyer])
    return min(total, greatest * (demand.max_lines - depth - 1))
