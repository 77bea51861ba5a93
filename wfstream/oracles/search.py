"""Local search over waterfalls."""

from typing import NamedTuple

from wfstream.jit import Floats, Ints, inline_kernel, kernel
from wfstream.oracles.base import NEGLIGIBLE, solve
from wfstream.oracles.demand import BUYER, LEVEL, Demand, empty_lines, evaluate, evaluation_space


class Search(NamedTuple):
    trial: Ints
    best: Ints
    space: Floats


def search(demand: Demand) -> Search:
    size = demand.max_lines
    return Search(empty_lines(size + 1), empty_lines(size + 1), evaluation_space(demand, size + 1))


@solve.register(Search)
@inline_kernel
def _solve(oracle: Search, demand: Demand, lines: Ints) -> int:
    return improve(oracle, demand, lines, 0)


@kernel
def improve(search: Search, demand: Demand, lines: Ints, count: int) -> int:
    """Climb from the valid waterfall in the first `count` rows of `lines`, and return its new length."""
    trial, best, space = search
    value = evaluate(demand, lines, count, space)
    while True:
        found = -1
        for drop in range(count + 1):
            for buyer in range(len(demand.keep)):
                for level in range(len(demand.prices)):
                    size, own, placed = 0, 0, False
                    for at in range(count + 1):
                        if not placed and (
                            at == count
                            or demand.prices[level] * demand.payout[buyer]
                            > demand.prices[lines[at, LEVEL]] * demand.payout[lines[at, BUYER]]
                        ):
                            trial[size, BUYER], trial[size, LEVEL] = buyer, level
                            size, placed = size + 1, True
                        if at < count and at != drop:
                            trial[size, BUYER], trial[size, LEVEL] = lines[at, BUYER], lines[at, LEVEL]
                            size += 1
                            if lines[at, BUYER] == buyer:
                                own += demand.max_per_buyer if lines[at, LEVEL] == level else 1
                    if own < demand.max_per_buyer and size <= demand.max_lines:
                        reward = evaluate(demand, trial, size, space)
                        if reward > value * (1.0 + NEGLIGIBLE):
                            value, found = reward, size
                            for at in range(size):
                                best[at, BUYER], best[at, LEVEL] = trial[at, BUYER], trial[at, LEVEL]
        if found < 0:
            return count
        count = found
        for at in range(count):
            lines[at, BUYER], lines[at, LEVEL] = best[at, BUYER], best[at, LEVEL]
