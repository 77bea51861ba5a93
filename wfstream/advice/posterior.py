"""What a slot's reports say about its demand, as equally likely draws from the posterior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.advice.curves import draw_curves
from wfstream.advice.evidence import Evidence, join_periods, period_evidence
from wfstream.advice.levels import Levels, compare_periods
from wfstream.advice.payment_rules import BID_SHARE, MARK_UP, SURPLUS
from wfstream.arrays import Floats, Indices
from wfstream.data.reports.observed import ObservedSlot
from wfstream.demand.counts import value_at_floors
from wfstream.fit.payments import excesses, pays_above_floors
from wfstream.fit.report_model import ReportModel

_DRAWS = (140, 400)  # for the largest slots, and for the smallest
_CELLS = 240_000  # draws times buyers times prices, between those
_QUICK_DRAWS = 100
_QUICK_EFFORT = 0.3  # this and the next are shares of the usual number of shapes
_BEST_BID_EFFORT = 0.5
_SHOW_RATE_PRIOR_ACCEPTS = 10  # the slot's show rate counts as this many of a buyer's own accepts
_ZERO_PRICE_SHARE = 0.5  # of the lowest other price
# One period can hardly reveal the correlation, so a few values stand for all. Several periods can.
_CORRELATIONS = np.array([0, 0.2, 0.4, 0.6])
_CORRELATION_CHANCES = np.array([0.35, 0.25, 0.22, 0.18])
# Without eCPMs to hold the curves, a correlation that is not there costs more than one that is missed.
_CORRELATION_CHANCES_AT_FLOORS = np.array([0.7, 0.14, 0.1, 0.06])
_FINE_CORRELATIONS = np.arange(9) / 10
_FINE_CORRELATION_CHANCES = np.array([0.28, 0.12, 0.12, 0.12, 0.12, 0.1, 0.08, 0.04, 0.02])
_NEGLIGIBLE_CHANCE = 0.03


class Payments(NamedTuple):
    """`Payments` says what buyers pay above a price p at a valuation v. Each field is [D, K], or one for all.

    They pay `mark_up` p + `surplus_share` (v - p) + max(`bid_share` v - p, 0) more.
    """

    mark_up: Floats | float = 0.0
    surplus_share: Floats | float = 0.0
    bid_share: Floats | float = 0.0


class SlotPosterior(NamedTuple):
    """A `SlotPosterior` holds one slot's market in D draws, for K buyers at M prices.

    A curve is linear between the prices, and 0 above the last. A single number stands for a whole table.
    """

    buyers: tuple[str, ...]
    prices: Floats  # [M] rising
    accept: Floats  # [D, K, M] the chance of a valuation of at least the price
    payout: Floats  # [D, K] what the publisher earns for each unit paid: mostly the share of ads shown
    outbid: Floats  # [D, M] the chance of a best bid of at least the price: 0 without bidders
    bid_show_rate: float = 1.0
    correlation: Floats | float = 0.0  # [D]
    payments: Payments = Payments()
    leave: Floats | float = 0.0  # [K] the chance that the visitor leaves during a call
    floorless_reward: Floats | float = np.nan  # [K] what a sale at a floor of 0 earns, where that is known
    bid_correction: Floats | float = 0.0  # [D] the bidders' reported reward, less what `outbid` accounts for

    def draws(self, chosen: Indices) -> "SlotPosterior":
        """Keep only the draws with these indices."""

        def take(table: Floats | float) -> Floats | float:
            return table if isinstance(table, float) else table[chosen]

        return self._replace(
            accept=self.accept[chosen],
            payout=self.payout[chosen],
            outbid=self.outbid[chosen],
            correlation=take(self.correlation),
            payments=Payments._make(map(take, self.payments)),
            bid_correction=take(self.bid_correction),
        )

    def with_prices(self, more: Sequence[float]) -> "SlotPosterior":
        """Give the curves at more prices too."""
        prices = np.union1d(self.prices, more)
        if len(prices) == len(self.prices):
            return self
        position = np.interp(prices, self.prices, np.arange(len(self.prices)))
        below = np.minimum(position.astype(int), len(self.prices) - 2)
        along = position - below

        def interpolated(curves: Floats) -> Floats:
            between = (1 - along) * curves[..., below] + along * curves[..., below + 1]
            return np.asarray(between * (prices <= self.prices[-1]))

        return self._replace(
            prices=prices, accept=interpolated(self.accept), outbid=interpolated(self.outbid)
        )


def estimate_posterior(
    periods: Sequence[ReportModel], prices: Floats, *, quick: bool = False
) -> tuple[SlotPosterior, Levels | None]:
    """Draw the market of the last of some periods, at these prices, and say how the periods compare.

    The prices must include every period's floors. The seed is fixed, so that the same reports always get the
    same advice. A `quick` estimate has fewer shapes and draws.
    """
    rng = np.random.default_rng(0)
    today = periods[-1]
    correlations = _FINE_CORRELATIONS if len(periods) > 1 else _CORRELATIONS
    by_period = [
        period_evidence(period, len(periods) - 1 - at, correlations, least_price(prices))
        for at, period in enumerate(periods)
    ]
    buyers = tuple(sorted({buyer for period in by_period for buyer in period.buyers}))
    evidence = {
        buyer: join_periods([period.buyers[buyer] for period in by_period if buyer in period.buyers])
        for buyer in buyers
    }
    best_bid = by_period[-1].best_bid

    levels = None
    pay_more = any(pays_above_floors(excesses(period.slot, period.per_money)) for period in periods)
    chances = _CORRELATION_CHANCES if pay_more else _CORRELATION_CHANCES_AT_FLOORS
    if quick:  # each correlation has its own shapes to place, so 0 and 0.4 stand for the next one up too
        chances = np.kron(chances.reshape(-1, 2).sum(axis=1), [1, 0])
    if len(buyers) == 1 and best_bid is None:  # nothing is there to be correlated with
        chances = np.eye(len(correlations))[0]
    if len(periods) > 1:
        levels = compare_periods(evidence, correlations, _FINE_CORRELATION_CHANCES)
        evidence = {buyer: levels.pooled(buyer, own) for buyer, own in evidence.items()}
        if len(chances) != len(correlations):
            chances = _coarsened(levels.correlation_chances)
    likely = np.flatnonzero(chances)

    positive_prices = np.maximum(prices, least_price(prices))
    all_prices = np.unique(np.concatenate([positive_prices, *(own.prices for own in evidence.values())]))
    wanted = all_prices.searchsorted(positive_prices)
    draws = _QUICK_DRAWS if quick else int(np.clip(_CELLS // (len(buyers) * len(prices)), *_DRAWS))
    effort = _QUICK_EFFORT if quick else 1.0
    drawn = draw_curves(
        [own.under(likely) for own in evidence.values()],
        all_prices,
        chances[likely],
        draws,
        rng,
        weigh_correlations=levels is None,
        pay_more=pay_more,
        effort=effort,
    )
    outbid = np.zeros((draws, len(prices)))
    if best_bid is not None:
        outbid = _draw_best_bid(best_bid.under(likely), positive_prices, drawn.correlations, effort, rng)

    # A network that sells, and reports no revenue, is counted at its floors today, and so must stay there.
    has_ecpm = np.array([np.isfinite(own.excess).any() or not own.accepts.any() for own in evidence.values()])
    shares = (has_ecpm * drawn.rules.share_under(rule) for rule in (MARK_UP, SURPLUS, BID_SHARE))
    posterior = SlotPosterior(
        buyers,
        prices,
        accept=drawn.accept[..., wanted],
        payout=_draw_show_rates([period.slot for period in periods], buyers, draws, rng),
        outbid=outbid,
        bid_show_rate=today.bid.show_rate if today.bid else 1.0,
        correlation=correlations[likely][drawn.correlations],
        payments=Payments._make(shares),
        leave=np.array([today.leave.get(buyer, min(today.leave.values())) for buyer in buyers]),
    )
    return posterior, levels


def least_price(prices: Floats) -> float:
    """Return the price at which a floor of 0 stands on a log scale, which is below all of these."""
    return float(_ZERO_PRICE_SHARE * prices[prices > 0][0])


def _coarsened(chances: Floats) -> Floats:
    """Drop the unlikely correlations. If many are left, every other one takes its neighbours' chances."""
    if (chances > _NEGLIGIBLE_CHANCE).sum() > len(_CORRELATIONS):
        is_kept = np.arange(len(chances)) % 2 == 0
        chances = is_kept * np.convolve(chances, [0.5, 1, 0.5], mode="same")
    return np.where(chances > _NEGLIGIBLE_CHANCE, chances, 0)


