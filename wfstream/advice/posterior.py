"""What a slot's report says about its demand, as equally likely draws."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wfstream.advice.bidders import bid_fills
from wfstream.advice.curves import DRAWS, Fills, draw_curves
from wfstream.arrays import Floats
from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.waterfall import Line

# A line as indices into `Belief.buyers` and `Belief.prices`.
Cell = tuple[int, int]

_SLOT_SHOWS = 10  # the slot's show rate counts as this many of a buyer's own accepts
_NEAR_ZERO = 0.01  # of the lowest other price: where a price of 0 stands on a log scale


class Belief(NamedTuple):
    """Tables over D draws, K buyers and M prices. In each draw, buyers and bids are independent."""

    buyers: tuple[str, ...]
    prices: Floats  # [M] rising
    accept: Floats  # [D, K, M] the chance of a valuation of at least the price
    show: Floats  # [D, K] the share of accepts that are shown and paid
    outbid: Floats  # [D, M] the chance of a best bid of at least the price: 0 without bidders
    bid_show: float = 1.0
    bid_excess: float = 0.0  # the bidders' reported reward, less what `outbid` accounts for

    def cautious(self, caution: float) -> "Belief":
        """One draw: the mean, with acceptance lowered by `caution` standard deviations."""
        lowered = np.maximum(self.accept.mean(axis=0) - caution * self.accept.std(axis=0), 0)
        falling = np.maximum.accumulate(lowered[:, ::-1], axis=1)[:, ::-1]
        show, outbid = (table.mean(axis=0, keepdims=True) for table in (self.show, self.outbid))
        return self._replace(accept=falling[None], show=show, outbid=outbid)

    def bids(self) -> Floats:
        """[M + 1] what the best bid is taken to be when it is below, between or above the prices."""
        return np.concatenate([[0], (self.prices[:-1] + self.prices[1:]) / 2, self.prices[-1:]])

    @property
    def has_bidders(self) -> bool:
        return bool(self.outbid[:, 0].any())

    def cells(self, lines: Iterable[Line]) -> list[Cell]:
        return [(self.buyers.index(line.buyer), int(self.prices.searchsorted(line.price))) for line in lines]

    def line(self, cell: Cell) -> Line:
        return Line(self.buyers[cell[0]], float(self.prices[cell[1]]))


def estimate(slot: ObservedSlot, prices: Floats, per_money: float) -> Belief:
    """The same for the same report: every random number comes from a fixed seed."""
    buyers, rng = tuple(sorted({line.buyer for line in slot.lines})), np.random.default_rng(0)
    least = _NEAR_ZERO * prices[prices > 0][0]
    positive = np.maximum(prices, least)
    accept = draw_curves([_fills(telling_lines(slot, buyer), least) for buyer in buyers], positive, rng)
    belief = Belief(buyers, prices, accept, _show_rates(slot, buyers, rng), np.zeros((DRAWS, len(prices))))
    if bid := bid_fills(slot, per_money, least):
        belief = belief._replace(outbid=draw_curves([bid[0]], positive, rng)[:, 0], bid_show=bid[1])
    return belief


def telling_lines(slot: ObservedSlot, buyer: str) -> list[ObservedLine]:
    """A buyer's lines, dearest first, less those called after it has refused a lower price."""
    lines: list[ObservedLine] = []
    for line in slot.lines:
        if line.buyer == buyer and (not lines or line.price < lines[-1].price):
            lines.append(line)
    return lines


def _fills(lines: Sequence[ObservedLine], least: float) -> Fills:
    return Fills(*np.array([(max(line.price, least), line.offers, line.accepts) for line in lines]).T)


def _show_rates(slot: ObservedSlot, buyers: Sequence[str], rng: np.random.Generator) -> Floats:
    """Lines count by their price, which gives back the revenue."""
    accepts, accepted, shown = np.zeros((3, len(buyers)))
    for line in slot.lines:
        at = buyers.index(line.buyer)
        accepts[at] += line.accepts
        accepted[at] += line.price * line.accepts
        shown[at] += line.price * line.shown
    shown = np.minimum(shown, accepted)
    if shown.sum() in (0, accepted.sum()):
        return np.ones((DRAWS, len(buyers)))
    own, usual = accepts * shown / np.maximum(accepted, 1e-300), _SLOT_SHOWS * shown.sum() / accepted.sum()
    return rng.beta(own + usual, np.maximum(accepts - own, 0) + _SLOT_SHOWS - usual, (DRAWS, len(buyers)))
