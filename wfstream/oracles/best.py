"""The oracle `best`: an exact method where that takes a fraction of a second, and otherwise local search."""

from wfstream.arrays import Ints
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import Demand, merge_nodes
from wfstream.kernels.lines import empty_lines
from wfstream.kernels.pointers import call_shared
from wfstream.oracles.base import NEGLIGIBLE, solve_once
from wfstream.oracles.exact.choice import prove, suits_subsets
from wfstream.oracles.exact.subsets import Subsets, subsets
from wfstream.oracles.greedy import greedy
from wfstream.oracles.local_search import Search, explore, search
from wfstream.oracles.lp import lp

BEST_STEPS = 4 * 10**8  # the most that `best` spends on a proof
_STEPS_PER_REQUEST = 50_000  # the same, inside a learner
_COARSE_NODES = 8
_COARSE_KICKS = 500
_FINAL_KICKS = 25


def best(demand: Demand) -> Subsets | Search:
    """Allocate the method that a learner passes to `solve`.

    A learner solves for every request, so this spends far less than `find_best`.
    """
    return subsets(demand) if suits_subsets(demand, _STEPS_PER_REQUEST) else search(demand)


def find_best(demand: Demand, steps: int) -> tuple[Ints, bool]:
    """Return the best waterfall that can be found, and whether so many steps proved it optimal."""
    if suits_subsets(demand, steps):
        return solve_once(subsets, demand), True
    return prove(demand, search_thoroughly(demand), steps)


def search_thoroughly(demand: Demand) -> Ints:
    """Return the result of a long local search, with no attempt at a proof.

    Most of it runs on a few merged nodes. It ends on all nodes, from that result, or from the waterfall of
    `greedy` or `lp` if one earns more.
    """
    coarse = search_from(merge_nodes(demand, _COARSE_NODES), empty_lines(0), _COARSE_KICKS)
    marginal = merge_nodes(demand, 1)
    start = _best_of(demand, [coarse, solve_once(greedy, marginal), solve_once(lp, marginal)])
    return search_from(demand, start, _FINAL_KICKS)


def search_from(demand: Demand, start: Ints, kicks: int) -> Ints:
    """Run the local search from `start`, with more steps for a larger market."""
    lines = empty_lines(demand.max_lines)
    lines[: len(start)] = start
    effort = min(max(200 * demand.accept[0].size * demand.max_lines, 2 * 10**8), 10**9)
    count = call_shared(explore, search(demand, effort=effort), demand, lines, len(start), kicks)
    return lines[:count]


def _best_of(demand: Demand, waterfalls: list[Ints]) -> Ints:
    """Return the first waterfall within rounding of the best, so that the price unit decides nothing."""
    rewards = [expected_reward(demand, lines) for lines in waterfalls]
    enough = max(rewards) * (1.0 - NEGLIGIBLE)
    return next(lines for lines, reward in zip(waterfalls, rewards, strict=True) if reward >= enough)
