"""Estimates how each bidder responds to a floor, by comparing auctions that had different floors.

A bidder's unprompted bid is its `share` of what the request is worth to it. Told of a floor r above that bid,
it bids r if the request is worth r. So its bids at the floor are those that would have lain between
share * r and r, and the reference auctions, which had the lowest floor or none, show how wide that band must
be to hold them. A bidder may also `heed` the floor only some of the time.

Every estimate is a set of draws, one for each Bayesian bootstrap of the reference auctions.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, xlogy

from wfstream.advice.floors.auctions import Auctions
from wfstream.advice.floors.experiment import Arm
from wfstream.arrays import Floats, Mask

DRAWS = 200
AT_FLOOR = 1.01  # a bid of up to this many times the floor is at the floor, since bidders round

_SHARES = np.linspace(0.2, 1.0, 161)
_PRIOR_OF_IGNORING = 0.2  # that is, of a share of 1; the other shares are equally likely
_SHARE_PRIOR = np.append(np.full(160, (1 - _PRIOR_OF_IGNORING) / 160), _PRIOR_OF_IGNORING)
_HEEDS = np.array([1.0, 0.75, 0.5, 0.25])
_HEED_PRIOR = np.array([0.85, 0.05, 0.05, 0.05])
_WINDOWS = np.array([AT_FLOOR, 1.025, 1.06, 1.12, 1.26])  # for bidders that clear the floor by a margin
_Z_PILE = 3.5  # standard errors by which bids must pile up in a window
_MOST_FLOORS = 12  # beyond these, floors that are close count as one
_LOG_FLOOR_STEP = 0.1
_SKEW_SPREAD = 0.5


@dataclass(frozen=True)
class Reference:
    """A `Reference` holds the auctions with the lowest floor, on which other floors are played out.

    If that floor is above 0, the unprompted bid behind a bid at the floor is hidden. It is taken to be
    floor * share ** t, where t is at most x with probability x ** skew.
    """

    floor: float
    bids: Floats  # auction, bidder
    answered: Mask
    weights: Floats  # draw, auction; each has a mean of 1
    skews: Floats  # draw


@dataclass(frozen=True)
class Response:
    """A `Response` holds draws of one bidder's share, and of the chance that it heeds a floor."""

    shares: Floats
    heeds: Floats
    window: float  # its bids up to this many times the floor count as at the floor


@dataclass(frozen=True)
class _Floored:
    """A `_Floored` holds one bidder's bids under one floor, as multiples of it."""

    floor: float
    ratios: Floats


def reference_of(auctions: Auctions, arm: Arm, rng: np.random.Generator) -> Reference:
    """Take an arm's auctions as the reference, and draw their weights."""
    weights = rng.exponential(size=(DRAWS, arm.rows.sum()))
    weights /= weights.mean(axis=1, keepdims=True)
    skews = rng.lognormal(sigma=_SKEW_SPREAD, size=DRAWS)
    return Reference(arm.floor, auctions.bids[arm.rows], auctions.answered[arm.rows], weights, skews)


def estimate_response(
    auctions: Auctions, bidder: int, reference: Reference, rng: np.random.Generator
) -> Response:
    """Estimate the response of the bidder in a column. Without evidence, the draws are those of the prior."""
    answered = reference.answered[:, bidder]
    bids = reference.bids[answered, bidder]
    floored = _by_floor(auctions, bidder, reference.floor) if len(bids) else []
    window = _find_window(bids, floored)
    # The first row counts each auction once, and the others are the draws.
    weights = np.vstack([np.ones(len(bids)), reference.weights[:, answered]])
    unprompted = _UnpromptedBids(bids, weights, reference.floor, window, np.append(1.0, reference.skews))
    evidence = [_Evidence(each, unprompted, window) for each in floored]

    heeds = _draw_heeds(evidence, rng)
    log_posterior = np.tile(np.log(_SHARE_PRIOR), (DRAWS, 1))
    for each in evidence:
        log_posterior += each.log_likelihood(heeds[:, None], slice(1, None))
    return Response(_SHARES[_draw_indices(log_posterior, rng)], heeds, window)


class _UnpromptedBids:
    """An `_UnpromptedBids` counts a bidder's bids in the reference auctions, under each row of weights."""

    def __init__(self, bids: Floats, weights: Floats, floor: float, window: float, skews: Floats) -> None:
        order = np.argsort(bids)
        self._sorted = bids[order]
        self._totals = np.hstack([np.zeros((len(weights), 1)), np.cumsum(weights[:, order], axis=1)])
        self._floor = floor
        self._lowest_seen = floor * window
        self._skews = skews[:, None]

    def below(self, prices: Floats | float) -> Floats:
        """Count the auctions with a bid below each price, or with none."""
        return self._totals[:, np.searchsorted(self._sorted, np.atleast_1d(prices))]

    def raisable(self, floor: float) -> Floats:
        """Count, for each share, the bids below a floor that the bidder could raise to it."""
        lowest = np.minimum(np.maximum(_SHARES * floor, self._lowest_seen), floor)
        return self.below(floor) - self.below(lowest)

    def raised_further(self, floor: float) -> Floats | float:
        """Count, for each share, the bids at the reference's own floor that would follow it up to another."""
        if not self._floor:
            return 0.0
        at_floor = self.below(min(self._lowest_seen, floor)) - self.below(self._floor)
        reach = np.log(floor / self._floor) / np.maximum(-np.log(_SHARES), 1e-12)
        return np.asarray(at_floor * np.clip(1 - reach, 0, 1) ** self._skews)


