"""The paper's LP oracle, without a solver.

The dual tau of the supply constraint minimises `SUPPLY tau + sum_a max(0, max_p u(a, p) (p - tau))`. Any
choice of one price or none per buyer gives a straight line under that convex function, so cutting planes
find its minimum in a few passes over the table.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.oracles.base import rank_by_price, relative_prices, solve

SUPPLY = 1 + 1e-6  # the excess selects the smallest dual where there are several
_TIE = 1e-9  # in shares of the highest price
_NO_PRICE = -1  # in place of a level


class Lp(NamedTuple):
    """`Lp` holds the prices, each buyer's choice in the last solve, and that solve's cutting planes.

    A plane is held as a level or _NO_PRICE for each buyer. The last solve's are usually still the right ones.
    """

    prices: Floats  # [M] as shares of the highest
    levels: Ints  # [K] each buyer's best price
    scores: Floats  # [K] u(a, p) (p - tau) there
    falling: Ints  # [K] the plane to the left of the minimum
    rising: Ints  # [K] the plane to its right
    tangent: Ints  # [K] the plane that touches the function where those two cross


def lp(demand: Demand) -> Lp:
    """Allocate the LP oracle for these prices and buyers, for use with `solve`."""
    buyers = len(demand.keep)
    return Lp(
        prices=relative_prices(demand),
        levels=np.zeros(buyers, dtype=np.int64),
        scores=np.zeros(buyers),
        falling=np.full(buyers, _NO_PRICE, dtype=np.int64),
        rising=np.full(buyers, _NO_PRICE, dtype=np.int64),
        tangent=np.full(buyers, _NO_PRICE, dtype=np.int64),
    )


@solve.register(Lp)
@inline_kernel
def _solve(oracle: Lp, demand: Demand, lines: Ints) -> int:
    tau = smallest_dual(oracle, demand.accept)
    return lines_at_dual(oracle, demand.accept, tau, demand.max_lines, lines)


@kernel
def smallest_dual(oracle: Lp, accept: Floats) -> float:
    """Find the paper's tau*, as a share of the highest price."""
    prices = oracle.prices
    tangent = oracle.tangent
    falling_height, falling_slope = _height_and_slope(oracle.falling, prices, accept)
    rising_height, rising_slope = _height_and_slope(oracle.rising, prices, accept)
    if rising_slope < 0.0:  # it no longer rises, so start from the plane with no prices, which always does
        rising_height = 0.0
        rising_slope = SUPPLY
    while True:
        # Try the point where the two planes cross, or 0 until there is a falling one.
        tau = 0.0
        lower_bound = -1.0
        if falling_slope < 0.0:
            tau = max(0.0, (falling_height - rising_height) / (rising_slope - falling_slope))
            lower_bound = rising_height + rising_slope * tau

        for buyer in range(len(tangent)):
            best_level = _NO_PRICE
            best_score = 0.0
            for level in range(len(prices) - 1, -1, -1):
                if prices[level] <= tau:
                    break
                score = accept[0, buyer, level] * (prices[level] - tau)
                if score > best_score:
                    best_level = level
                    best_score = score
            tangent[buyer] = best_level
        height, slope = _height_and_slope(tangent, prices, accept)

        rounding = 1e-14 * (height + falling_height)
        if height + slope * tau <= lower_bound + rounding or (tau == 0.0 and slope >= 0.0):
            return tau
        if slope < 0.0:
            replaced = oracle.falling
            falling_height = height
            falling_slope = slope
        else:
            replaced = oracle.rising
            rising_height = height
            rising_slope = slope
        for buyer in range(len(tangent)):
            replaced[buyer] = tangent[buyer]


@inline_kernel
def _height_and_slope(plane: Ints, prices: Floats, accept: Floats) -> tuple[float, float]:
    """Return a cutting plane's height at tau = 0, and its slope."""
    height = 0.0
    slope = SUPPLY
    for buyer in range(len(plane)):
        level = plane[buyer]
        if level >= 0:
            height += accept[0, buyer, level] * prices[level]
            slope -= accept[0, buyer, level]
    return height, slope


@kernel
def lines_at_dual(oracle: Lp, accept: Floats, tau: float, max_lines: int, lines: Ints) -> int:
    """Write the waterfall for a given dual into `lines`, and return its length.

    Each buyer gets the price p that maximises u(a, p) (p - tau), and the lower of two that tie.
    """
    prices = oracle.prices
    first = 0  # the lowest level that is not below tau
    while first < len(prices) - 1 and prices[first] < tau - _TIE:
        first += 1
    for buyer in range(len(oracle.levels)):
        best_level = first
        best_score = 0.0
        for level in range(first, len(prices)):
            score = accept[0, buyer, level] * (prices[level] - tau + _TIE)
            if score > best_score:
                best_level = level
                best_score = score
        if best_score == 0.0 and prices[first] > tau + _TIE:
            # Tau is off the grid, so only prices that the buyer refuses score 0. Take the lowest.
            best_level = 0
            while accept[0, buyer, best_level] > 0.0 and best_level < first:
                best_level += 1
        oracle.levels[buyer] = best_level
        oracle.scores[buyer] = best_score
    return rank_by_price(oracle.levels, oracle.scores, max_lines, lines)
