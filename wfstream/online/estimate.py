"""From the counts of some requests to equally likely draws of their demand, in the oracles' tables.

The curves come from `advice`. A log adds what a report lacks: each bid, each payment, and each timeout.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.optimize import isotonic_regression

from wfstream.advice.curves import draw_curves
from wfstream.advice.evidence import Evidence
from wfstream.arrays import Floats, Ints
from wfstream.demand.counts import BuyerCounts
from wfstream.demand.reward import expected_reward
from wfstream.demand.table import Demand, Payments, plain_demand
from wfstream.learners.base import Setting
from wfstream.online.counts import Call, CallCounts, Counts
from wfstream.online.payments import Curves, Sales
from wfstream.waterfall import Waterfall

_DRAWS = 500
_ZERO_PRICE_SHARE = 0.01  # on a log scale, a price of 0 stands at this share of the lowest other price
_TAIL_REACH = 50  # times the highest price, up to which valuations are tabulated
_TAIL_POINTS = 150
_CUT_SHARE = 0.4  # of the draws, in which all the buyers' tails are cut
_CUT_STEEPNESS = (0.7, 1.7)
_SLOPE_REACH = 0.6  # the share of the dearest tried price from which a curve's slope is measured
_THIN_SHARE = 0.01  # of the answers at a cheaper price, below which those at a price are passed over
_PRIOR_OFFERS = 10  # the slot's rate of timeouts counts as this many of a buyer's own offers


class DemandDraws:
    """A `DemandDraws` holds D draws of one slot's demand, which agree with the counts.

    Args:
        counts: They must have an answer at a price above 0.
        setting: Gives the buyers, their fees, the limits and the price grid.
        other_prices: Those off the grid at which waterfalls are to be valued.
    """

    def __init__(self, counts: Counts, setting: Setting, other_prices: Collection[float]) -> None:
        self._buyers = setting.buyers
        self._prices = np.unique([*setting.prices, *other_prices])
        rng = np.random.default_rng(0)  # so that the same log always gets the same advice
        calls = [
            {call: each for call, each in counts.calls.items() if call[0] == buyer}
            for buyer in setting.buyers
        ]
        keep = np.array([1 - setting.fees[buyer] for buyer in setting.buyers])
        sales = [Sales(own, kept) for own, kept in zip(calls, keep, strict=True)]

        tables = [
            _tabulate(curves, own, self._prices, rng)
            for curves, own in zip(_draw_buyers_curves(calls, self._prices, rng), sales, strict=True)
        ]
        self._accept, self._share, self._excess, self._area = (
            np.stack(each, axis=1) for each in zip(*tables, strict=True)
        )
        self._pays_more = any(own.pays_more for own in sales)
        won, missed = _answer_and_timeout_rates(calls)
        called, displaced, bids = _bid_tables(counts, np.outer(keep, self._prices))
        self._common = plain_demand(self._prices, self._accept[0], setting.limits)._replace(
            keep=keep,
            payout=np.array(
                [kept if own.payout is None else own.payout for own, kept in zip(sales, keep, strict=True)]
            ),
            won=won,
            missed=missed,
            refused=won + missed,
            called=called[None],
            displaced=displaced[None],
            bids=np.array([bids]),
        )
        self._draws = [
            self._demand(*each)
            for each in zip(self._accept, self._share, self._excess, self._area, strict=True)
        ]

    def __len__(self) -> int:
        return len(self._draws)

    def rewards(self, waterfall: Waterfall) -> Floats:
        """Return a waterfall's expected reward in each draw."""
        rows = [(self._buyers.index(line.buyer), self._prices.searchsorted(line.price)) for line in waterfall]
        lines: Ints = np.array(rows, dtype=np.int64).reshape(-1, 2)
        return np.array([expected_reward(demand, lines) for demand in self._draws])

    def mean(self, weights: Floats, prices: Sequence[float]) -> Demand:
        """Average the draws with weights that sum to 1, and keep only these prices."""
        levels = self._prices.searchsorted(prices)

        def average(table: Floats) -> Floats:
            return np.tensordot(weights, table.take(levels, axis=2), 1)

        accept = np.minimum(average(self._accept), 1)
        demand = self._demand(accept, weights @ self._share, average(self._excess), average(self._area))
        return demand._replace(
            prices=self._prices[levels],
            called=demand.called.take(levels, axis=2),
            displaced=demand.displaced.take(levels, axis=2),
            max_per_buyer=min(demand.max_per_buyer, len(levels)),
        )

    def _demand(self, accept: Floats, share: Floats, excess: Floats, area: Floats) -> Demand:
        payments = Payments(share, excess[None], area[None]) if self._pays_more else None
        return self._common._replace(accept=accept[None], payments=payments)


