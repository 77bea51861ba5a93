"""The oracles by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from wfstream.arrays import Ints
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import Demand, merge_nodes
from wfstream.errors import InputError, quoted, suggest
from wfstream.oracles.base import solve_once
from wfstream.oracles.best import BEST_STEPS, best, find_best
from wfstream.oracles.exact.choice import EXACT_STEPS, exact, too_large, within_reach
from wfstream.oracles.glop import Glop
from wfstream.oracles.greedy import greedy
from wfstream.oracles.lp import lp


class OracleKind(NamedTuple):
    """An `OracleKind` holds what the catalog says of an oracle, and the way to make one."""

    summary: str
    make: Callable[[Demand], Any]  # returns what `solve` takes as its oracle


class Solution(NamedTuple):
    """A `Solution` holds an oracle's waterfall, and what it earns on the whole of the demand."""

    lines: Ints  # rows of [buyer, level]
    expected_reward: float
    proven_optimal: bool


ORACLES = {
    "greedy": OracleKind("The paper's greedy rule: each buyer's best price on its own", greedy),
    "glop": OracleKind("The paper's linear programme, solved by OR-Tools", Glop),
    "lp": OracleKind("The same linear programme, solved directly and far faster", lp),
    "exact": OracleKind("The true optimum on the price grid; refuses a market that is too large", exact),
    "best": OracleKind("Exact where that is affordable, and otherwise a local search", best),
}


def find_waterfall(name: str, demand: Demand) -> Solution:
    """Run the named oracle once, with all the effort that it allows, and evaluate its waterfall.

    The paper's oracles see only the marginal `accept`, the prices and `max_lines`.
    """
    if name not in ORACLES:
        raise InputError(f"there is no oracle {quoted(name)}", suggest(name, ORACLES))
    if name == "best":
        lines, proven = find_best(demand, BEST_STEPS)
    elif name == "exact":
        if not within_reach(demand, EXACT_STEPS):
            raise too_large(demand)
        lines, proven = find_best(demand, EXACT_STEPS)
        if not proven:
            raise too_large(demand)
    else:
        lines = solve_once(ORACLES[name].make, merge_nodes(demand, 1))
        proven = False
    return Solution(lines, expected_reward(demand, lines), proven)
