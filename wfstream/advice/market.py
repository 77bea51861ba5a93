"""A slot's market as estimated, and calibrated so that today's waterfall earns what the report says."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream import caps
from wfstream.advice.constraints import earns_without_floor
from wfstream.advice.levels import Levels
from wfstream.advice.posterior import SlotPosterior, estimate_posterior
from wfstream.advice.rewards import bids_reward, reward_per_sale, waterfall_reward
from wfstream.advice.tables import DemandTables, GridLine, tabulate
from wfstream.arrays import Floats, Indices
from wfstream.fit.payments import earned
from wfstream.fit.report_model import ReportModel
from wfstream.waterfall import Waterfall

_LOW_PRICES = np.geomspace(1 / 20, 1 / 1.3, 6)  # times the lowest price that advice may use
_HIGH_PRICES = np.geomspace(1.1, 12, 16)  # times the highest: valuations go on, and may be paid for
_PRIOR_SALES = 10  # in calibrating, a buyer's modelled payment counts as this many sales
_PLAUSIBLE = 0.15  # the share of draws without correlation from which curves are given without it


class Market(NamedTuple):
    """A `Market` holds the draws of a slot's market in both their forms, and today's waterfall in them."""

    periods: Sequence[ReportModel]  # the last is today's
    posterior: SlotPosterior
    levels: Levels | None  # None for a single period
    tables: DemandTables
    today: list[GridLine]
    todays_rewards: Floats  # [D]

    def rewards(self, waterfall: Waterfall) -> Floats:
        """Return what a waterfall earns in each draw. Its prices may be any, and its buyers must be known."""
        posterior = self.posterior.with_prices([line.price for line in waterfall])
        tables = self.tables if posterior is self.posterior else tabulate(posterior)
        return waterfall_reward(tables, tables.on_grid(waterfall))

    def doubt(self) -> Floats:
        """Return the standard deviation of acceptance, [K, M], among draws that have the same correlation."""
        variance = np.zeros(self.posterior.accept.shape[1:])
        for correlation in np.unique(self.posterior.correlation):
            alike = np.equal(self.posterior.correlation, correlation)
            variance += alike.mean() * self.posterior.accept[alike].var(axis=0)
        return np.sqrt(variance)

    def typical_draws(self) -> Indices:
        """List the draws without correlation or, where the reports rule that out, with the likeliest."""
        correlations = np.asarray(self.posterior.correlation)
        values, counts = np.unique(correlations, return_counts=True)
        typical = 0 if np.mean(correlations == 0) >= _PLAUSIBLE else values[counts.argmax()]
        return np.flatnonzero(correlations == typical)


def estimate_market(periods: Sequence[ReportModel], prices: Floats, *, quick: bool = False) -> Market:
    """Estimate the market of the last of some periods, at these prices and some beyond them."""
    beyond = np.append(prices[prices > 0][0] * _LOW_PRICES, np.minimum(prices[-1] * _HIGH_PRICES, caps.PRICE))
    posterior, levels = estimate_posterior(periods, np.union1d(prices, beyond), quick=quick)
    return calibrated_market(periods, posterior, levels)


def calibrated_market(
    periods: Sequence[ReportModel], posterior: SlotPosterior, levels: Levels | None
) -> Market:
    """Scale each buyer's payments so that its sales earn what they did, and match the bidders' revenue.

    This takes in fees, refreshed banners, and whatever part of an eCPM no payment rule explains.
    """
    slot, per_money, *_ = periods[-1]
    earnings = np.array(earned(slot, per_money))
    floorless_reward = np.full(len(posterior.buyers), np.nan)
    for line, earning in zip(slot.lines, earnings, strict=True):
        if earns_without_floor(line):
            floorless_reward[posterior.buyers.index(line.buyer)] = earning / max(line.accepts, 1)
    posterior = posterior._replace(floorless_reward=floorless_reward)
    tables = tabulate(posterior)
    today = tables.on_grid(slot.waterfall)

    owners = [line.buyer for line in today]
    accepts = np.array([line.accepts if line.price else 0 for line in slot.lines])
    sales, reported, modelled = (
        np.bincount(owners, weights, len(posterior.buyers))
        for weights in (
            accepts,
            earnings * (accepts > 0),
            accepts * reward_per_sale(tables, today).mean(axis=1),
        )
    )
    ratios = np.divide(reported, modelled, out=np.ones_like(modelled), where=modelled > 0)
    factors = (sales * ratios + _PRIOR_SALES) / (sales + _PRIOR_SALES)
    tables = tables.scaled(factors)

    # The counts place the bids only between floors, so they cannot settle what those paid.
    if slot.bidder_revenue:
        correction = slot.bidder_revenue * per_money / slot.requests - bids_reward(tables, today)
        tables = tables._replace(bid_correction=correction)
    posterior = posterior._replace(payout=tables.payout.T, bid_correction=tables.bid_correction)
    return Market(periods, posterior, levels, tables, today, waterfall_reward(tables, today))
