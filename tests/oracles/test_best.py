import numpy as np
import pytest

from tests.oracles.markets import (
    FEATURES,
    brute_force,
    in_unit,
    is_valid,
    paper_market,
    paying_more,
    random_market,
    search_and_score_market,
    some_features,
)
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import plain_demand
from wfstream.errors import InputError
from wfstream.oracles.registry import ORACLES, find_waterfall
from wfstream.waterfall import Limits


@pytest.mark.parametrize(
    "features", [(), ("fees", "bidders"), ("shows", "timeouts", "patience"), FEATURES[:5]]
)
def test_twelve_buyers_with_one_line_each_are_proven(features):
    assert find_waterfall("best", random_market(0, 12, 21, 10, features=features)).proven_optimal


def test_four_free_lines_on_the_papers_market_are_proven():
    found = find_waterfall("best", paper_market(4, 4))
    assert (found.expected_reward, found.proven_optimal) == (pytest.approx(0.629407, abs=1e-6), True)


@pytest.mark.parametrize("per_buyer", [1, 3])
def test_a_proof_holds_when_buyers_pay_more(per_buyer):
    for seed in range(64):
        demand = paying_more(random_market(seed, 3, 4, 3, per_buyer, some_features(seed)), seed)
        found = find_waterfall("best", demand)
        assert found.proven_optimal
        assert found.expected_reward == pytest.approx(brute_force(demand), 1e-10)


def test_the_search_and_score_market():
    one_line_each = find_waterfall("best", search_and_score_market(1))
    assert one_line_each.expected_reward == pytest.approx(20.2084, abs=1e-4)
    assert find_waterfall("best", search_and_score_market(3)).expected_reward > 23.69


@pytest.mark.parametrize("features", [(), FEATURES])
def test_a_large_market_beats_the_papers_oracles_and_claims_no_proof(features):
    demand = random_market(0, 26, 21, 12, 2, features, nodes=12)
    found = find_waterfall("best", demand)
    assert is_valid(demand, found.lines)
    assert not found.proven_optimal
    assert found.expected_reward > max(
        find_waterfall(name, demand).expected_reward for name in ("greedy", "lp")
    )


@pytest.mark.parametrize("per_buyer", [1, 6])
def test_every_line_adds_something(per_buyer):
    for seed in range(32):
        demand = random_market(seed, 6, 11, None, per_buyer, some_features(seed))
        demand.accept[0, 0, :5] = 1  # a line at or below this price sells for sure
        demand.accept[0, 1, 1:] = 0  # this buyer never pays
        found = find_waterfall("best", demand)
        for at in range(len(found.lines)):
            assert expected_reward(demand, np.delete(found.lines, at, axis=0)) < found.expected_reward


@pytest.mark.parametrize("name", ORACLES)
@pytest.mark.parametrize(
    "demand", [paper_market(), paper_market(4, 2), random_market(0, 5, 11, features=FEATURES[:5])]
)
def test_the_price_unit_changes_nothing(name, demand):
    found = [find_waterfall(name, in_unit(demand, unit)).lines.tolist() for unit in (1, 1e-6, 330, 1e9)]
    assert found[1:] == found[:-1]


@pytest.mark.parametrize("name", ORACLES)
@pytest.mark.parametrize("limits", [Limits(), Limits(3, 2), Limits(0)])
@pytest.mark.parametrize(
    ("prices", "accept"), [([0], np.ones((2, 1))), ([1, 2], np.zeros((2, 2))), ([1, 2], np.zeros((0, 2)))]
)
def test_a_market_with_nothing_to_earn_is_no_error(name, limits, prices, accept):
    demand = plain_demand(prices, accept, limits)
    found = find_waterfall(name, demand)
    assert (is_valid(demand, found.lines), found.expected_reward) == (True, 0)


def test_an_unknown_oracle_is_refused_with_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'greedy'"):
        find_waterfall("gredy", paper_market())
