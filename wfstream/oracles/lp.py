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
_FALLING, _RISING, _TRIAL = 0, 1, 2


class Lp(NamedTuple):
    prices: Floats
    levels: Ints
    scores: Floats
    planes: Ints  # [3, K] a level or -1 per buyer. The last solve's planes are usually still the right ones


def lp(demand: Demand) -> Lp:
    buyers = len(demand.keep)
    planes = np.full((3, buyers), -1, dtype=np.int64)
    return Lp(relative_prices(demand), np.zeros(buyers, dtype=np.int64), np.zeros(buyers), planes)


@solve.register(Lp)
@inline_kernel
def _solve(oracle: Lp, demand: Demand, lines: Ints) -> int:
    tau = smallest_dual(oracle, demand.accept)
    return lines_at_dual(oracle, demand.accept, tau, demand.max_lines, lines)


@kernel
def smallest_dual(oracle: Lp, accept: Floats) -> float:
    """The paper's tau*, as a share of the highest price."""
    prices, planes = oracle.prices, oracle.planes
    falling_height, falling_slope = _plane(oracle, accept, _FALLING)
    rising_height, rising_slope = _plane(oracle, accept, _RISING)
    if rising_slope < 0.0:
        rising_height, rising_slope = 0.0, SUPPLY
    while True:
        tau, bound = 0.0, -1.0
        if falling_slope < 0.0:
            tau = max(0.0, (falling_height - rising_height) / (rising_slope - falling_slope))
            bound = rising_height + rising_slope * tau
        for buyer in range(planes.shape[1]):
            best, best_score = -1, 0.0
            for level in range(len(prices) - 1, -1, -1):
                if prices[level] <= tau:
                    break
                score = accept[0, buyer, level] * (prices[level] - tau)
                if score > best_score:
                    best, best_score = level, score
            planes[_TRIAL, buyer] = best
        height, slope = _plane(oracle, accept, _TRIAL)
        if height + slope * tau <= bound + 1e-14 * (height + falling_height) or (tau == 0.0 and slope >= 0.0):
            return tau
        if slope < 0.0:
            side, falling_height, falling_slope = _FALLING, height, slope
        else:
            side, rising_height, rising_slope = _RISING, height, slope
        for buyer in range(planes.shape[1]):
            planes[side, buyer] = planes[_TRIAL, buyer]


@inline_kernel
def _plane(oracle: Lp, accept: Floats, which: int) -> tuple[float, float]:
    """The height at tau = 0 and the slope of one cutting plane."""
    height, slope = 0.0, SUPPLY
    for buyer in range(oracle.planes.shape[1]):
        level = oracle.planes[which, buyer]
        if level >= 0:
            height += accept[0, buyer, level] * oracle.prices[level]
            slope -= accept[0, buyer, level]
    return height, slope


@kernel
def lines_at_dual(oracle: Lp, accept: Floats, tau: float, max_lines: int, lines: Ints) -> int:
    """Each buyer gets the price p that maximises u(a, p) (p - tau), and the lower of two that tie."""
    prices = oracle.prices
    first = 0
    while first < len(prices) - 1 and prices[first] < tau - _TIE:
        first += 1
    for buyer in range(len(oracle.levels)):
        best, best_score = first, 0.0
        for level in range(first, len(prices)):
            score = accept[0, buyer, level] * (prices[level] - tau + _TIE)
            if score > best_score:
                best, best_score = level, score
        if best_score == 0.0 and prices[first] > tau + _TIE:  # tau is off the grid: the lowest refused price
            best = 0
            while accept[0, buyer, best] > 0.0 and best < first:
                best += 1
        oracle.levels[buyer], oracle.scores[buyer] = best, best_score
    return rank_by_price(oracle.levels, oracle.scores, max_lines, lines)
