"""What the lines of a report show of each buyer, under each possible correlation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.advice.correlation import Call, uncorrelate
from wfstream.arrays import Floats, Indices
from wfstream.demand.counts import BuyerCounts
from wfstream.fit.best_bid import as_buyer_counts
from wfstream.fit.payments import excesses, informative_lines
from wfstream.fit.report_model import ReportModel

_DISTINCT_PRICES = 1.12  # the ratio from which two periods' floors count as two points of a curve


class Evidence(NamedTuple):
    """`Evidence` describes one buyer's L lines under R correlations, as if it had been the only buyer.

    Lines are listed period by period, dearest first. Each sold the valuations from its price to its ceiling.
    """

    ages: Indices  # [L] 0 for the latest period, 1 for the one before, and so on
    prices: Floats  # [L] above 0
    ceilings: Floats  # [L] the price of the buyer's line before it, or infinity
    accepts: Floats  # [L]
    excess: Floats  # [L] what it paid above its price, as a share of that, or NaN
    excess_error: Floats  # [L]
    offers: Floats  # [R, L] this and the next two are as in `Uncorrelated`
    tilts: Floats  # [R, L]
    log_slopes: Floats  # [R, L]

    def lines(self, chosen: Indices) -> "Evidence":
        """Keep only the lines with these indices."""
        return Evidence._make(field[..., chosen] for field in self)

    def under(self, correlations: Indices) -> "Evidence":
        """Keep only the correlations with these indices."""
        return self._replace(
            offers=self.offers[correlations],
            tilts=self.tilts[correlations],
            log_slopes=self.log_slopes[correlations],
        )

    def latest(self) -> "Evidence":
        """Keep only the lines of the buyer's latest period."""
        return self.lines(np.flatnonzero(self.ages == self.ages.min()))

    def acceptance(self) -> Floats:
        """Return the chance of a valuation of at least each line's price, by the product limit: [R, L]."""
        refusal = 1 - self.accepts / self.offers
        for at in np.flatnonzero(np.isfinite(self.ceilings)):
            refusal[:, at] *= refusal[:, at - 1]
        return 1 - refusal

    def pooled_counts(self, correlation: int) -> BuyerCounts:
        """Join all periods into the counts of one waterfall. Of floors that lie close, the later is kept."""
        if not np.ptp(self.ages):
            return BuyerCounts(self.prices, self.offers[correlation], self.accepts)
        kept: list[int] = []
        for at in np.argsort(self.ages, kind="stable"):
            if (np.abs(np.log(self.prices[kept] / self.prices[at])) > np.log(_DISTINCT_PRICES)).all():
                kept.append(at)
        kept.sort(key=lambda at: -self.prices[at])
        refusal = np.maximum(1 - np.maximum.accumulate(self.acceptance()[correlation, kept]), 1e-300)
        offers = self.offers[correlation, kept]
        return BuyerCounts(self.prices[kept], offers, offers * (1 - refusal / np.append(1, refusal[:-1])))


class PeriodEvidence(NamedTuple):
    """`PeriodEvidence` is what one period shows."""

    buyers: dict[str, Evidence]
    best_bid: Evidence | None


def join_periods(parts: Sequence[Evidence]) -> Evidence:
    """Put one buyer's evidence from several periods together."""
    return Evidence._make(np.concatenate(fields, axis=-1) for fields in zip(*parts, strict=True))


def period_evidence(model: ReportModel, age: int, correlations: Floats, least_price: float) -> PeriodEvidence:
    """Gather the evidence of one period. On a log scale, a floor of 0 stands at `least_price`."""
    slot = model.slot
    buyers = sorted({line.buyer for line in slot.lines})
    telling = {line for buyer in buyers for line in informative_lines(slot, buyer)}
    measured = excesses(slot, model.per_money)
    steps = [
        (
            max(line.price, least_price),
            Call(buyers.index(line.buyer), model.answered(line), line.accepts),
            measured.get(line, (np.nan, np.nan)),
        )
        for line in slot.lines
        if line in telling
    ]
    if model.bid:  # it is one more buyer, which comes first at every floor. The lines are in falling price
        bids = zip(*as_buyer_counts(model.bid, slot, least_price), strict=True)
        steps = [(price, Call(len(buyers), *counts), (np.nan, np.nan)) for price, *counts in bids] + steps
        steps.sort(key=lambda step: -step[0])

    calls = [call for _, call, _ in steps]
    uncorrelated = uncorrelate(calls, correlations)

    def of_buyer(buyer: int) -> Evidence:
        own = [at for at, call in enumerate(calls) if call.buyer == buyer]
        prices = np.array([steps[at][0] for at in own])
        excess, excess_error = np.transpose([steps[at][2] for at in own])
        return Evidence(
            ages=np.full(len(own), age),
            prices=prices,
            ceilings=np.append(np.inf, prices[:-1]),
            accepts=np.array([calls[at].accepts for at in own], dtype=float),
            excess=excess,
            excess_error=excess_error,
            offers=uncorrelated.offers[:, own],
            tilts=uncorrelated.tilts[:, own],
            log_slopes=uncorrelated.log_slopes[:, own],
        )

    has_bids = any(call.buyer == len(buyers) for call in calls)
    return PeriodEvidence(
        buyers={name: of_buyer(buyer) for buyer, name in enumerate(buyers)},
        best_bid=of_buyer(len(buyers)) if has_bids else None,
    )
