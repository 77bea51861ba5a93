"""Latencies, timeouts and patience, as measured.

A wait that was cut short shows only that the time is longer, so each is a Kaplan-Meier estimate. A scenario
has no failures, so a call that failed becomes one that timed out: neither says anything about the price.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from wfstream import caps
from wfstream.arrays import Floats, Mask
from wfstream.data.logs.sample import Kind
from wfstream.fit.logged.calls import BID_KINDS, Rows
from wfstream.scenario.distributions import Fixed, Histogram

# A histogram's bars end at these shares, and lie closer in the tail.
_BAR_ENDS = np.concatenate([np.arange(1, 10) / 10, [0.94, 0.97, 0.99, 0.997]])
_SHORTEST_TIMEOUT = 0.001
_FEWEST_LEAVERS = 5
_NOTABLE_GAP = 0.1  # between the bidding's mean length in the log, and that which the latencies give


class Waits(NamedTuple):
    """`Waits` are the measured times of one network's answers. The chance that is left is of no answer."""

    seconds: Floats
    chances: Floats

    @property
    def unanswered(self) -> float:
        """The chance of no answer in time."""
        left = 1 - float(self.chances.sum())
        return left if left > 1e-9 else 0.0

    def distribution(self, timeout: float | None) -> Histogram | Fixed | None:
        """Write the times as a scenario does, or return None if all are 0."""
        seconds = np.minimum(self.seconds, timeout or caps.SECONDS)
        bars: dict[float, float] = {}
        for value, chance in zip(seconds.tolist(), self.chances.tolist(), strict=True):
            rounded = min(float(f"{value:.4g}"), timeout or caps.SECONDS)
            bars[rounded] = bars.get(rounded, 0) + chance
        if timeout and self.unanswered:
            bars[2 * timeout] = self.unanswered
        if len(bars) > 1:
            return Histogram(tuple(bars), tuple(float(f"{chance:.4g}") for chance in bars.values()))
        return Fixed(*bars) if any(bars) else None


def line_waits(calls: Rows, requests: Rows) -> Waits:
    """Measure a network's answers to its lines in one slot.

    A scenario gives a refusal and an accept one latency. So they are weighed as they occur in the requests
    that sell, which keeps the time to fill.
    """
    refused = calls.are(Kind.REFUSED)
    answered = refused | calls.are(Kind.ACCEPTED)
    weights = np.ones(len(refused))
    if refused.any():
        weights[refused] = max(requests.are(Kind.SOLD)[calls.request[refused]].mean(), 0.01)
        weights[answered] /= weights[answered].mean()
    return _measured(calls, answered, weights)


def bidder_waits(calls: Rows, requests: Rows) -> Waits:
    """Measure a bidder's answers in one slot. Those without a bid leave no time, and are taken as alike."""
    bids = calls.are(*BID_KINDS)
    silent = calls.are(Kind.NO_BID)
    weights = np.where(bids, 1 + silent.sum() / max(bids.sum(), 1), 1.0)
    # A bid that came after the visitor had left may have been in time.
    is_overdue = calls.are(Kind.LATE_BID) & ~requests.are(Kind.ABANDONED)[calls.request]
    calls = calls._replace(kind=np.where(is_overdue, Kind.TIMED_OUT, calls.kind))
    if not bids.any():
        return _measured(calls, silent, weights)
    return _measured(calls.where(~silent), (bids & ~is_overdue)[~silent], weights[~silent])


