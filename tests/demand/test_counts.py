import numpy as np
import pytest

from wfstream.demand import counts


def test_the_product_limit_recovers_the_valuations_behind_a_waterfall():
    valuations = np.random.default_rng(0).lognormal(1, 1, 1000)
    prices = [9, 4, 1.5]
    offers = [np.sum(valuations < dearer) for dearer in (np.inf, 9, 4)]
    accepts = [offered - np.sum(valuations < price) for offered, price in zip(offers, prices, strict=True)]
    expected = [np.mean(valuations >= price) for price in prices]
    assert counts.product_limit(offers, accepts) == pytest.approx(expected)


def test_the_product_limit_ignores_requests_that_others_took_between_two_lines():
    assert counts.product_limit([1000, 10], [200, 5]) == pytest.approx([0.2, 0.2 + 0.8 * 0.5])


@pytest.mark.parametrize(
    ("prices", "expected"),
    [([], []), ([0], [True]), ([3, 3], [True, False]), ([2, 8, 5, 1], [True, False, False, True])],
)
def test_only_a_line_below_all_earlier_ones_is_informative(prices, expected):
    assert counts.informative(prices).tolist() == expected


def test_the_show_rate_gives_back_the_revenue():
    rate = counts.show_rate([10, 1], accepts=[10, 100], impressions=[5, 100])
    assert rate * (10 * 10 + 1 * 100) == pytest.approx(10 * 5 + 1 * 100)


def test_the_show_rate_is_1_without_paid_accepts():
    assert counts.show_rate([4, 0], accepts=[0, 50], impressions=[0, 10]) == 1


def test_revenue_is_compared_with_floors_only_where_it_is_known():
    assert counts.revenue_over_floors([2, 50, 1], [10, 7, 20], [60, None, 0]) == 60 / 40


@pytest.mark.parametrize("lines", [([], [], []), ([2], [10], [None]), ([0], [10], [3.0])])
def test_there_is_no_ratio_to_floors_that_are_worth_nothing(lines):
    assert counts.revenue_over_floors(*lines) is None
