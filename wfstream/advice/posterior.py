"""What a slot's report says about its demand, as equally likely draws from the posterior."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from wfstream.advice.curves import DRAWS, draw_curves
from wfstream.arrays import Floats, Mask
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.demand.counts import BuyerCounts, informative, value_at_floors
from wfstream.fit.best_bid import as_buyer_counts, estimate_best_bid, without_leavers
from wfstream.waterfall import Line

_SHOW_RATE_PRIOR_ACCEPTS = 10  # the slot's show rate counts as this many of a buyer's own accepts
_ZERO_PRICE_SHARE = 0.01  # on a log scale, a price of 0 stands at this share of the lowest other price


class GridLine(NamedTuple):
    """A `GridLine` is a line given by indices into a `SlotPosterior`. It can index a [K, M] table."""

    buyer: int
    level: int  # of its price


class SlotPosterior(NamedTuple):
    """A `SlotPosterior` holds one slot's demand as tables over D draws, K buyers and M prices.

    Within a draw, the buyers' valuations and the best bid are independent.
    """

    buyers: tuple[str, ...]
    prices: Floats  # [M] rising
    accept: Floats  # [D, K, M] the chance of a valuation of at least the price
    show_rate: Floats  # [D, K] the share of accepts that are shown and paid
    outbid: Floats  # [D, M] the chance of a best bid of at least the price: 0 without bidders
    bid_show_rate: float = 1.0
    bid_correction: float = 0.0  # the bidders' reported reward, less what `outbid` accounts for

    @property
    def has_bidders(self) -> bool:
        """Whether any draw gives a bid a chance."""
        return bool(self.outbid[:, 0].any())

    def point_estimate(self, caution: float = 0) -> "SlotPosterior":
        """Reduce the draws to one: their mean, with acceptance lowered by `caution` standard deviations."""
        lowered = np.maximum(self.accept.mean(axis=0) - caution * self.accept.std(axis=0), 0)
        return self._replace(
            accept=highest_from_here_on(lowered)[None],  # so that each curve still falls
            show_rate=self.show_rate.mean(axis=0, keepdims=True),
            outbid=self.outbid.mean(axis=0, keepdims=True),
        )

    def effective_price(self, line: GridLine) -> float:
        """Return what an accept of the line earns in a point estimate: its price times its show rate."""
        return float(self.show_rate[0, line.buyer] * self.prices[line.level])

    def bid_values(self) -> Floats:
        """Return what the best bid is taken to be when it is below, between or above the prices: [M + 1]."""
        midpoints = (self.prices[:-1] + self.prices[1:]) / 2
        return np.concatenate([[0], midpoints, self.prices[-1:]])

    def on_grid(self, lines: Iterable[Line]) -> list[GridLine]:
        """Look up the indices of lines, whose prices must be among `prices`."""
        return [
            GridLine(self.buyers.index(line.buyer), int(self.prices.searchsorted(line.price)))
            for line in lines
        ]

    def named(self, line: GridLine) -> Line:
        """Turn a line's indices back into its buyer's name and its price."""
        return Line(self.buyers[line.buyer], float(self.prices[line.level]))


def marked_lines(marked: Mask) -> list[GridLine]:
    """List the lines that a [K, M] mask marks, by buyer and then by rising price."""
    return [GridLine(buyer, level) for buyer, level in np.argwhere(marked).tolist()]


def highest_from_here_on(values: Floats) -> Floats:
    """Replace each value by the highest of itself and those after it, along the last axis."""
    return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def estimate_posterior(slot: ObservedSlot, prices: Floats, per_money: float) -> SlotPosterior:
    """Draw the buyers' demand curves and show rates, and the best bid's curve, at these prices.

    The seed is fixed, so that the same report always gets the same advice.
    """
    rng = np.random.default_rng(0)
    buyers = tuple(sorted({line.buyer for line in slot.lines}))
    least_price = _ZERO_PRICE_SHARE * prices[prices > 0][0]
    positive_prices = np.maximum(prices, least_price)
    counts = [_buyer_counts(informative_lines(slot, buyer), least_price) for buyer in buyers]
    posterior = SlotPosterior(
        buyers,
        prices,
        accept=draw_curves(counts, positive_prices, rng),
        show_rate=_draw_show_rates(slot, buyers, rng),
        outbid=np.zeros((DRAWS, len(prices))),
    )
    bid = estimate_best_bid(without_leavers(slot, per_money), per_money)
    if bid is None:
        return posterior
    outbid = draw_curves([as_buyer_counts(bid, slot, least_price)], positive_prices, rng)[:, 0]
    return posterior._replace(outbid=outbid, bid_show_rate=bid.show_rate)


def informative_lines(slot: ObservedSlot, buyer: str) -> list[ObservedLine]:
    """List a buyer's lines, dearest first, less those called after it has refused a lower price."""
    lines = [line for line in slot.lines if line.buyer == buyer]
    return list(compress(lines, informative([line.price for line in lines])))


def _buyer_counts(lines: Sequence[ObservedLine], least_price: float) -> BuyerCounts:
    return BuyerCounts(
        prices=np.array([max(line.price, least_price) for line in lines], dtype=float),
        offers=np.array([line.offers for line in lines], dtype=float),
        accepts=np.array([line.accepts for line in lines], dtype=float),
    )


def _draw_show_rates(slot: ObservedSlot, buyers: Sequence[str], rng: np.random.Generator) -> Floats:
    """Draw show rates, [D, K], from beta posteriors whose prior is the whole slot's show rate.

    Lines are weighted by price, as in `counts.show_rate`.
    """
    accepts, accepted_value, shown_value = np.zeros((3, len(buyers)))
    for at, buyer in enumerate(buyers):
        lines = [line for line in slot.lines if line.buyer == buyer]
        prices = [line.price for line in lines]
        accepts[at] = sum(line.accepts for line in lines)
        accepted_value[at] = value_at_floors(prices, [line.accepts for line in lines])
        shown_value[at] = value_at_floors(prices, [line.shown for line in lines])
    shown_value = np.minimum(shown_value, accepted_value)
    if shown_value.sum() in (0, accepted_value.sum()):  # no impressions were counted, or none were lost
        return np.ones((DRAWS, len(buyers)))

    shown = accepts * shown_value / np.maximum(accepted_value, 1e-300)
    unshown = np.maximum(accepts - shown, 0)
    prior_shown = _SHOW_RATE_PRIOR_ACCEPTS * shown_value.sum() / accepted_value.sum()
    return rng.beta(
        shown + prior_shown, unshown + _SHOW_RATE_PRIOR_ACCEPTS - prior_shown, (DRAWS, len(buyers))
    )
