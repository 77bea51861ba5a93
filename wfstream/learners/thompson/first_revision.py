"""Reads the state of the learner's first revision, which had curves for each slot and a histogram of bids."""

from typing import Any

import numpy as np

from wfstream.arrays import Floats
from wfstream.learners.base import Setting
from wfstream.learners.thompson.contest import LARGEST_LEAD
from wfstream.learners.thompson.curves import NO, OFFER, PAYMENT, YES
from wfstream.learners.thompson.state import Model


def is_first_revision(lists: dict[str, list[Any]]) -> bool:
    """Say whether a stored memory is of the first revision."""
    return "cell.accepts" in lists


def load_first_revision(lists: dict[str, list[Any]], model: Model, setting: Setting) -> None:
    """Give a learner that knows nothing all the answers of such a state. Its posteriors follow from them."""
    slots = len(setting.slots)
    buyers = len(setting.buyers)
    plain = model.plain

    def stored(name: str, *shape: int) -> Floats:
        return np.array(lists[name], float).reshape(slots, *shape)

    # Where slots are pooled, each becomes a segment that has earned its curves, and the pool has their sums.
    is_pooled = len(model.accounts) < slots
    own = slice(1, slots + 1) if is_pooled else slice(slots)
    plain.counts[own, :buyers, :, OFFER, YES] = stored("cell.accepts", buyers, len(plain.knots))
    plain.counts[own, :buyers, :, OFFER, NO] = stored("cell.rejects", buyers, len(plain.knots))
    plain.shift_ratios[own, :buyers] = stored("shift_ratios", buyers, plain.shift_ratios.shape[2])
    plain.segments["clock"][own] = lists["slot.clock"]
    model.lines[own] = np.array(lists["waterfalls"], np.int64).reshape(model.lines[own].shape)
    model.lengths[own] = lists["slot.length"]
    if setting.bidders and buyers:
        _load_bids(stored("bid.counts", -1), model, plain.counts[own, buyers:])
    if is_pooled:
        plain.counts[0] = plain.counts[own].sum(axis=0)
        plain.segments["clock"][0] = sum(lists["slot.clock"])
        plain.segments["lead"][own] = LARGEST_LEAD

    accounts = np.zeros((slots, len(model.keep)), model.accounts.dtype)
    for field in ("calls", "timeouts", "waited", "sales", "shown"):
        accounts[field][:, :buyers] = stored(f"buyer.{field}", buyers)
        if setting.bidders and field in ("sales", "shown"):  # one figure stood for all bidders
            accounts[field][:, buyers:] = stored(f"slot.{field}", 1) / len(setting.bidders)
        model.accounts[field] = accounts[field].sum(axis=0) if is_pooled else accounts[field]
    model.accounts["pays_more"][:, buyers:] = 1.0
    for field in ("open", "cut_off", "waited"):
        model.traffic[field] = lists[f"traffic.{field}"]
    model.traffic["off_policy"] = stored("slot.unheeded").mean()
    model.stream[:] = lists["stream"]


def _load_bids(histograms: Floats, model: Model, counts: Floats) -> None:
    """Give the bidders like curves, under which their best bid falls as it did in each slot's histogram."""
    bidders = counts.shape[1]
    prices = model.grid.asked[model.grid.offered]
    edges = np.unique(np.outer(model.keep[:-bidders], prices))
    for histogram, slot_counts in zip(histograms, counts, strict=True):
        if requests := histogram.sum():
            below = np.cumsum(histogram)[:-1] / requests
            for keep, own in zip(model.keep[-bidders:], slot_counts, strict=True):
                unpaid = np.interp(prices * keep, edges, below).clip(0.0, 1.0) ** (1 / bidders)
                own[:, PAYMENT, YES] = requests * (1.0 - unpaid)
                own[:, PAYMENT, NO] = requests * unpaid
