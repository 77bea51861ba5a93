"""The paper's oracles: greedy, and the LP solved directly and by GLOP."""

import math
import pickle

import numpy as np
import pytest

from tests.benchmarks.oracles import rebuilt_dual
from tests.oracles.markets import paper_market, random_market
from wfstream.demand.table import plain_demand
from wfstream.kernels.lines import LEVEL, empty_lines
from wfstream.oracles.base import solve, solve_once
from wfstream.oracles.glop import Glop
from wfstream.oracles.lp import lp, smallest_dual
from wfstream.oracles.registry import find_waterfall
from wfstream.waterfall import Limits

TENTHS = np.arange(11) / 10


def awkward_tables(count, buyers=5):
    """Yield tables that fall or rise, are thin, are capped at 1 as by UCB, or have several duals."""
    rng = np.random.default_rng(1)
    for at in range(count):
        table = rng.random((buyers, 11)) ** rng.integers(1, 6)
        if at % 2:
            table = -np.sort(-table)
        kinds = [table, table.round(1), np.minimum(table + rng.random(), 1), table * 1e-4, table.round()]
        yield kinds[at % len(kinds)]


@pytest.mark.parametrize(
    ("name", "levels", "reward"),
    [("greedy", [6, 2, 2, 2], 0.504778), ("lp", [7, 4, 4, 4], 0.498194), ("glop", [7, 4, 4, 4], 0.498194)],
)
def test_the_papers_market(name, levels, reward):
    found = find_waterfall(name, paper_market())
    assert found.lines.tolist() == [[buyer, level] for buyer, level in enumerate(levels)]
    assert (found.expected_reward, found.proven_optimal) == (pytest.approx(reward, abs=1e-6), False)


def test_the_dual_is_that_of_the_lp_as_the_paper_writes_it():
    demand = paper_market()
    assert smallest_dual(lp(demand), demand.accept) == pytest.approx(0.311727, abs=1e-6)
    for table in np.round(list(awkward_tables(40)), 6):  # GLOP's defaults fail on tiny coefficients
        demand = plain_demand(TENTHS, table, Limits())
        assert smallest_dual(lp(demand), demand.accept) == pytest.approx(
            rebuilt_dual(TENTHS, table), abs=1e-7
        )


def test_glop_and_lp_agree_whatever_they_solved_before():
    demand = plain_demand(TENTHS, np.ones((5, 11)), Limits())
    kept = [pickle.loads(pickle.dumps(Glop(demand))), lp(demand)]
    lines = empty_lines(5)
    for table in awkward_tables(1000):
        demand.accept[0] = table
        fresh = solve_once(lp, demand).tolist()
        assert [lines[: solve(oracle, demand, lines)].tolist() for oracle in kept] == [fresh, fresh]


def test_the_lp_keeps_its_guarantee_on_distinct_curves():
    for seed in range(300):
        demand = random_market(seed, 2 + seed % 7, 11)
        optimum = find_waterfall("exact", demand).expected_reward
        assert find_waterfall("lp", demand).expected_reward >= (1 - 1 / math.e) * optimum


def test_a_buyer_with_nothing_to_offer_above_the_dual_is_asked_the_dual():
    accept = np.array([[1, 0.6, 0], [1, 0.6, 0], [0.5, 0, 0]])
    found = find_waterfall("lp", plain_demand([1, 2, 3], accept, Limits()))
    assert found.lines[:, LEVEL].tolist() == [1, 1, 1]


@pytest.mark.parametrize("name", ["greedy", "lp", "glop"])
def test_the_lowest_scores_go_when_lines_are_limited(name):
    demand = plain_demand([1.0], np.array([[0.1], [0.3], [0.2]]), Limits(2))
    assert find_waterfall(name, demand).lines.tolist() == [[1, 0], [2, 0]]


def test_correlated_buyers_are_priced_by_their_marginal_curves():
    demand = random_market(3, 5, 21, features=["correlation"])
    marginal = plain_demand(demand.prices, np.average(demand.accept, 0, demand.weight), Limits())
    assert find_waterfall("lp", demand).lines.tolist() == find_waterfall("lp", marginal).lines.tolist()


def test_glop_copes_with_the_far_tails_of_curves():
    demand = random_market(0, 9, 31)
    kept = Glop(demand)
    for seed in range(300):
        accept = random_market(seed, 9, 31).accept ** (1, 4, 12)[seed % 3]
        assert kept.smallest_dual(accept) == pytest.approx(smallest_dual(lp(demand), accept), abs=1e-9)
