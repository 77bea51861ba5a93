import itertools

import numpy as np
import pytest

from tests.oracles.markets import brute_force, is_valid, paper_market, random_market, some_features
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import plain_demand
from wfstream.errors import InputError
from wfstream.kernels.lines import empty_lines
from wfstream.oracles.base import solve_once
from wfstream.oracles.exact.branch_and_bound import branch_and_bound
from wfstream.oracles.exact.choice import EXACT_STEPS, exact, prove
from wfstream.oracles.registry import find_waterfall
from wfstream.waterfall import Limits

NOTHING = empty_lines(0)


@pytest.mark.parametrize(
    ("buyers", "levels", "lines", "per_buyer"), [(3, 5, 3, 1), (4, 4, 2, 1), (2, 4, 4, 3)]
)
def test_every_method_matches_brute_force_with_every_mix_of_features(buyers, levels, lines, per_buyer):
    for seed in range(64):
        demand = random_market(seed, buyers, levels, lines, per_buyer, some_features(seed))
        unaided, proven = prove(demand, NOTHING, EXACT_STEPS)
        optimum = pytest.approx(brute_force(demand), 1e-11)
        assert proven
        for found in (unaided, solve_once(exact, demand), find_waterfall("exact", demand).lines):
            assert is_valid(demand, found)
            assert expected_reward(demand, found) == optimum


@pytest.mark.parametrize("cells", [1_000, 10**6])
def test_branching_matches_enumeration_with_twin_buyers_and_few_tables(cells, monkeypatch):
    monkeypatch.setattr("wfstream.oracles.exact.branch_and_bound._MOST_CELLS", cells)
    for seed, features in itertools.product(
        range(10), [("bidders", "patience"), ("bidders", "shows", "fees")]
    ):
        demand = random_market(seed, 5, 5, 4, features=features)
        by_price = [demand.accept[0], demand.called[0], demand.displaced[0]]
        for table in (*by_price, demand.keep, demand.payout, demand.won, demand.missed, demand.refused):
            table[3] = table[1]
        lines, proven = branch_and_bound(demand, NOTHING, EXACT_STEPS)
        assert proven
        assert expected_reward(demand, lines) == pytest.approx(
            expected_reward(demand, solve_once(exact, demand)), 1e-11
        )


@pytest.mark.parametrize(
    ("lines", "per_buyer", "reward"), [(4, 1, 0.517939), (2, 2, 0.561278), (4, 4, 0.629407), (5, 5, 0.643963)]
)
def test_the_optimum_of_the_papers_market(lines, per_buyer, reward):
    found = find_waterfall("exact", paper_market(lines, per_buyer))
    assert (found.expected_reward, found.proven_optimal) == (pytest.approx(reward, abs=1e-6), True)


def test_a_cheap_quick_buyer_goes_before_a_dear_slow_one():
    stays = np.array([0.5, 1.0])
    demand = plain_demand([1, 1.5], np.array([[0.5, 0.5], [0.5, 0]]), Limits())._replace(
        won=stays, refused=stays
    )
    found = find_waterfall("exact", demand)
    assert (found.lines.tolist(), found.expected_reward) == ([[1, 0], [0, 1]], 0.5 + 0.5 * 0.5 * 0.5 * 1.5)


def test_a_proof_that_runs_out_of_steps_is_not_claimed():
    _, proven = prove(paper_market(5, 5), NOTHING, 1_000_000)
    assert not proven
    _, proven = branch_and_bound(random_market(0, 9, 11, features=["bidders", "shows"]), NOTHING, 100)
    assert not proven


@pytest.mark.parametrize("call", [exact, lambda demand: find_waterfall("exact", demand)])
@pytest.mark.parametrize("demand", [random_market(0, 25, 11), random_market(0, 8, 41, per_buyer=3)])
def test_a_market_that_is_too_large_is_refused_with_the_limit(call, demand):
    with pytest.raises(InputError, match=r"size limit.* 24 buyers.*Use the oracle best"):
        call(demand)