def pooled_counts(calls: Mapping[Call, CallCounts]) -> BuyerCounts:
    """Restate one buyer's answers, under any waterfalls, as if one waterfall had called all its prices.

    The counts of a single waterfall come back as they are.
    """
    by_price = defaultdict(list)
    for (_, price, ceiling), counts in calls.items():
        if price < ceiling and counts.answers:
            by_price[price].append((ceiling, counts))

    # An answer after a refusal tells only of the valuations below that refusal, so go down from the dearest.
    accept = {math.inf: 0.0}
    trials = {}  # how many requests it would take to give each price's answers, if none were kept from it
    for price in sorted(by_price, reverse=True):
        answers = np.array([counts.answers for _, counts in by_price[price]])
        accepts = np.array([counts.accepts for _, counts in by_price[price]])
        below = np.array([max(1 - accept.get(ceiling, 0.0), 1e-9) for ceiling, _ in by_price[price]])
        trials[price] = (answers / below).sum()
        accept[price] = 1 - (answers - accepts).sum() / trials[price]

    # Fill rates are drawn one after another, so a thin price's noise would spread to all the cheaper ones.
    all_trials = np.array(list(trials.values()))
    is_kept = all_trials >= _THIN_SHARE * np.maximum.accumulate(all_trials[::-1])[::-1]
    prices = np.array(list(trials))[is_kept]
    rising = isotonic_regression([accept[price] for price in prices], weights=all_trials[is_kept]).x
    refused_before = np.maximum(1 - np.append(0, rising[:-1]), 1e-9)
    offers = all_trials[is_kept] * refused_before
    return BuyerCounts(prices, offers, offers * np.clip(1 - (1 - rising) / refused_before, 0, 1))


def _draw_buyers_curves(
    calls: Sequence[Mapping[Call, CallCounts]], prices: Floats, rng: np.random.Generator
) -> list[Curves]:
    """Draw each buyer's curves. One that has not answered is taken to be like the others, or else absent."""
    tried = np.array([price for own in calls for _, price, _ in own])
    positive = np.unique([*prices[prices > 0], *tried[tried > 0]])
    least = _ZERO_PRICE_SHARE * positive[0]
    wanted = np.union1d(positive, np.geomspace(least, _TAIL_REACH * positive[-1], _TAIL_POINTS))
    no_counts = BuyerCounts(np.array([np.median(tried[tried > 0])]), np.array([1e-3]), np.zeros(1))
    answered = [any(counts.answers for counts in own.values()) for own in calls]
    pooled = [pooled_counts(own) if has else no_counts for own, has in zip(calls, answered, strict=True)]
    evidence = [_as_evidence(each, least) for each in pooled]
    # Payments are left out here, since `Sales` fits each of them and not just their mean.
    drawn = draw_curves(evidence, wanted, np.ones(1), _DRAWS, rng, weigh_correlations=False, pay_more=False)
    accept = drawn.accept
    accept[::2, np.logical_not(answered)] = 0
    is_cut = rng.random(len(accept)) < _CUT_SHARE
    steepness = is_cut * rng.uniform(*_CUT_STEEPNESS, len(accept))
    return [
        Curves.of(wanted, _cut_tail(wanted, accept[:, buyer], max(counts.prices[0], least), steepness))
        for buyer, counts in enumerate(pooled)
    ]


