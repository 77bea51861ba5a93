import numpy as np
import pytest

from tests.oracles.markets import market_and_bids, paying_more, reward_by_valuations, some_features
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import plain_demand
from wfstream.waterfall import Limits


@pytest.mark.parametrize("with_shares", [False, True])
def test_lines_in_any_order_earn_what_they_do_against_every_valuation_and_bid(with_shares):
    rng = np.random.default_rng(0)
    items = np.array(list(np.ndindex(3, 4)))
    for seed in range(64):
        demand, bids = market_and_bids(seed, 3, 4, per_buyer=4, features=some_features(seed), nodes=2)
        if with_shares:
            demand = paying_more(demand, seed)
        lines = rng.permutation(items)[: seed % 7]
        assert expected_reward(demand, lines) == pytest.approx(
            reward_by_valuations(demand, bids, lines), 1e-12
        )


def test_a_second_line_sells_only_to_valuations_between_the_two_prices():
    demand = plain_demand([1, 2], np.array([[0.8, 0.5]]), Limits(None, 2))
    assert expected_reward(demand, np.array([[0, 1], [0, 0]])) == pytest.approx(0.5 * 2 + 0.3 * 1)


def test_a_cheaper_line_adds_nothing_where_an_optimistic_table_rises():
    demand = plain_demand([1, 2], np.array([[0.5, 0.8]]), Limits(None, 2))
    assert expected_reward(demand, np.array([[0, 1], [0, 0]])) == pytest.approx(0.8 * 2)
