"""The scenario in which advice can be rehearsed: one market that gives back the report and the advised lift.

The advice averages over many markets, with payment rules that a scenario lacks. So this starts from `fit`'s
scenario and the mean curves, gives each network the `bid_share` that earns its revenue, and then raises or
lowers the curves between today's floors until the lift is the advised one.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from wfstream.advice.correlation import even_nodes
from wfstream.advice.evidence import Evidence, period_evidence
from wfstream.advice.posterior import Payments, SlotPosterior, least_price
from wfstream.advice.results import SlotAdvice
from wfstream.advice.rewards import bids_reward, waterfall_reward
from wfstream.advice.slot import AdvisedSlot
from wfstream.advice.tables import tabulate
from wfstream.arrays import Floats, Indices
from wfstream.data.account import Remarks
from wfstream.data.reports.report import Report
from wfstream.errors import quoted
from wfstream.fit.best_bid import tidy
from wfstream.fit.bid_share import heavy_tail, match_excess, through_points
from wfstream.fit.departures import NOTABLE_REVENUE_GAP
from wfstream.fit.from_reports import level_from_zero, report_scenario
from wfstream.fit.payments import network_sales
from wfstream.scenario.model import Scenario

_NODES = even_nodes(21, 4.5)
_PRICE_STRIDE = 3  # a written curve has one in so many of the prices that advice may use
_RAISES = np.array([0, 0.2, 0.6, 1.2, 1.8])  # of a curve: less the log of the power in `through_points`
_SHARE_CUT = 0.5  # of the highest bid share, for each unit by which curves are raised
_ATTEMPTS = 6
_CLOSE_LIFT = 5e-4
_NOTABLE_LIFT_GAP = 0.005


class _Trial(NamedTuple):
    """One attempt at a slot's market."""

    market: SlotPosterior
    lift_gap: float  # its lift, less the advised one
    todays_reward: float


def rehearsal_scenario(report: Report, slots: Mapping[str, AdvisedSlot], remarks: Remarks) -> Scenario:
    """Take the scenario that `fit` makes, and give it the estimated demand and room for the new lines."""
    fitted = report_scenario(report, counts_only=[name for name, slot in slots.items() if slot.mean])
    advice = [slot.advice for slot in slots.values()]
    revenues = [slot.requests * slot.reported_reward + 1e-300 for slot in advice]
    correlation = round(float(np.average([slot.correlation for slot in advice], weights=revenues)), 1)
    networks_by_slot: dict[str, dict[str, Any]] = {}
    for name, slot in slots.items():
        networks_by_slot[name] = {}
        if slot.mean is not None:
            bidder = fitted.bidders[0] if fitted.bidders else None
            networks_by_slot[name] = _SlotFitter(slot, slot.mean, correlation).networks(name, bidder, remarks)

    fitted = fitted.replace(
        name="advice", publisher=_widened_limits(fitted, advice), traffic={"correlation": correlation}
    )
    if len(networks_by_slot) == 1:  # `fit` writes a single slot without overrides
        [networks] = networks_by_slot.values()
        return fitted.replace(networks=networks)
    return fitted.replace(slots={name: {"networks": networks} for name, networks in networks_by_slot.items()})