class _Evidence:
    """An `_Evidence` sets a bidder's bids at one floor against those that each share would give.

    It looks only at the auctions without a bid above the floor, since a floor does not change their number.
    """

    def __init__(self, floored: _Floored, unprompted: _UnpromptedBids, window: float) -> None:
        ratios = floored.ratios
        self._trials = int((ratios < window).sum())
        self._at_floor = self._trials - int((ratios < 1).sum())
        self._rejected = np.sort(ratios[(ratios > 0) & (ratios < 1)])

        below_window = unprompted.below(floored.floor * window)
        total = np.maximum(below_window, 1e-9)
        by_chance = below_window - unprompted.below(floored.floor)
        self._sure = (by_chance + unprompted.raised_further(floored.floor)) / total
        self._raisable = unprompted.raisable(floored.floor) / total
        self._reference_trials = float(below_window[0, 0])

    def log_likelihood(self, heeds: Floats | float, rows: slice) -> Floats:
        """Return the log likelihood of each share, in some rows of weights."""
        least = 0.1 / (self._reference_trials + 1)  # what the reference never saw is rare, not impossible
        chance = np.clip(self._sure[rows] + heeds * self._raisable[rows], least, 1 - least)
        return np.asarray(xlogy(self._at_floor, chance) + xlogy(self._trials - self._at_floor, 1 - chance))

    def tempered_log_likelihood(self, heed: float) -> Floats:
        """Return the same without a bootstrap, flattened to allow for the noise of the reference."""
        flattening = self._reference_trials / (self._reference_trials + self._trials + 1)
        return np.asarray(flattening * self.log_likelihood(heed, slice(1))[0])

    def heeded_and_ignored(self) -> tuple[int, int]:
        """Count the bids that were raised, and those left as they were although they could have been.

        The latter are the rejected bids within the narrowest band that accounts for both kinds together.
        """
        raised = max(self._at_floor - round(self._trials * self._sure[0, -1]), 0)
        fits = self._trials * (self._sure[0] + self._raisable[0]) >= self._at_floor
        share = _SHARES[fits].max(initial=_SHARES[0])
        expected = self._trials * self._raisable[0, np.searchsorted(_SHARES, share)]
        ignored = int((self._rejected >= share).sum())
        return min(raised, max(round(expected) - ignored, 0)), ignored


def _draw_heeds(evidence: list[_Evidence], rng: np.random.Generator) -> Floats:
    """Draw the chance that a bidder heeds a floor.

    Rejected bids close to the floor show that it sometimes does not. If it keeps silent instead, only
    several floors can tell that from a higher share.
    """
    counts = [each.heeded_and_ignored() for each in evidence]
    heeded = sum(count for count, _ in counts)
    ignored = sum(count for _, count in counts)
    heeds = _HEEDS * (heeded + 1) / (heeded + ignored + 1)
    log_posterior = np.log(_HEED_PRIOR)
    for index, heed in enumerate(heeds):
        by_share = np.log(_SHARE_PRIOR) + sum(each.tempered_log_likelihood(heed) for each in evidence)
        log_posterior[index] += logsumexp(by_share)
    return np.asarray(heeds[_draw_indices(np.tile(log_posterior, (DRAWS, 1)), rng)])


def _draw_indices(log_weights: Floats, rng: np.random.Generator) -> np.ndarray:
    """Draw a column from each row, in proportion to its weight."""
    return np.asarray((log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1))


def _by_floor(auctions: Auctions, bidder: int, above: float) -> list[_Floored]:
    """Group a bidder's answers by their floor, of those above some floor."""
    rows = auctions.answered[:, bidder] & (auctions.floors[:, bidder] > above)
    floors = auctions.floors[rows, bidder]
    ratios = auctions.bids[rows, bidder] / floors
    keys = floors
    if len(np.unique(floors)) > _MOST_FLOORS:
        keys = np.round(np.log(floors) / _LOG_FLOOR_STEP)
    return [_Floored(float(floors[keys == key].mean()), ratios[keys == key]) for key in np.unique(keys)]


def _find_window(reference_bids: Floats, floored: list[_Floored]) -> float:
    """Find how far above the floor a bidder's bids pile up, beyond what the reference has at those prices."""
    excess = np.zeros(len(_WINDOWS) - 1)
    variance = np.ones(len(_WINDOWS) - 1)
    for each in floored:
        seen, _ = np.histogram(each.ratios, _WINDOWS)
        usual, _ = np.histogram(reference_bids / each.floor, _WINDOWS)
        part = len(each.ratios) / (len(each.ratios) + len(reference_bids))
        excess += seen - part * (seen + usual)
        variance += part * (1 - part) * (seen + usual)
    return float(_WINDOWS[1:][excess > _Z_PILE * np.sqrt(variance)].max(initial=AT_FLOOR))
