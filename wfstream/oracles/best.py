"""The oracle `best`: exact where that takes a fraction of a second, and otherwise the search in search.py."""

from wfstream.arrays import Ints
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import Demand, with_nodes
from wfstream.kernels.lines import empty_lines
from wfstream.oracles.base import NEGLIGIBLE, solve_once
from wfstream.oracles.exact.choice import prove, suits_subsets
from wfstream.oracles.exact.subsets import Subsets, subsets
from wfstream.oracles.greedy import greedy
from wfstream.oracles.local_search import Search, explore, search
from wfstream.oracles.lp import lp

PROOF_STEPS = 4 * 10**8
_REQUEST_STEPS = 50_000
_KICKS = 500
_SEARCH_NODES = 8


def best(demand: Demand) -> Subsets | Search:
    """State for `solve`, which a learner calls for every request, so it spends far less than `find_best`."""
    return subsets(demand) if suits_subsets(demand, _REQUEST_STEPS) else search(demand)


def find_best(demand: Demand, steps: int) -> tuple[Ints, bool]:
    """The strongest waterfall, and whether so many steps proved it optimal."""
    if suits_subsets(demand, steps):
        return solve_once(subsets, demand), True
    return prove(demand, search_hard(demand), steps)


def search_hard(demand: Demand) -> Ints:
    """Search at length on few nodes. Then go on with all, from there or from greedy or lp if ahead."""
    found = _explored(with_nodes(demand, _SEARCH_NODES), empty_lines(0), _KICKS)
    marginal = with_nodes(demand, 1)
    start = _strongest(demand, [found, solve_once(greedy, marginal), solve_once(lp, marginal)])
    return _explored(demand, start, _KICKS // 20)


def _explored(demand: Demand, start: Ints, kicks: int) -> Ints:
    lines = empty_lines(demand.max_lines)
    lines[: len(start)] = start
    effort = min(max(200 * demand.accept[0].size * demand.max_lines, 2 * 10**8), 10**9)
    return lines[: explore(search(demand, effort=effort), demand, lines, len(start), kicks)]


def _strongest(demand: Demand, waterfalls: list[Ints]) -> Ints:
    """The first of those that only rounding separates, so that the price unit decides nothing."""
    rewards = [expected_reward(demand, lines) for lines in waterfalls]
    return waterfalls[[reward >= max(rewards) * (1.0 - NEGLIGIBLE) for reward in rewards].index(True)]
