"""The oracles by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wfstream.errors import InputError, quoted, suggest
from wfstream.jit import Ints
from wfstream.oracles.base import solve
from wfstream.oracles.best import best
from wfstream.oracles.demand import Demand, empty_lines, expected_reward
from wfstream.oracles.exact import exact
from wfstream.oracles.glop import Glop
from wfstream.oracles.greedy import greedy
from wfstream.oracles.lp import lp
from wfstream.oracles.subsets import Subsets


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
    if name not in ORACLES:
        raise InputError(f"there is no oracle {quoted(name)}", suggest(name, ORACLES))
    seen = demand
    if name not in ("exact", "best"):
        seen = demand._replace(accept=np.tensordot(demand.weight, demand.accept, 1)[None])
    oracle, lines = ORACLES[name].make(seen), empty_lines(demand.max_lines)
    lines = lines[: solve(oracle, seen, lines)]
    return Solution(lines, expected_reward(demand, lines), isinstance(oracle, Subsets))