def _as_evidence(counts: BuyerCounts, least_price: float) -> Evidence:
    """Describe the counts of an independent buyer as one period of a report that has no eCPMs."""
    prices = np.maximum(counts.prices, least_price)
    unknown = np.full(len(prices), np.nan)
    no_correlation = np.zeros((1, len(prices)))
    return Evidence(
        ages=np.zeros(len(prices), dtype=np.intp),
        prices=prices,
        ceilings=np.append(np.inf, prices[:-1]),
        accepts=counts.accepts,
        excess=unknown,
        excess_error=unknown,
        offers=counts.offers[None],
        tilts=no_correlation,
        log_slopes=no_correlation,
    )


def _cut_tail(prices: Floats, accept: Floats, dearest: float, steepness: Floats) -> Floats:
    """Keep each curve, [D, M], under a straight line from the dearest tried price on.

    No answer tells a long tail from valuations that soon end, and the prior of `advice` favours long tails.
    Each line falls `steepness` times as fast as its curve does just before that price.
    """
    top = int(prices.searchsorted(dearest))
    before = int(prices.searchsorted(_SLOPE_REACH * dearest))
    if before == top:
        return accept
    slopes = steepness * (accept[:, before] - accept[:, top]) / (dearest - prices[before])
    straight = accept[:, top, None] - np.outer(slopes, prices[top:] - dearest)
    return np.hstack([accept[:, :top], np.clip(straight, 0, accept[:, top:])])


def _tabulate(
    curves: Curves, sales: Sales, prices: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return one buyer's draws of its acceptance at these prices, and of the three parts of `Payments`."""
    if not sales.pays_more:
        accept, _ = curves.at(prices)
        return accept, np.zeros(len(accept)), np.zeros_like(accept), np.zeros_like(accept)
    picks, shares = sales.draw_shares(curves, rng)
    curves = Curves(curves.prices, curves.accept[picks], curves.area[picks])
    accept, area = curves.at(prices)
    _, area_paying_more = curves.at(prices / shares[:, None])
    return accept, shares, shares[:, None] * area_paying_more, shares[:, None] * area


def _answer_and_timeout_rates(calls: Sequence[Mapping[Call, CallCounts]]) -> tuple[Floats, Floats]:
    """Return the share of each buyer's offers that are answered, and that time out with the visitor there."""
    outcomes = np.zeros((len(calls), 3))
    for buyer, own in enumerate(calls):
        for counts in own.values():
            outcomes[buyer] += (
                counts.answers,
                counts.timeouts,
                max(counts.offers - counts.answers - counts.timeouts, 0),
            )
    outcomes += _PRIOR_OFFERS * outcomes.sum(axis=0) / outcomes.sum()
    answered, timed_out, _ = outcomes.T / outcomes.sum(axis=1)
    return answered.copy(), timed_out.copy()


def _bid_tables(counts: Counts, net_prices: Floats) -> tuple[Floats, Floats, float]:
    """Return `called`, `displaced` and `bids` of `Demand`, for the requests that outlast the bidding."""
    bids, bid_counts = counts.best_bids.table()
    chances = bid_counts / max(counts.requests - counts.left_in_bidding, bid_counts.sum(), 1)
    show_rate = counts.bid_rewards / counts.winning_bids if counts.winning_bids else 1.0
    chance_below = np.append(0, chances.cumsum()) + (1 - chances.sum())
    reward_below = np.append(0, show_rate * (chances * bids).cumsum())
    bins_below = bids.searchsorted(net_prices * (1 - 1e-9))  # a line must beat the bid, and not just match it
    return chance_below[bins_below], reward_below[bins_below], float(reward_below[-1])
