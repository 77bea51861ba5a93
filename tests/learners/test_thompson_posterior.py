import numpy as np
import pytest
from scipy import optimize, stats

from wfstream.learners.thompson.beliefs import optimistic_value
from wfstream.learners.thompson.grid import MOST_LEVELS, grid_for
from wfstream.learners.thompson.posterior import empty_posterior, infer
from wfstream.learners.thompson.prior import ALWAYS, END, JUMP, NEVER, REGIMES, prior_for

PRICES = np.linspace(0, 1, 11)


def inferred(answers, prices=PRICES):
    """The posterior, its values and its marginals, after {level: (accepts, offers)}."""
    posterior = empty_posterior(np.array(prices))
    for level, (accepts, offers) in answers.items():
        posterior.accepts[level], posterior.rejects[level] = accepts, offers - accepts
    points = infer(posterior)
    marginal = posterior.marginal[posterior.prior.first :, :points]
    return posterior, posterior.support.value[:points], marginal / marginal.sum(axis=1, keepdims=True)


def means(answers):
    _, values, marginal = inferred(answers)
    return np.append(1.0, marginal @ values)


def test_the_marginals_are_those_of_curves_drawn_from_the_prior_and_weighed_by_their_likelihood():
    answers = {0: (4, 5), 2: (2, 6), 3: (0, 3)}
    posterior, values, marginal = inferred(answers, [0.2, 0.3, 0.6, 1.0])
    prior, support, rng, draws = posterior.prior, posterior.support, np.random.default_rng(1), 100_000
    last = len(values) - 1

    def fall(point, stop_chance):
        point, moving = point.copy(), np.ones(draws, bool)
        for at in range(last):
            moving &= (point != at) | (rng.random(draws) >= stop_chance(at))
            point += moving & (point == at)
        return point

    def jump(point):
        return fall(point, lambda at: support.landing[at])

    def slide(point, mean):
        return fall(point, lambda at: support.width[at] / (support.width[at] + mean))

    start = rng.random(draws)
    points = [np.select([start < ALWAYS, start < ALWAYS + NEVER], [0, last], jump(np.zeros(draws, int)))]
    regime = rng.choice(REGIMES, draws, p=prior.start)
    for level in (1, 2, 3):
        regime = (prior.switch[level, regime].cumsum(axis=1) < rng.random((draws, 1))).sum(axis=1)
        half = prior.fall[level, regime] / 2
        slid = slide(slide(points[-1], half), half)
        points.append(np.select([regime == END, regime == JUMP], [last, jump(points[-1])], slid))
    curves, weights = values[points], np.ones(draws)
    for level, (accepts, offers) in answers.items():
        deficit = stats.binom.logpmf(accepts, offers, values).max()
        deficit -= stats.binom.logpmf(accepts, offers, curves[level])
        weights *= (1 + deficit / 16) ** -16
    assert marginal @ values == pytest.approx(np.average(curves, axis=1, weights=weights), abs=0.005)
    assert marginal @ values**2 == pytest.approx(np.average(curves**2, axis=1, weights=weights), abs=0.005)


@pytest.mark.parametrize("prices", [[1.0], [0.0, 1.0], [0.001, 0.002, 1.0], np.linspace(0, 1, 128)])
def test_the_prior_is_a_distribution_on_any_grid(prices):
    switch = prior_for(np.array(prices)).switch
    assert switch.min() >= 0
    assert switch.sum(axis=2) == pytest.approx(1)


@pytest.mark.parametrize(("accepts", "offers"), [(300, 1000), (200, 100_000), (700_000, 1_000_000)])
def test_many_answers_at_one_price_give_the_binomial_mean_and_error(accepts, offers):
    _, values, marginal = inferred({5: (accepts, offers)})
    exact, mean = stats.beta(accepts, offers - accepts), marginal[4] @ values
    assert mean == pytest.approx(exact.mean(), abs=0.3 * exact.std())
    assert np.sqrt(marginal[4] @ (values - mean) ** 2) == pytest.approx(exact.std(), rel=0.15)


def test_answers_at_some_prices_settle_the_others():
    curve = means({2: (3000, 10_000), 6: (3000, 10_000), 7: (0, 10_000)})
    assert curve[2:] == pytest.approx([0.3] * 5 + [0] * 4, abs=0.005)


def test_answers_that_rise_with_the_price_still_give_a_falling_curve():
    curve = means({level: (level * 10**5, 10**6) for level in range(1, 11)})
    assert (np.diff(curve) <= 1e-12).all()


@pytest.mark.parametrize("caution", [1e-4, 0.02, 1.0])
def test_the_optimistic_value_balances_gain_and_cost(caution):
    values, chances = np.array([0.9, 0.5, 0.4, 0.1]), np.array([0.001, 0.2, 0.3, 0.499])
    mean = values @ chances
    root = optimize.brentq(lambda x: np.maximum(values - x, 0) @ chances - caution * (x - mean), 0, 1)
    assert optimistic_value(values, chances, mean, caution) == pytest.approx(root)


@pytest.mark.parametrize("count", [1, 11, 128, 129, 10_000])
def test_each_price_counts_at_the_nearest_one_that_is_offered(count):
    offered, nearest, *_ = grid_for(np.arange(count, dtype=float))
    assert (offered[0], offered[-1], len(set(offered))) == (0, count - 1, min(count, MOST_LEVELS))
    distances = np.abs(np.arange(count)[:, None] - offered)
    assert nearest.tolist() == [*distances.argmin(axis=1), len(offered)]
