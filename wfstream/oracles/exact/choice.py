"""The oracle `exact`: which method proves the optimum of a market, and where each one's reach ends.

Effort is counted in steps of about a nanosecond, so that results are the same on every machine.
"""

from wfstream.arrays import Ints
from wfstream.demand.table import Demand
from wfstream.errors import InputError
from wfstream.kernels.lines import empty_lines
from wfstream.oracles.exact.branch_and_bound import bounds_fit, branch_and_bound
from wfstream.oracles.exact.enumeration import (
    Enumeration,
    enumerate_from,
    enumeration,
    may_finish,
    most_steps,
)
from wfstream.oracles.exact.structure import bids_skip_lines, lines_beat_bids, prices_decide_order
from wfstream.oracles.exact.subsets import Subsets, subsets

EXACT_STEPS = 10**10  # the most that `exact` spends on a proof
_MOST_BUYERS = 24  # the table over their subsets takes 128 MB


def exact(demand: Demand) -> Subsets | Enumeration:
    """Allocate the exact method that a learner passes to `solve`.

    `solve` cannot refuse later, so this raises `InputError` unless the market is in reach for any `accept`.
    """
    if suits_subsets(demand, EXACT_STEPS):
        return subsets(demand)
    if most_steps(demand) > EXACT_STEPS:
        raise too_large(demand)
    return enumeration(demand, 2 * EXACT_STEPS)


def suits_subsets(demand: Demand, steps: int) -> bool:
    """Say whether the recursion over sets of buyers is exact here, and ends within so many steps."""
    _, buyers, levels = demand.accept.shape
    skips_only_last_lines = lines_beat_bids(demand) and prices_decide_order(demand)
    return (
        _one_line_each_and_independent(demand)
        and (skips_only_last_lines or not bids_skip_lines(demand))
        and 2**buyers * buyers * levels // 2 <= steps
    )


def within_reach(demand: Demand, steps: int) -> bool:
    """Say whether any method has a fair chance of a proof within so many steps."""
    return suits_subsets(demand, steps) or _suits_branching(demand, steps) or may_finish(demand, steps)


def prove(demand: Demand, start: Ints, steps: int) -> tuple[Ints, bool]:
    """Return a waterfall at least as good as `start`, and whether so many steps proved it the best of all."""
    if _suits_branching(demand, steps):
        return branch_and_bound(demand, start, steps)
    if not may_finish(demand, steps):
        return start, False
    lines = empty_lines(demand.max_lines)
    lines[: len(start)] = start
    count, finished = enumerate_from(enumeration(demand, steps), demand, lines, len(start))
    return lines[:count], finished


def too_large(demand: Demand) -> InputError:
    """Build the error that gives this market's size beside the limits of `exact`."""
    nodes, buyers, levels = demand.accept.shape
    kind = "correlated" if nodes > 1 else "independent"
    return InputError(
        f"this market is over the size limit of the oracle exact, with {buyers} {kind} buyers, "
        f"{levels} prices, {demand.max_lines} lines and {demand.max_per_buyer} per buyer. "
        f"With one line per independent buyer it takes up to {_MOST_BUYERS} buyers, fewer on a fine grid or "
        "behind bidders, and otherwise about 100 million waterfalls, fewer with correlation",
        "Use the oracle best, or fewer buyers, prices or lines.",
    )


def _one_line_each_and_independent(demand: Demand) -> bool:
    """Say whether the two methods over sets of buyers apply, which also needs few enough buyers."""
    nodes, buyers, _ = demand.accept.shape
    return bool(nodes == 1 and min(demand.max_per_buyer, demand.max_lines) <= 1 and buyers <= _MOST_BUYERS)


def _suits_branching(demand: Demand, steps: int) -> bool:
    return _one_line_each_and_independent(demand) and bounds_fit(demand, steps)
