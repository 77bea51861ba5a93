"""A slot's posterior as tables, from which the chance and the payment of any line can be looked up.

A buyer keeps its valuation during a request, so a line sells a *band* of valuations: from its own price to
its *ceiling*, which is the price that its buyer has last refused. Buyers are independent at each of Z nodes
of the common factor. Prices are given by their *level*, an index, and the level M stands for no ceiling.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from wfstream.advice.correlation import NODES, ONE_NODE, Nodes, at_nodes
from wfstream.advice.posterior import SlotPosterior
from wfstream.arrays import Floats, Indices, Mask
from wfstream.waterfall import Line


class GridLine(NamedTuple):
    """A `GridLine` is a line given by indices into `DemandTables`. It can index a [K, M] table."""

    buyer: int
    level: int  # of its price


class _Term(NamedTuple):
    """One part of a sale's reward: `per_price` times the price, plus `per_value` times the valuation."""

    accept: Floats  # [K, M + 1, D, Z]
    per_price: Floats  # [K, D]
    value: Floats | None  # [K, M + 1, D, Z] the mean valuation, with those below the price counted as 0
    per_value: Floats  # [K, D]
    lowest: Indices | None = None  # [K, M, D] the level from which valuations pay it, if above the price's


class DemandTables(NamedTuple):
    """`DemandTables` describe D draws of a market with K buyers, at M prices and Z nodes.

    An *estimate* is such tables with a single draw, which is the mean of many.
    """

    buyers: tuple[str, ...]
    prices: Floats  # [M] rising
    weights: Floats  # [Z]
    accept: Floats  # [K, M + 1, D, Z]
    terms: tuple[_Term, ...]
    payout: Floats  # [K, D]
    stay: Floats  # [K] the chance that the visitor outlasts a call
    floorless_reward: Floats  # [K]
    bid_chances: Floats | None  # [M + 1, D, Z] of a best bid below, between or above the prices
    bid_show_rate: float
    bid_correction: Floats  # [D]

    def band(self, buyers: Indices | int, levels: Indices, ceilings: Indices) -> tuple[Floats, Floats]:
        """Return the chance of each band, and the reward that it brings on average: [..., D, Z]."""
        _, level_count, draws, nodes = self.accept.shape
        first = np.multiply(buyers, level_count)
        low = first + levels
        high = first + ceilings
        prices = self.prices[levels][..., None]

        def between(table: Floats, lowest: Indices | None = None) -> Floats:
            above_ceiling = table.reshape(-1, draws, nodes).take(high, axis=0)
            if lowest is None:
                return table.reshape(-1, draws, nodes).take(low, axis=0) - above_ceiling
            rows = np.minimum(np.asarray(first)[..., None] + lowest[buyers, levels], high[..., None])
            cells = rows * draws + np.arange(draws)
            return np.asarray(table.reshape(-1, nodes).take(cells, axis=0) - above_ceiling)

        chances = between(self.accept)
        rewards = np.zeros_like(chances)
        for term in self.terms:
            rewards += (prices * term.per_price[buyers])[..., None] * between(term.accept, term.lowest)
            if term.value is not None:
                rewards += term.per_value[buyers][..., None] * between(term.value, term.lowest)
        if self.prices[0] == 0 and self.terms:
            known = np.where(levels == 0, self.floorless_reward[buyers], np.nan)[..., None, None]
            rewards = np.where(np.isnan(known), rewards, known * chances)
        return chances, rewards

    def bid_values(self) -> Floats:
        """Return what the best bid is taken to be when it is below, between or above the prices: [M + 1]."""
        return np.append(0, _cell_values(self.prices))

    def estimate(self, lowering: Floats | None = None) -> "DemandTables":
        """Reduce the draws to their mean, with acceptance lowered by about `lowering`, [K, M].

        Each term is averaged with its own weights, since a buyer's share and its curve are drawn together.
        """
        draws = self.accept.shape[2]

        def mean(table: Floats, weights: Floats) -> Floats:
            return np.asarray(weights[:, None, None] / draws @ table)

        accept = mean(self.accept, np.ones_like(self.payout))
        lost = np.zeros_like(accept)
        if lowering is not None:
            variance = (accept * (1 - accept))[:, :-1]
            by_node = variance / np.maximum(variance @ self.weights, 1e-12)[..., None]
            lost[:, :-1] = lowering[..., None, None] * by_node
            lost = accept - _falling(np.clip(accept - lost, 0, 1), axis=1)
        lost_value = lost * np.append(self.prices, 0)[:, None, None]

        terms = []
        one = np.ones((len(self.buyers), 1))
        for term in self.terms:
            per_price = term.per_price.mean(axis=1)
            per_value = term.per_value.mean(axis=1)
            value = lowest = None
            if term.value is not None:
                value = mean(term.value, term.per_value) - per_value[:, None, None, None] * lost_value
            if term.lowest is not None:
                # The draws that pay most count most.
                share = (term.per_value**3).sum(axis=1) / np.maximum((term.per_value**2).sum(axis=1), 1e-300)
                payout = np.maximum(self.payout.mean(axis=1), 1e-300)
                lowest = _lowest_paying_more(self.prices, (share / payout)[:, None])
            weighted = mean(term.accept, term.per_price) - per_price[:, None, None, None] * lost
            terms.append(_Term(weighted, one, value, one, lowest))
        return self._replace(
            accept=accept - lost,
            terms=tuple(terms),
            payout=self.payout.mean(axis=1, keepdims=True),
            bid_chances=None if self.bid_chances is None else self.bid_chances.mean(axis=1, keepdims=True),
            bid_correction=self.bid_correction.mean(keepdims=True),
        )

    def scaled(self, factors: Floats) -> "DemandTables":
        """Multiply what each buyer pays by its factor."""
        column = factors[:, None]
        terms = [
            term._replace(per_price=column * term.per_price, per_value=column * term.per_value)
            for term in self.terms
        ]
        return self._replace(terms=tuple(terms), payout=column * self.payout)

    def on_grid(self, lines: Iterable[Line]) -> list[GridLine]:
        """Look up the indices of lines, whose prices must be among `prices`."""
        return [
            GridLine(self.buyers.index(line.buyer), int(self.prices.searchsorted(line.price)))
            for line in lines
        ]

    def marking(self, lines: Iterable[GridLine]) -> Mask:
        """Mark some lines in a [K, M] table."""
        marked = np.zeros((len(self.buyers), len(self.prices)), dtype=bool)
        for line in lines:
            marked[line] = True
        return marked

    def named(self, line: GridLine) -> Line:
        """Turn a line's indices back into its buyer's name and its price."""
        return Line(self.buyers[line.buyer], float(self.prices[line.level]))


