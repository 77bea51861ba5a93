import numpy as np
import pytest

from tests.oracles.markets import FEATURES, is_valid, paying_more, random_market, some_features
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import plain_demand
from wfstream.kernels.lines import BUYER, LEVEL, empty_lines
from wfstream.oracles.base import solve_once
from wfstream.oracles.best import search_thoroughly
from wfstream.oracles.local_search import UNKNOWN, explore, search, take_turns
from wfstream.oracles.registry import find_waterfall
from wfstream.waterfall import Limits


def share_of_optimum(demand):
    return (
        expected_reward(demand, search_thoroughly(demand)) / find_waterfall("exact", demand).expected_reward
    )


def responses(demand):
    space = search(demand).responses
    space.steps_left[0] = 10**9
    return space


def test_the_worked_example_of_a_best_response():
    """These are the figures in the docstring of `_fill_cells`."""
    mover, rival = range(2)
    demand = plain_demand([1, 2, 4], np.array([[0.9, 0.7, 0.2], [0.5, 0.5, 0]]), Limits(3, 2))
    lines = empty_lines(3)
    lines[0] = [rival, 1]
    space = responses(demand)
    count, reward = take_turns(space, demand, lines, 1, UNKNOWN, mover, turns=1, extra_lines=2)
    assert space.gain[1] == pytest.approx([0.6, 0.7, 0.45])
    assert space.links["place"][1].tolist() == [0, 1, 1]
    assert space.gain[2, 1:] == pytest.approx([1.1, 0.95])
    assert space.links["previous"][2, 1:].tolist() == [0, 0]
    assert lines[:count, BUYER].tolist() == [mover, rival, mover]
    assert demand.prices[lines[:count, LEVEL]].tolist() == [4, 2, 2]
    assert reward == pytest.approx(2.1)


@pytest.mark.parametrize(
    ("buyers", "levels", "lines", "per_buyer"), [(4, 11, 9, 3), (5, 300, 6, 2), (6, 900, 6, 1)]
)
@pytest.mark.parametrize("with_shares", [False, True])
def test_best_responses_keep_a_true_account_of_the_reward(buyers, levels, lines, per_buyer, with_shares):
    for seed in range(64 if levels < 100 else 3):
        demand = random_market(seed, buyers, levels, lines, per_buyer, some_features(seed * 27))
        if with_shares:
            demand = paying_more(demand, seed)
        found = empty_lines(lines)
        count, reward = take_turns(responses(demand), demand, found, 0, UNKNOWN, 0, 100, 1)
        assert is_valid(demand, found[:count])
        assert reward == pytest.approx(expected_reward(demand, found[:count]), 1e-11)


def test_the_search_is_within_a_thousandth_of_the_optimum_with_one_line_each():
    markets = [random_market(seed, 2 + seed % 9, 21, features=some_features(seed % 32)) for seed in range(64)]
    assert np.mean([share_of_optimum(demand) for demand in markets]) > 0.999


def test_the_search_is_within_a_thousandth_of_the_optimum_with_several_lines():
    markets = [random_market(seed, 3, 7, 4, 3, some_features(seed)) for seed in range(64)]
    assert np.mean([share_of_optimum(demand) for demand in markets]) > 0.999


def test_the_search_is_within_a_thousandth_of_the_optimum_when_buyers_pay_more():
    markets = [paying_more(random_market(seed, 3, 6, 4, 3, some_features(seed)), seed) for seed in range(64)]
    assert np.mean([share_of_optimum(demand) for demand in markets]) > 0.999


def test_the_search_finds_exact_prices_on_a_grid_too_fine_to_try_them_all():
    demand = random_market(5, 2, 2001)
    assert share_of_optimum(demand) == pytest.approx(1, 1e-9)


def test_a_climb_from_any_waterfall_stays_valid_and_never_falls():
    rng = np.random.default_rng(0)
    items = np.array(list(np.ndindex(3, 6)))
    for seed in range(64):
        demand = random_market(seed, 3, 6, 5, 5, some_features(seed % 32))
        lines = rng.permutation(items)[:5]
        lines[:, LEVEL] = -np.sort(-rng.permutation(6)[:5])
        before = expected_reward(demand, lines)
        count = explore(search(demand), demand, lines, 5, 0)
        assert is_valid(demand, lines[:count])
        assert expected_reward(demand, lines[:count]) >= before


def test_a_full_waterfall_hands_a_line_to_a_better_buyer():
    demand = random_market(0, 3, 11, max_lines=1)
    scores = demand.accept[0] * demand.prices
    lines = np.array([[scores.max(axis=1).argmin(), 5]])
    explore(search(demand), demand, lines, 1, 0)
    assert scores[tuple(lines[0])] == scores.max()


def test_a_search_depends_on_the_demand_alone():
    first, second = (random_market(seed, 6, 21, 8, 3, FEATURES[:5]) for seed in (1, 2))
    used = search(first)
    solve_once(lambda _: used, first)
    assert solve_once(lambda _: used, second).tolist() == solve_once(search, second).tolist()