def timeout_of(calls: Sequence[Rows], requests: Rows) -> float | None:
    """Estimate how long the publisher waits for a network, from its calls in each slot.

    Failures take less than a timeout. With any, this is the limit that keeps the mean length of a call.
    """
    rows = Rows(*map(np.concatenate, zip(*calls, strict=True)))
    stayed = ~requests.are(Kind.ABANDONED)[rows.request]
    overdue = rows.are(Kind.LATE_BID) & stayed
    seconds = rows.seconds.astype(float)
    if overdue.any():  # the limit had passed by the end of the bidding, and before any such bid
        seconds[overdue] = min(requests.amount[rows.request[overdue]].min(), 0.9999 * seconds[overdue].min())
    unanswered = seconds[overdue | rows.are(Kind.TIMED_OUT, Kind.FAILED)]
    if not len(unanswered):
        return None
    answered = seconds[rows.are(Kind.ACCEPTED, Kind.REFUSED, Kind.WINNING_BID, Kind.LOSING_BID)]

    def excess(limit: float) -> float:
        return float((limit - unanswered).sum() - np.maximum(answered - limit, 0).sum())

    limit = brentq(excess, -1, seconds.max() + 1, xtol=1e-7)
    return min(max(float(f"{limit:.4g}"), _SHORTEST_TIMEOUT), caps.SECONDS / 2)


def matched_to_bidding(
    waits: Mapping[str, Waits], timeouts: Mapping[str, float | None], requests: Rows
) -> Mapping[str, Waits]:
    """Stretch a slot's bidders' latencies, if the slowest of them is far from the length of the bidding.

    That happens where a log has the times of few bids, as of the winners alone.
    """
    lengths = requests.amount[requests.are(Kind.SOLD)]
    if not len(lengths):
        return waits
    limits = {name: timeouts[name] or np.inf for name in waits}
    times = np.unique(
        np.concatenate([np.append(each.seconds, timeouts[name] or 0) for name, each in waits.items()])
    )
    all_done = np.ones(len(times))
    for name, each in waits.items():
        all_done *= np.where(times >= limits[name], 1, (each.seconds <= times[:, None]) @ each.chances)
    modelled = times @ np.diff(all_done, prepend=0)
    if not modelled or abs(lengths.mean() / modelled - 1) < _NOTABLE_GAP:
        return waits
    return {
        name: each._replace(seconds=each.seconds * lengths.mean() / modelled) for name, each in waits.items()
    }


def patience_of(requests: Rows) -> Histogram | Fixed | None:
    """Estimate how long visitors stay, or return None if hardly any was seen to leave."""
    left = requests.are(Kind.ABANDONED)
    if left.sum() < _FEWEST_LEAVERS or not requests.seconds[left].any():
        return None
    waits = _kaplan_meier(requests.seconds.astype(float), left, np.ones(len(left)))
    return waits.distribution(timeout=min(10 * float(f"{requests.seconds.max():.2g}"), caps.SECONDS / 2))


def _measured(calls: Rows, answered: Mask, weights: Floats) -> Waits:
    failed = calls.are(Kind.FAILED)
    seconds = np.where(calls.are(Kind.TIMED_OUT), np.inf, calls.seconds.astype(float))
    waits = _kaplan_meier(seconds[~failed], answered[~failed], weights[~failed])
    if waits.unanswered and not failed.all() and not calls.are(Kind.TIMED_OUT).any():
        # The longest waits were cut short by their visitors, so those answers take longer than any seen.
        beyond = 2 * seconds[~failed].max()
        waits = Waits(np.append(waits.seconds, beyond), np.append(waits.chances, waits.unanswered))
    return waits._replace(chances=waits.chances * (1 - weights[failed].sum() / weights.sum()))


def _kaplan_meier(seconds: Floats, has_ended: Mask, weights: Floats) -> Waits:
    """Estimate a time's distribution from waits that ended or were cut short, in bars that keep its mean."""
    order = np.lexsort((~has_ended, seconds))
    at_risk = np.cumsum(weights[order][::-1])[::-1]
    surviving = np.cumprod(1 - np.minimum(has_ended[order] * weights[order] / at_risk, 1))
    chances = -np.diff(surviving, prepend=1)[has_ended[order]]
    ended = seconds[order][has_ended[order]]
    if not len(ended):
        return Waits(ended, chances)
    # Equal times stay in one bar.
    before = (np.cumsum(chances) - chances)[np.searchsorted(ended, ended)] / chances.sum()
    _, bars = np.unique(np.searchsorted(_BAR_ENDS, before, "right"), return_inverse=True)
    totals = np.bincount(bars, chances).astype(float)
    return Waits(np.bincount(bars, chances * ended) / np.maximum(totals, 1e-300), totals)
