"""What each request showed of a network's valuation: an exact value, or a range.

A refusal puts the valuation below the price, and an accept at or above it. A payment above the price is the
bid share times the valuation, and so gives it exactly once that share is known. Timeouts and failures show
nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from wfstream.arrays import Floats, Ints, Mask
from wfstream.data.logs.counts import Payouts
from wfstream.data.logs.sample import Kind
from wfstream.fit.logged.calls import BID_KINDS, Rows

_ABOVE = 1.001  # a payment within this ratio of the price is the price, rounded
_FEWEST_PAYMENTS = 10
_MOST_PAYMENTS = 5000  # that go into the estimate of a share
_STRAY_SHARE = 0.002  # of payments, which may break the rules without moving the estimate
_LEAST_SHARE = 0.05
_USUAL_SHARE = 0.6
_USUAL_SIGMA = 0.6
_PRIOR_SPREAD = 0.3  # of the logarithms of those two


class Valuations(NamedTuple):
    """`Valuations` holds what one network's answers in one slot showed, with an entry for each request."""

    request: Ints
    low: Floats  # the valuation is at least this, which may be 0
    high: Floats  # and below this, which may be infinite. If the two are equal, it is known exactly
    bid_share: float
    show_rate: float

    @property
    def is_exact(self) -> Mask:
        """Mark the valuations that are known exactly."""
        return np.asarray(self.low == self.high)


def line_valuations(calls: Rows, network: str, payouts: Payouts, least_price: float) -> Valuations:
    """Join each request's answers from a network that takes lines. A floor of 0 counts as `least_price`."""
    answers = calls.where(calls.are(Kind.ACCEPTED, Kind.REFUSED))
    request, at = np.unique(answers.request, return_inverse=True)
    prices = np.maximum(answers.price, least_price)
    accepted = answers.are(Kind.ACCEPTED)
    low = np.zeros(len(request))
    high = np.full(len(request), np.inf)
    reward = np.full(len(request), np.nan)
    np.maximum.at(low, at[accepted], prices[accepted])
    np.minimum.at(high, at[~accepted], prices[~accepted])
    np.fmax.at(reward, at, answers.amount)
    high[high <= low] = np.inf  # it filled after refusing a lower price

    sold = ~np.isnan(reward)
    paid = low.copy()
    share = 0.0
    if payouts.pays_more(network) and payouts.of(network):
        paid[sold] = np.maximum(reward[sold] / payouts.of(network), low[sold])
        share = estimate_bid_share(low[sold], high[sold], paid[sold])
    if not share:
        paid = low
    show_rate = min(reward[sold].sum() / paid[sold].sum(), 1.0) if sold.any() else 1.0
    return _with_payments(Valuations(request, low, high, share, float(show_rate)), sold, paid)


def bidder_valuations(
    calls: Rows, requests: Rows, payout: float, least_price: float, *, only_winners: bool
) -> Valuations:
    """Read a bidder's bids in a slot's `requests`. Where it is not named, it did not bid.

    If the log has `only_winners` among the bids, silence shows only that a bid was below the sale's price.
    """
    at = np.searchsorted(requests.request, calls.request)
    floor = np.full(len(requests.request), least_price)
    floor[at] = np.maximum(calls.price, least_price)
    bid = np.zeros(len(floor))
    bid[at] = np.nan_to_num(calls.amount)
    has_bid = bid > 0
    floor[has_bid & (bid * _ABOVE < floor)] = least_price  # a bid below the floor paid it no heed

    low = np.where(has_bid, floor, 0)
    high = np.where(has_bid, np.inf, np.maximum(floor, requests.price) if only_winners else floor)
    share = 1.0
    if (low > least_price).any():
        share = estimate_bid_share(low[has_bid], high[has_bid], bid[has_bid]) or _LEAST_SHARE
    found = _with_payments(Valuations(requests.request, low, high, share, payout), has_bid, bid)
    answered = np.ones(len(floor), bool)
    answered[at] = ~calls.are(Kind.TIMED_OUT, Kind.FAILED)
    return found._replace(request=found.request[answered], low=found.low[answered], high=found.high[answered])


def shows_only_winners(bidders: list[Rows], requests: Rows) -> bool:
    """Tell whether no bid of a slot's bidders ever lost, as in a log that has only the winner's price."""
    stayed = ~requests.are(Kind.ABANDONED)
    has_bids = any(calls.are(*BID_KINDS).any() for calls in bidders)
    return has_bids and not any(
        (calls.are(Kind.LOSING_BID) & stayed[calls.request]).any() for calls in bidders
    )


def estimate_bid_share(price: Floats, ceiling: Floats, paid: Floats) -> float:
    """Estimate the share of its valuation that a network pays, from its sales.

    `ceiling` is a higher price that it had just refused, or infinite. Payments under one run up to the share
    times it, which gives the share. Otherwise valuations are taken to be lognormal, and the share is that at
    which the payments above the price run on smoothly into those at exactly the price.
    """
    above = paid > price * _ABOVE
    if above.sum() <= _STRAY_SHARE * len(paid):
        return 0.0
    if (~above).sum() <= 5 * _STRAY_SHARE * len(paid):
        return 1.0
    capped = above & np.isfinite(ceiling)
    if capped.sum() >= _FEWEST_PAYMENTS:
        return min(float(np.quantile(paid[capped] / ceiling[capped], 1 - _STRAY_SHARE)), 1.0)

    chosen = np.flatnonzero(~capped)[:: 1 + len(paid) // _MOST_PAYMENTS]
    log_price, log_ceiling, log_paid = np.log([price[chosen], ceiling[chosen], paid[chosen]])
    is_above = above[chosen]
    start = np.array([log_paid.mean(), np.log(_USUAL_SIGMA), np.log(_USUAL_SHARE)])

    def misfit(parameters: Floats) -> float:
        centre, log_sigma, log_share = parameters

        def survival(log_value: Floats) -> Floats:
            return np.asarray(ndtr((centre - log_value) / np.exp(log_sigma)))

        at_price = survival(log_price) - survival(np.minimum(log_price - log_share, log_ceiling))
        density = np.exp(-(((log_paid - log_share - centre) / np.exp(log_sigma)) ** 2) / 2 - log_sigma)
        accepting = survival(log_price) - survival(log_ceiling)
        likelihood = np.where(is_above, density, at_price) / np.maximum(accepting, 1e-300)
        # All low shares may fit alike, and they imply huge valuations. So usual values are preferred.
        prior = ((parameters[1:] - start[1:]) ** 2).sum() / (2 * _PRIOR_SPREAD**2)
        return float(prior - np.log(np.maximum(likelihood, 1e-9)).sum())

    bounds = [(start[0] - 3, start[0] + 3), (np.log(0.1), np.log(2)), (np.log(_LEAST_SHARE), 0)]
    return float(np.exp(minimize(misfit, start, method="Nelder-Mead", bounds=bounds).x[2]))


def _with_payments(valuations: Valuations, has_paid: Mask, paid: Floats) -> Valuations:
    """Narrow the ranges of the requests for which a payment or a bid is known."""
    share = float(f"{valuations.bid_share:.3g}")
    if not share:
        return valuations
    low, high = valuations.low, valuations.high
    exact = has_paid & ((paid > low * _ABOVE) | (share == 1))
    at_price = has_paid & ~exact
    return valuations._replace(
        low=np.where(exact, paid / share, low),
        high=np.where(exact, paid / share, np.where(at_price, np.minimum(high, low / share), high)),
        bid_share=share,
    )