def marked_lines(marked: Mask) -> list[GridLine]:
    """List the lines that a [K, M] mask marks, by buyer and then by rising price."""
    return [GridLine(buyer, level) for buyer, level in np.argwhere(marked).tolist()]


def tabulate(posterior: SlotPosterior, nodes: Nodes = NODES) -> DemandTables:
    """Work out the tables of a posterior."""
    draws, buyers, _ = posterior.accept.shape
    correlations = np.broadcast_to(posterior.correlation, draws)
    if not correlations.any():
        nodes = ONE_NODE

    def by_node(curves: Floats) -> Floats:
        """Turn [K, M, D] into [K, M + 1, D, Z]. Only the correlated draws take any work."""
        table = np.zeros((len(curves), curves.shape[1] + 1, draws, len(nodes.values)))
        plain = int(np.argmax(np.append(correlations, 1) > 0))  # they mostly come first
        table[:, :-1, :plain] = curves[..., :plain, None]
        scores = ndtri(np.clip(curves[..., plain:], 0, 1))
        table[:, :-1, plain:] = at_nodes(scores, correlations[plain:], nodes)
        return table

    accept = by_node(posterior.accept.transpose(1, 2, 0))
    payout = posterior.payout.T
    mark_up, surplus_share, bid_share = (
        np.broadcast_to(each, (draws, buyers)).T for each in posterior.payments
    )
    value = _mean_values(accept, posterior.prices) if surplus_share.any() or bid_share.any() else None
    terms = [_Term(accept, payout * (1 + mark_up - surplus_share), value, payout * surplus_share)]
    if bid_share.any():
        lowest = _lowest_paying_more(posterior.prices, bid_share)
        terms.append(_Term(accept, -payout * (bid_share > 0), value, payout * bid_share, lowest))

    bid_chances = None
    if posterior.outbid[:, 0].any():
        bid_chances = -np.diff(by_node(posterior.outbid.T[None])[0], axis=0, prepend=1)
    return DemandTables(
        posterior.buyers,
        posterior.prices,
        nodes.weights,
        accept,
        tuple(terms),
        payout,
        stay=1 - np.broadcast_to(posterior.leave, buyers),
        floorless_reward=np.broadcast_to(posterior.floorless_reward, buyers),
        bid_chances=bid_chances,
        bid_show_rate=posterior.bid_show_rate,
        bid_correction=np.broadcast_to(posterior.bid_correction, draws),
    )


def _falling(values: Floats, axis: int) -> Floats:
    """Replace each value by the highest of itself and those after it."""
    return np.flip(np.maximum.accumulate(np.flip(values, axis), axis), axis)


def _cell_values(prices: Floats) -> Floats:
    """Return the mean of the valuations from each price to the next. The last price has only itself."""
    return np.append((prices[:-1] + prices[1:]) / 2, prices[-1])


def _mean_values(accept: Floats, prices: Floats) -> Floats:
    value = np.zeros_like(accept)
    for level, cell_value in reversed(list(enumerate(_cell_values(prices)))):
        value[:, level] = value[:, level + 1] + cell_value * (accept[:, level] - accept[:, level + 1])
    return value


def _lowest_paying_more(prices: Floats, bid_shares: Floats) -> Indices:
    """Find, for shares [K, D], the first level whose valuations pay more than each price: [K, M, D]."""
    thresholds = prices[:, None] / np.maximum(bid_shares, 1e-12)[:, None]
    return np.asarray(_cell_values(prices).searchsorted(thresholds))