class _SlotFitter:
    """A `_SlotFitter` makes one slot's networks, under the scenario's one correlation."""

    def __init__(self, slot: AdvisedSlot, mean: SlotPosterior, correlation: float) -> None:
        self._advice, self._model, _ = slot
        self._sales = network_sales(self._model.slot, self._model.per_money)
        self._prices = np.maximum(mean.prices, least_price(mean.prices))
        self._evidence = period_evidence(self._model, 0, np.array([correlation]), least_price(mean.prices))
        self._lines = {*self._advice.current.waterfall, *self._advice.recommended.waterfall}
        payout = [
            min(self._sales[buyer].show_rate, 1) if buyer in self._sales else 1 for buyer in mean.buyers
        ]
        self._mean = mean._replace(correlation=correlation, payout=np.array([payout], dtype=float))
        if self._evidence.best_bid is not None:
            self._mean = self._matching_bidders(self._evidence.best_bid)

    def networks(self, name: str, bidder: str | None, remarks: Remarks) -> dict[str, Any]:
        """Return the keys of each network, and of the best bid under the name `bidder`."""
        market, lift_gap, todays_reward = self._closest_trial()
        revenue_gap = todays_reward / self._advice.reported_reward - 1 if self._advice.reported_reward else 0
        if abs(revenue_gap) > NOTABLE_REVENUE_GAP:
            remarks.warn(
                "Today's waterfall earns other than the report's revenue in the scenario, since a simulated "
                "network pays no more than its valuation, shows an ad once, and is called in turn",
                f"{quoted(name)} {revenue_gap:+.1%}",
            )
        if abs(lift_gap) > _NOTABLE_LIFT_GAP:
            remarks.warn(
                "A rehearsal in the scenario will not show the advised lift, since a simulated network pays "
                "only by its bid_share, and shows an ad once",
                f"{quoted(name)} {self._advice.lift + lift_gap:+.1%} for {self._advice.lift:+.1%}",
            )
        networks: dict[str, Any] = {}
        for at, buyer in enumerate(market.buyers):
            if buyer in self._sales:
                share = round(float(np.asarray(market.payments.bid_share)[0, at]), 5)
                kept = self._written_levels(buyer)
                curve = level_from_zero(self._prices[kept], market.accept[0, at, kept])
                networks[buyer] = {"valuation": curve, "bid_share": share or None}
        if bidder and self._evidence.best_bid is not None:
            curve = level_from_zero(self._prices, market.outbid[0])
            networks[bidder] = {"valuation": curve, "bid_rate": 1.0, "show_rate": tidy(market.bid_show_rate)}
        return networks

    def _closest_trial(self) -> _Trial:
        """Raise or lower the curves in steps until the lift passes the advised one, and then close in."""
        trials: dict[float, _Trial] = {}

        def gap(raised: float) -> float:
            if raised not in trials:
                trials[raised] = self._trial(raised)
            return 0.0 if abs(trials[raised].lift_gap) < _CLOSE_LIFT else trials[raised].lift_gap

        if gap(0.0):
            for near, far in pairwise(-np.sign(gap(0.0)) * _RAISES):
                if gap(near) * gap(far) <= 0:
                    brentq(gap, near, far, maxiter=_ATTEMPTS, disp=False)
                    break
        return min(trials.values(), key=lambda trial: abs(trial.lift_gap))

    def _trial(self, raised: float) -> _Trial:
        accept = self._mean.accept.copy()
        shares = np.zeros_like(self._mean.payout)
        for at, buyer in enumerate(self._mean.buyers):
            if buyer not in self._sales:
                continue
            evidence = self._evidence.buyers[buyer]
            kept = self._written_levels(buyer)
            curve = self._through(accept[0, at], evidence, power=np.exp(-raised))[kept]
            if (sales := self._sales[buyer]).excess:
                curve, shares[0, at], _ = match_excess(
                    self._prices[kept],
                    curve,
                    sales.lines,
                    sales.excess,
                    tilts=evidence.tilts[0],
                    highest_share=1 - _SHARE_CUT * max(raised, 0),
                    tail_from=max(line.price for line in self._lines if line.buyer == buyer),
                )
            accept[0, at] = np.interp(self._prices, self._prices[kept], curve)
        market = self._mean._replace(accept=accept, payments=Payments(bid_share=shares))
        tables = tabulate(market, _NODES)
        today, after = (
            waterfall_reward(tables, tables.on_grid(each.waterfall)).item()
            for each in (self._advice.current, self._advice.recommended)
        )
        lift = after / today - 1 if today else 0
        return _Trial(market, lift - self._advice.lift, today)

    def _matching_bidders(self, evidence: Evidence) -> SlotPosterior:
        """Make the best bid earn what the bidders did: by its tail above the floors, then its show rate."""
        slot, per_money, *_ = self._model
        accept = self._mean.accept.copy()
        for buyer, own in self._evidence.buyers.items():
            at = self._mean.buyers.index(buyer)
            accept[0, at] = self._through(accept[0, at], own)
        curve = self._through(self._mean.outbid[0], evidence)
        if not slot.bidder_revenue:
            return self._mean._replace(outbid=curve[None])

        def earned(outbid: Floats) -> float:
            tables = tabulate(self._mean._replace(accept=accept, outbid=outbid[None]), _NODES)
            return float(bids_reward(tables, tables.on_grid(slot.waterfall)).item())

        reported = slot.bidder_revenue * per_money / slot.requests
        modelled = earned(curve)
        top = evidence.prices[0]
        extreme = (
            heavy_tail(self._prices, curve, top) if modelled < reported else curve * (self._prices <= top)
        )
        mix = np.clip((reported - modelled) / (earned(extreme) - modelled or 1), 0, 0.9)
        curve += mix * (extreme - curve)
        show_rate = min(self._mean.bid_show_rate * reported / max(earned(curve), 1e-300), 1)
        return self._mean._replace(outbid=curve[None], bid_show_rate=show_rate)

    def _through(self, curve: Floats, evidence: Evidence, power: float = 1) -> Floats:
        accept = evidence.acceptance().T
        return through_points(curve[:, None], self._prices, evidence.prices, accept, power).ravel()

    def _written_levels(self, buyer: str) -> Indices:
        """List the prices at which a buyer's curve is written: its lines', and a spread of the others."""
        is_sparse = np.append(self._prices[1:] > 1.1 * self._prices[:-1], True)
        is_own = np.isin(self._mean.prices, [line.price for line in self._lines if line.buyer == buyer])
        return np.flatnonzero(is_sparse | is_own | (np.arange(len(self._prices)) % _PRICE_STRIDE == 0))


def _widened_limits(fitted: Scenario, slots: Collection[SlotAdvice]) -> dict[str, int]:
    """Return limits on lines that admit today's waterfalls, the recommended ones and the candidates."""
    max_lines = fitted.publisher.max_lines or 1
    max_per_buyer = fitted.publisher.max_lines_per_buyer
    for proposal in (each for slot in slots for each in (slot.recommended, slot.candidate) if each):
        by_buyer = Counter(line.buyer for line in proposal.waterfall)
        max_lines = max(max_lines, by_buyer.total())
        max_per_buyer = max([max_per_buyer, *by_buyer.values()])
    return {"max_lines": max_lines, "max_lines_per_buyer": max_per_buyer}
