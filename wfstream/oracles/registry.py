"""The oracles by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from wfstream.arrays import Ints
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import Demand, with_nodes
from wfstream.errors import InputError, quoted, suggest
from wfstream.kernels.lines import empty_lines
from wfstream.oracles.base import solve_once
from wfstream.oracles.best import PROOF_STEPS, best, find_best
from wfstream.oracles.exact.choice import STEPS, exact, too_large, within_reach
from wfstream.oracles.glop import Glop
from wfstream.oracles.greedy import greedy
from wfstream.oracles.lp import lp


class OracleKind(NamedTuple):
    summary: str
    make: Callable[[Demand], Any]  # the state that `solve` takes


class Solution(NamedTuple):
    lines: Ints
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
    """One oracle's waterfall. The paper's see only the marginal `accept`, the prices and `max_lines`."""
    if name not in ORACLES:
        raise InputError(f"there is no oracle {quoted(name)}", suggest(name, ORACLES))
    if name == "best":
        lines, proven = find_best(demand, PROOF_STEPS)
    elif name == "exact":
        lines, proven = find_best(demand, STEPS) if within_reach(demand, STEPS) else (empty_lines(0), False)
        if not proven:
            raise too_large(demand)
    else:
        lines, proven = solve_once(ORACLES[name].make, with_nodes(demand, 1)), False
    return Solution(lines, expected_reward(demand, lines), proven)