def _draw_best_bid(
    evidence: Evidence, prices: Floats, correlations: Indices, effort: float, rng: np.random.Generator
) -> Floats:
    """Draw the best bid's curve, [draw, price], under each draw's correlation. It is unlike the buyers'."""
    counts = np.bincount(correlations, minlength=len(evidence.offers)).astype(float)
    all_prices = np.union1d(prices, evidence.prices)
    drawn = draw_curves(
        [evidence],
        all_prices,
        counts,
        len(correlations),
        rng,
        weigh_correlations=False,
        pay_more=False,
        effort=effort * _BEST_BID_EFFORT,
    )
    return drawn.accept[:, 0, all_prices.searchsorted(prices)]


def _draw_show_rates(
    periods: Sequence[ObservedSlot], buyers: Sequence[str], draws: int, rng: np.random.Generator
) -> Floats:
    """Draw show rates, [D, K], from beta posteriors whose prior is the whole slot's show rate.

    Lines are weighted by price, as in `counts.show_rate`.
    """
    accepts, accepted_value, shown_value = np.zeros((3, len(buyers)))
    for at, buyer in enumerate(buyers):
        lines = [line for slot in periods for line in slot.lines if line.buyer == buyer]
        prices = [line.price for line in lines]
        accepts[at] = sum(line.accepts for line in lines)
        accepted_value[at] = value_at_floors(prices, [line.accepts for line in lines])
        shown_value[at] = value_at_floors(prices, [line.shown for line in lines])
    shown_value = np.minimum(shown_value, accepted_value)
    if shown_value.sum() in (0, accepted_value.sum()):  # no impressions were counted, or none were lost
        return np.ones((draws, len(buyers)))

    shown = accepts * shown_value / np.maximum(accepted_value, 1e-300)
    unshown = np.maximum(accepts - shown, 0)
    prior_shown = _SHOW_RATE_PRIOR_ACCEPTS * shown_value.sum() / accepted_value.sum()
    return rng.beta(
        shown + prior_shown, unshown + _SHOW_RATE_PRIOR_ACCEPTS - prior_shown, (draws, len(buyers))
    )
