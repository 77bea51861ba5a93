"""The exact optimum of any small market: try, depth first, every waterfall that a bound does not rule out.

An item is a line that could be in the waterfall. There are N of them, and a waterfall has at most n.
"""

import math
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Records
from wfstream.demand.reward import evaluate, evaluation_space
from wfstream.demand.table import Demand
from wfstream.kernels.jit import as_python, inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL, copy_lines, empty_lines
from wfstream.oracles.base import NEGLIGIBLE, solve
from wfstream.oracles.exact.structure import lines_beat_bids, prices_decide_order

_PRUNED = -1.0  # in place of a reward: this waterfall is not worth extending
_LONGEST_COUNTED = 40  # lines. Whatever is longer is out of reach at this length too
_PRUNING_FACTOR = 300  # by which the bound may cut the work


class Enumeration(NamedTuple):
    """An `Enumeration` holds the items of a market, and the stack of the search through them."""

    items: Ints  # [N, 2] the lines that can pay, by falling reward
    ordered: bool  # whether only that order need be tried
    bounded: bool  # whether a line can only gain less, and never below 0, when more lines come before it
    steps: int  # the most that one call may take
    path: Ints  # [n + 1] the item at each depth
    trial: Ints  # [n + 1, 2] the same as lines
    lines_held: Ints  # [K] each buyer's number of them
    reward: Floats  # [n + 1, N] of the path up to a depth and then an item, or _PRUNED
    upper_bound: Floats  # [n + 1, N] on the reward of all that begins so
    best_gain: Floats  # [K] the most that one line of each buyer adds to the path
    evaluation_space: Records


def enumeration(demand: Demand, steps: int) -> Enumeration:
    """List the items of this market, and allocate a search that gives up after so many steps."""
    pay = np.outer(demand.payout, demand.prices)
    can_pay = pay > 0
    if demand.payments is not None:  # even at a price of 0
        can_pay |= demand.payments.excess.any(axis=0)
    items = np.argwhere(can_pay)[np.argsort(-pay[can_pay], kind="stable")]
    buyers = len(demand.keep)
    depths = demand.max_lines + 1
    return Enumeration(
        items=np.ascontiguousarray(items),
        ordered=prices_decide_order(demand),
        bounded=_has_diminishing_returns(demand),
        steps=steps,
        path=np.zeros(depths, dtype=np.int64),
        trial=empty_lines(depths),
        lines_held=np.zeros(buyers, dtype=np.int64),
        reward=np.zeros((depths, len(items))),
        upper_bound=np.zeros((depths, len(items))),
        best_gain=np.zeros(buyers),
        evaluation_space=evaluation_space(demand, depths),
    )


def most_steps(demand: Demand) -> float:
    """Count the steps of an enumeration in which no bound helps."""
    levels = int(np.count_nonzero(demand.prices)) if demand.payments is None else len(demand.prices)
    longest = min(demand.max_lines, _LONGEST_COUNTED)
    most_per_buyer = min(demand.max_per_buyer, longest)
    # Both lists count sets of lines by their size: those of one buyer, and those of all buyers so far.
    one_buyer = [float(math.comb(levels, size)) for size in range(most_per_buyer + 1)]
    all_buyers = np.ones(1)
    for _ in demand.keep:
        all_buyers = np.minimum(np.convolve(all_buyers, one_buyer)[: longest + 1], 1e100)
    ordered = prices_decide_order(demand)
    steps = []
    for length, sets in enumerate(all_buyers):
        orders = 1 if ordered else math.factorial(length)
        steps.append(sets * orders * as_python(_evaluation_steps)(demand, length))
    return math.fsum(steps)


def may_finish(demand: Demand, steps: int) -> bool:
    """Say whether an enumeration has a fair chance of ending within so many steps."""
    pruning = _PRUNING_FACTOR if _has_diminishing_returns(demand) else 1
    return most_steps(demand) <= steps * pruning


def _has_diminishing_returns(demand: Demand) -> bool:
    return lines_beat_bids(demand) or not demand.displaced.any()


