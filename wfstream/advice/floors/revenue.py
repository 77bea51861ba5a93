"""Works out what floors would earn, by playing them out on the reference auctions.

Each of those auctions keeps all its bids together, so bidders need not be independent of each other.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from wfstream.advice.floors.auctions import Auctions
from wfstream.advice.floors.experiment import Arm
from wfstream.advice.floors.response import DRAWS, Reference, estimate_response, reference_of
from wfstream.arrays import Floats

_Z_MISFIT = 3.5  # standard errors by which a tried floor must contradict the model
_SLACK = 0.01  # and the part of its revenue, since a large log shows up errors that do not matter
_CHECK_CAP = 2  # the check counts no price above this many floors, since rare high bids are only noise


class RevenueModel:
    """A `RevenueModel` gives draws of the mean winning bid under any floors from the reference's upward.

    Attributes:
        reference: The auctions on which floors are played out.
        responses: How each bidder responds to a floor.
    """

    def __init__(self, auctions: Auctions, lowest: Arm, rng: np.random.Generator) -> None:
        self.reference: Reference = reference_of(auctions, lowest, rng)
        self.responses = [
            estimate_response(auctions, bidder, self.reference, rng)
            for bidder in range(len(auctions.bidders))
        ]
        self._auctions = auctions
        self._windows = np.array([response.window for response in self.responses])
        self._markup = self._usual_markup()
        self._seed = rng.integers(2**63)
        bids = self.reference.bids
        # By columns, since a maximum along short rows is many times slower.
        self._bids = np.asfortranarray(np.where(bids >= lowest.floor, bids, 0))
        self._best_bids = self._bids.max(axis=1)
        # For each draw and auction, the highest floor at which it would still sell.
        self._highest_floors = np.array([limits.max(axis=1) for limits in self._limits()])

    def revenues(self, floors: Sequence[float], cap: float = np.inf) -> Floats:
        """Return the mean winning bid for each draw and each floor, when all bidders have that floor."""
        weights = self.reference.weights
        prices = np.minimum(self._best_bids, cap)
        columns = []
        for floor in floors:
            unmoved = self._best_bids >= floor
            raised = np.einsum("da,da->d", weights, (self._highest_floors >= floor) & ~unmoved)
            columns.append(weights @ (prices * unmoved) + raised * floor * self._markup)
        return np.asarray(np.stack(columns, axis=1) / len(prices))

    def revenue_by_bidder(self, floors: Floats) -> Floats:
        """Return the mean winning bid for each draw, when each bidder has a floor of its own."""
        draws = []
        for weights, limits in zip(self.reference.weights, self._limits(), strict=True):
            bids = np.where(self._bids >= floors, self._bids, (limits >= floors) * floors * self._markup)
            draws.append(weights @ bids.max(axis=1))
        return np.asarray(np.array(draws) / len(self._bids))

    def explains(self, arm: Arm) -> bool:
        """Tell whether the model gives what a tried floor really earned, within the noise of both."""
        cap = _CHECK_CAP * arm.floor
        predicted = self.revenues([arm.floor], cap)[:, 0]
        prices = np.minimum(self._auctions.price[arm.rows], cap)
        error = np.sqrt(predicted.var() + prices.var() / len(prices))
        return bool(abs(predicted.mean() - prices.mean()) <= max(_Z_MISFIT * error, _SLACK * prices.mean()))

    def _limits(self) -> Iterator[Floats]:
        """Yield, for each draw, the highest floor that each bidder would meet in each auction."""
        rng = np.random.default_rng(self._seed)
        floor = self.reference.floor
        at_floor = (self._bids > 0) & (self._bids < floor * self._windows)
        shares = np.stack([response.shares for response in self.responses], axis=1)
        heeds = np.stack([response.heeds for response in self.responses], axis=1)
        for draw in range(DRAWS):
            chances = rng.random(self._bids.T.shape, dtype=np.float32).T
            limits = np.where(chances < heeds[draw], self._bids / shares[draw], self._bids)
            if floor:
                depths = chances ** (1 / self.reference.skews[draw])
                hidden = np.maximum(floor * shares[draw] ** (depths - 1), self._bids)
                limits = np.where(at_floor, hidden, limits)
            yield limits

    def _usual_markup(self) -> float:
        """Return what a winning bid at the floor usually is, as a multiple of the floor."""
        auctions = self._auctions
        rows = auctions.floor > 0
        ratios = auctions.price[rows] / auctions.floor[rows]
        at_floor = ratios[(ratios >= 1) & (ratios < self._windows.max())]
        return float(np.median(at_floor)) if len(at_floor) else 1.0


def measured_revenue(prices: Floats, rng: np.random.Generator) -> Floats:
    """Return draws of the mean of some auctions' winning bids, which need no model."""
    return np.asarray(prices.mean() + rng.standard_normal(DRAWS) * prices.std() / np.sqrt(len(prices)))
