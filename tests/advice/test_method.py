"""The parts of advice, each against brute force or a closed form."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from tests.benchmarks.publishers import RULES, SimulatedNetwork, SimulatedPublisher
from wfstream.advice import prior
from wfstream.advice.constraints import SlotConstraints, price_grid
from wfstream.advice.correlation import Call, even_nodes, uncorrelate
from wfstream.advice.curves import pick_jointly, weigh_hyperparameters
from wfstream.advice.gains import in_calling_order, line_gains, rivals_of
from wfstream.advice.posterior import Payments, SlotPosterior, estimate_posterior
from wfstream.advice.rewards import waterfall_reward
from wfstream.advice.search import best_lines
from wfstream.advice.tables import GridLine, tabulate
from wfstream.advice.trials import ab_test_requests
from wfstream.data.reports.observed import ObservedBidder, ObservedLine, ObservedSlot
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import plain_demand
from wfstream.fit.report_model import model_report
from wfstream.waterfall import Limits, Line

PRICES = np.array([1.0, 2.0, 3.0, 5.0])
BIDS = np.array([0, 1.5, 2.5, 4, 5])  # below, between and above those prices
BID_SHOW_RATE = 0.8


def random_posterior(rng, bidders=False):
    def falling(*shape):
        return np.sort(rng.random((*shape, len(PRICES))))[..., ::-1]

    accept = falling(1, 3)
    show_rate = rng.uniform(0.5, 1, (1, 3))
    outbid = falling(1) if bidders else np.zeros((1, len(PRICES)))
    return SlotPosterior(("a", "b", "c"), PRICES, accept, show_rate, outbid, BID_SHOW_RATE)


def random_lines(rng, count):
    return [GridLine(*divmod(int(index), len(PRICES))) for index in rng.permutation(3 * len(PRICES))[:count]]


def by_enumeration(posterior, lines):
    """Add up the reward over every combination of the bands in which valuations and the best bid can fall."""
    bands = -np.diff([*posterior.accept[0], posterior.outbid[0]], prepend=1, append=0)
    total = 0.0
    for *tops, bid in itertools.product(range(len(PRICES) + 1), repeat=4):
        sales = (
            posterior.payout[0, buyer] * PRICES[level] for buyer, level in lines if bid <= level < tops[buyer]
        )
        total += bands[range(4), [*tops, bid]].prod() * next(sales, BID_SHOW_RATE * BIDS[bid])
    return total


@pytest.mark.parametrize("by_price", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_reward_is_exact_for_any_order_with_show_rates_and_bidders(seed, by_price):
    rng = np.random.default_rng(seed)
    posterior = random_posterior(rng, bidders=seed % 2)
    lines = random_lines(rng, 7)
    if by_price:
        lines.sort(key=lambda line: -line.level)
    assert waterfall_reward(tabulate(posterior), lines)[0] == pytest.approx(by_enumeration(posterior, lines))


def as_reference_demand(posterior):
    """Describe the same market as the oracles see it. The bid at the top price is just above that line."""
    bid_chances = -np.diff(posterior.outbid[0], prepend=1, append=0)
    bid_rewards = BID_SHOW_RATE * BIDS * bid_chances
    demand = plain_demand(PRICES, posterior.accept[0], Limits(None, len(PRICES)))
    return demand._replace(
        payout=posterior.payout[0],
        called=np.tile(bid_chances.cumsum()[:-1], (1, 3, 1)),
        displaced=np.tile(bid_rewards.cumsum()[:-1], (1, 3, 1)),
        bids=bid_rewards.sum(keepdims=True),
    )


def test_reward_equals_the_oracles_reference_on_random_markets_with_show_rates_and_bidders():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        posterior = random_posterior(rng, bidders=seed % 4 > 0)
        lines = random_lines(rng, rng.integers(1, 13))
        reference = expected_reward(as_reference_demand(posterior), np.array(lines))
        assert waterfall_reward(tabulate(posterior), lines)[0] == pytest.approx(reference, rel=1e-12)


@pytest.mark.parametrize("rule", range(3), ids=[rule.__name__ for rule in RULES])
def test_reward_equals_the_benchmarks_under_each_payment_rule_and_correlation(rule):
    networks = {
        name: SimulatedNetwork([(1, stats.lognorm(0.6, scale=size))], 0.7, RULES[rule], share)
        for name, size, share in (("a", 3, 0.8), ("b", 5, 0.4))
    }
    lines = [Line("a", 4), Line("b", 2), Line("b", 6), Line("a", 0.5), Line("b", 1)]
    prices = np.union1d(np.geomspace(0.5, 200, 400), [line.price for line in lines])
    shares = np.array([[0.8, 0.4]])
    posterior = SlotPosterior(
        ("a", "b"),
        prices,
        np.array([[network.accept(prices) for network in networks.values()]]),
        np.ones((1, 2)),
        np.zeros((1, len(prices))),
        correlation=0.5,
        payments=Payments(**{("bid_share", "surplus_share", "mark_up")[rule]: shares}),
    )
    tables = tabulate(posterior, even_nodes(21, 4.5))
    truth = SimulatedPublisher(networks, lines, 0.5).reward(lines)
    for each in (tables, tables.estimate()):
        assert waterfall_reward(each, each.on_grid(lines))[0] == pytest.approx(truth, rel=5e-4)


def test_a_visitor_who_leaves_takes_the_line_and_the_bid_along():
    outbid = np.array([[1.0, 0, 0, 0]])  # the bid is always 1.5
    accept = np.full((1, 2, 4), 0.5)
    posterior = SlotPosterior(("a", "b"), PRICES, accept, np.ones((1, 2)), outbid, leave=np.array([0.1, 0.2]))
    reward = waterfall_reward(tabulate(posterior), [GridLine(0, 3), GridLine(1, 1), GridLine(0, 0)])
    assert reward[0] == pytest.approx(0.9 * (2.5 + 0.5 * 0.8 * (1 + 0.5 * 1.5)))


@pytest.mark.parametrize("bidders", [False, True])
def test_what_a_line_adds_is_the_difference_of_two_rewards(bidders):
    rng = np.random.default_rng(3)
    payments = Payments(mark_up=np.array([[0.3, 0, 0]]), bid_share=np.array([[0, 0.9, 0.7]]))
    tables = tabulate(random_posterior(rng, bidders)._replace(correlation=0.4, payments=payments))
    chosen = tables.marking([GridLine(0, 1), GridLine(1, 0), GridLine(1, 3), GridLine(2, 2)])
    before = waterfall_reward(tables, in_calling_order(tables, chosen))[0]
    gains = line_gains(tables, rivals_of(tables, chosen, 1), chosen[[1]]).ravel()
    level = 1 if bidders else 2
    chosen[1, level] = True
    lines = in_calling_order(tables, chosen)
    if bidders:  # of two lines at one price, the new one is taken to come second
        assert [tuple(line) for line in lines[2:4]] == [(0, 1), (1, 1)]
    assert gains[level] == pytest.approx(waterfall_reward(tables, lines)[0] - before)


def test_uncorrelated_counts_give_each_buyers_own_acceptance():
    networks = {name: SimulatedNetwork([(1, stats.uniform(0, 10))]) for name in "ab"}
    lines = [Line("a", 8), Line("b", 6), Line("a", 3)]
    sales = SimulatedPublisher(networks, lines, 0.5).sales(lines)
    calls = [
        Call(buyer, 1e9 * reach, 1e9 * sold)
        for buyer, (reach, sold, *_) in zip((0, 1, 0), sales, strict=True)
    ]
    offers = uncorrelate(calls, np.array([0, 0.5])).offers
    assert offers[0] == pytest.approx([call.offers for call in calls])
    assert [call.accepts for call in calls] / offers[1] == pytest.approx([0.2, 0.4, 0.5 / 0.8], abs=0.003)


@pytest.mark.parametrize(
    ("max_lines", "max_changes"), [(5, math.inf), (3, math.inf), (3, 1), (4, 2), (2, math.inf)]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_lines_within_its_constraints(seed, max_lines, max_changes):
    posterior = tabulate(random_posterior(np.random.default_rng(seed)))
    today, pinned = np.zeros((2, 3, 4), dtype=bool)
    today[0, 0] = today[1, 3] = today[2, 1] = pinned[1, 3] = True
    constraints = SlotConstraints(today, pinned, max_lines, np.array([2, 2, 1]), max_changes)

    def allowed(chosen):
        changes = np.maximum((today & ~chosen).sum(axis=1), (chosen & ~today).sum(axis=1)).sum()
        return chosen[1, 3] and not constraints.excess_lines(chosen) and changes <= max_changes

    def earned(chosen):
        return waterfall_reward(posterior, in_calling_order(posterior, chosen))[0]

    sets = (
        np.reshape(flags, (3, 4)) for flags in itertools.product([False, True], repeat=12) if sum(flags) < 6
    )
    found = best_lines(posterior, constraints, 1e-9)
    assert allowed(found)
    assert earned(found) == pytest.approx(max(map(earned, filter(allowed, sets))))


def posterior_from(*rows, bidders=()):
    slot = ObservedSlot(tuple(ObservedLine(*row) for row in rows), bidders)
    return estimate_posterior([model_report(slot, 1000)], price_grid(slot))[0]


def draws_at(posterior, price, buyer=0):
    return posterior.accept[:, buyer, posterior.prices.searchsorted(price)]


def test_a_fill_rate_is_conditional_on_the_buyers_dearer_lines():
    posterior = posterior_from(("a", 8, 100_000, 20_000), ("a", 2, 80_000, 40_000))
    assert draws_at(posterior, 8).mean() == pytest.approx(0.2, abs=0.001)
    assert draws_at(posterior, 8).std() == pytest.approx(math.sqrt(0.2 * 0.8 / 100_000), rel=0.15)
    assert draws_at(posterior, 2).mean() == pytest.approx(1 - 0.8 * 0.5, abs=0.001)


def test_a_line_called_after_a_cheaper_one_tells_nothing():
    alone = posterior_from(("a", 2, 100_000, 60_000), ("b", 8, 40_000, 100))
    shadowed = posterior_from(("a", 2, 100_000, 60_000), ("b", 8, 40_000, 100), ("a", 8, 39_900, 0))
    assert np.array_equal(alone.accept, shadowed.accept)


@pytest.mark.parametrize("accepts", [(0, 0, 0), (0, 0, 9000), (3000, 0, 0), (0, 10_000, 1), (1, 5000, 2)])
def test_every_curve_falls_and_is_a_probability(accepts):
    offers = np.maximum(10_000 - np.cumsum([0, *accepts[:2]]), 1).tolist()
    accept = posterior_from(*zip("aaa", (9, 8.9, 0.1), offers, accepts, strict=True)).accept
    assert ((accept >= 0) & (accept <= 1 + 1e-12)).all()
    assert (np.diff(accept) <= 1e-9).all()


def test_the_band_holds_the_true_curve_and_widens_away_from_the_floors():
    truth = stats.gamma(3, scale=2)
    rows = []
    offers = 200_000
    dearer = 0  # the chance of a valuation above the last price
    for price in (10, 6, 3):
        accepts = round(offers * (truth.sf(price) - dearer) / (1 - dearer))
        rows.append(("a", price, offers, accepts))
        offers -= accepts
        dearer = truth.sf(price)
    posterior = posterior_from(*rows)
    for price in (2, 4.5, 8, 14):
        low, high = np.quantile(draws_at(posterior, price), [0.025, 0.975])
        assert low < truth.sf(price) < high
        assert draws_at(posterior, price).std() > 5 * draws_at(posterior, 6).std()


def test_requests_that_skip_a_line_show_the_best_bid():
    bidder = ObservedBidder("x", offers=100_000, accepts=43_000)
    posterior = posterior_from(("a", 8, 90_000, 9_000), ("a", 2, 54_000, 5_400), bidders=(bidder,))
    outbid = posterior.outbid[posterior.correlation == 0].mean(axis=0)[posterior.prices.searchsorted([8, 2])]
    assert outbid == pytest.approx([0.1, 1 - 0.9 * 54 / 81], abs=0.002)


def picked(centres, kinds, ratios, draws, rng):
    return pick_jointly(centres, kinds, ratios, weigh_hyperparameters(centres, kinds, ratios), draws, rng)


def first_buyers_centres(centres, draws, rng):
    picks = picked(centres, np.zeros(centres.shape, dtype=int), np.ones((1, 1)), draws, rng)
    return centres[0, picks[0]]


def test_a_buyer_is_drawn_towards_the_others_as_a_correlated_normal_is(monkeypatch):
    monkeypatch.setattr(prior, "_CENTRE_CORRELATIONS", (0.5,))
    monkeypatch.setattr(prior, "centre_prior", prior.centre_prior.__wrapped__)  # without its cache
    rng = np.random.default_rng(1)
    centres = np.full((4, 20_000), 1.5)
    centres[0] = rng.normal(size=20_000)
    drawn = first_buyers_centres(centres, 4000, rng)
    assert (drawn.mean(), drawn.var()) == pytest.approx((0.75 * 1.5, 1 - 0.75 / 2), abs=0.04)


def test_a_buyer_is_drawn_less_towards_others_that_differ_among_themselves():
    rng = np.random.default_rng(1)
    medians = []
    for others in ((1, 1, 1), (-1, 1, 3)):
        centres = np.array([rng.normal(size=3000), *np.outer(others, np.ones(3000))])
        medians.append(np.median(first_buyers_centres(centres, 1000, rng)))
    assert medians == pytest.approx([1, 0], abs=0.15)


def test_a_buyer_is_drawn_towards_the_kind_of_the_others_by_bayes_rule():
    kinds = np.array([[0, 1], [0, 0], [0, 0]])
    component_ratios = np.array([[0.8, 0.2], [0.2, 0.8]]) / 0.5
    picks = picked(np.zeros(kinds.shape), kinds, component_ratios, 20_000, np.random.default_rng(1))
    assert np.mean(picks[0] == 0) == pytest.approx((0.8**3 + 0.2**3) / (0.8**2 + 0.2**2), abs=0.015)


def test_new_prices_are_round_and_todays_are_kept():
    grid = price_grid(ObservedSlot(tuple(ObservedLine("a", price, 1, 0) for price in (12.5, 3.17, 0.25))))
    grid = grid.tolist()
    assert {0.25, 3.17, 12.5, 0.3, 1.05, 4.1, 50} <= set(grid)
    assert all(price == round(price, 2) and price == float(f"{price:.3g}") for price in grid)


def test_the_size_of_an_ab_test_is_the_textbooks():
    accept = np.array([[[0.5, 0.26]]])
    posterior = SlotPosterior(("a",), np.array([1.0, 2.0]), accept, np.ones((1, 1)), np.zeros((1, 2)))
    per_group = stats.norm.isf([0.025, 0.2]).sum() ** 2 * (0.25 + 4 * 0.26 * 0.74) / 0.02**2
    assert (
        2 * per_group
        <= ab_test_requests(tabulate(posterior), [GridLine(0, 0)], [GridLine(0, 1)], 0.02)
        < 2 * per_group + 1000
    )