@inline_kernel
def _evaluation_steps(demand: Demand, length: int) -> int:
    """Estimate the steps that `evaluate` takes for a waterfall of this length."""
    gaps = length if demand.bids[0] > 0.0 else 1
    return 60 + len(demand.weight) * (20 + 20 * length * gaps)


@solve.register(Enumeration)
@inline_kernel
def _solve(oracle: Enumeration, demand: Demand, lines: Ints) -> int:
    count, _ = enumerate_from(oracle, demand, lines, 0)
    return count


@kernel
def enumerate_from(oracle: Enumeration, demand: Demand, lines: Ints, count: int) -> tuple[int, bool]:
    """Replace the waterfall in the first `count` rows of `lines` by the best that can be found.

    Returns its length, and whether the search ended within its steps, which proves it optimal.
    """
    items = oracle.items
    path = oracle.path
    trial = oracle.trial
    lines_held = oracle.lines_held
    reward = oracle.reward
    upper_bound = oracle.upper_bound
    best_gain = oracle.best_gain
    space = oracle.evaluation_space

    for buyer in range(len(lines_held)):
        lines_held[buyer] = 0
    best_reward = evaluate(demand, lines, count, space)
    path_reward = evaluate(demand, lines, 0, space)
    steps = oracle.steps
    depth = 0
    descended = True
    while steps > 0:
        if descended:
            # Evaluate every item as the next line. Going backwards, `best_gain` covers those that may follow.
            first = path[depth - 1] + 1 if oracle.ordered and depth > 0 else 0
            for buyer in range(len(best_gain)):
                best_gain[buyer] = 0.0
            for item in range(len(items) - 1, first - 1, -1):
                buyer = items[item, BUYER]
                reward[depth, item] = _PRUNED
                upper_bound[depth, item] = _PRUNED
                allowed = lines_held[buyer] < demand.max_per_buyer and depth < demand.max_lines
                for at in range(depth):
                    allowed &= path[at] != item
                if not allowed:
                    continue
                trial[depth, BUYER] = buyer
                trial[depth, LEVEL] = items[item, LEVEL]
                value = evaluate(demand, trial, depth + 1, space)
                steps -= _evaluation_steps(demand, depth + 1)
                if value > best_reward * (1.0 + NEGLIGIBLE):
                    best_reward = value
                    count = copy_lines(trial, depth + 1, lines)
                if depth + 1 < demand.max_lines and (value > path_reward or not oracle.bounded):
                    reward[depth, item] = value
                    upper_bound[depth, item] = value + _most_added(
                        demand, best_gain, lines_held, buyer, depth
                    )
                    best_gain[buyer] = max(best_gain[buyer], value - path_reward)
            if not oracle.ordered:  # any item may follow, not only those further down the list
                for item in range(len(items)):
                    added = _most_added(demand, best_gain, lines_held, items[item, BUYER], depth)
                    upper_bound[depth, item] = reward[depth, item] + added
            path[depth] = first - 1

        # Descend into the next item at this depth that could still win, or else backtrack.
        to_beat = best_reward * (1.0 + NEGLIGIBLE)
        item = path[depth] + 1
        while item < len(items) and (
            reward[depth, item] < 0.0 or (oracle.bounded and upper_bound[depth, item] <= to_beat)
        ):
            item += 1
        descended = item < len(items)
        if descended:
            path[depth] = item
            path_reward = reward[depth, item]
            trial[depth, BUYER] = items[item, BUYER]
            trial[depth, LEVEL] = items[item, LEVEL]
            lines_held[items[item, BUYER]] += 1
            depth += 1
        elif depth == 0:
            return count, True
        else:
            depth -= 1
            lines_held[trial[depth, BUYER]] -= 1
    return count, False


@inline_kernel
def _most_added(demand: Demand, best_gain: Floats, lines_held: Ints, taker: int, depth: int) -> float:
    """Bound what further lines can add, once the buyer `taker` has the line at this depth."""
    total = 0.0
    greatest = 0.0
    for buyer in range(len(best_gain)):
        room = demand.max_per_buyer - lines_held[buyer]
        if buyer == taker:
            room -= 1
        if room > 0:
            total += room * best_gain[buyer]
            greatest = max(greatest, best_gain[buyer])
    return min(total, greatest * (demand.max_lines - depth - 1))
