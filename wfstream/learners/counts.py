"""What the paper's learners share: counts of answers, the initialisation, and a table to hand an oracle.

An item is a buyer and a price level, numbered buyer x M + level. Each slot has a row of items.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstream.arrays import Ints
from wfstream.demand.table import Demand, plain_demand
from wfstream.kernels.jit import as_index, inline_kernel
from wfstream.kernels.lines import BUYER, LEVEL
from wfstream.kernels.protocol import ACCEPTED, Call
from wfstream.learners.base import Setting
from wfstream.oracles.registry import ORACLES
from wfstream.waterfall import Limits


class Counts(NamedTuple):
    """All that one of the paper's learners knows."""

    clock: Ints  # [slots] requests met so far
    offers: Ints  # [slots, items] the paper's T(e)
    accepts: Ints  # [slots, items]
    levels: int  # the paper's M


def empty_counts(setting: Setting) -> Counts:
    """Make the counts of a learner that has seen nothing."""
    slots = len(setting.slots)
    items = len(setting.buyers) * len(setting.prices)
    return Counts(
        clock=np.zeros(slots, np.int64),
        offers=np.zeros((slots, items), np.int64),
        accepts=np.zeros((slots, items), np.int64),
        levels=len(setting.prices),
    )


def memory_of(counts: Counts) -> dict[str, NDArray[Any]]:
    """List the arrays that a state file stores, by their keys there."""
    return {"clock": counts.clock, "offers": counts.offers, "accepts": counts.accepts}


def check_counts(counts: Counts) -> None:
    """Raise ValueError for restored counts that no run could have made."""
    if (counts.clock < 0).any() or (counts.accepts < 0).any() or (counts.accepts > counts.offers).any():
        raise ValueError("a count is negative, or there are more accepts than offers")


def believed_demand(setting: Setting) -> Demand:
    """Make a table for a learner to fill in. As in the paper, each buyer gets one line."""
    accept = np.ones((len(setting.buyers), len(setting.prices)))
    keep = np.array([1.0 - setting.fees.get(buyer, 0.0) for buyer in setting.buyers])
    demand = plain_demand(setting.prices, accept, Limits(setting.limits.max_lines))
    return demand._replace(keep=keep, payout=keep)


def make_oracle(name: str, demand: Demand) -> tuple[Any, object]:
    """Return the oracle as kernels hold it, and None; or else a placeholder, and the Python solver."""
    oracle = ORACLES[name].make(demand)
    return (oracle, None) if isinstance(oracle, tuple) else (0, oracle)


@inline_kernel
def start_request(clock: Ints, slot: int, items: int, levels: int, lines: Ints) -> bool:
    """Count a request, and say whether it belongs to the paper's initialisation.

    That offers each item once, as a real request with a single line, which is written into `lines`.
    """
    met = clock[slot]
    clock[slot] = met + 1
    if met >= items:
        return False
    lines[0, BUYER], lines[0, LEVEL] = divmod(met, levels)
    return True


@inline_kernel
def count_answer(counts: Counts, call: Call, level: int) -> int:
    """Count a call's answer at a level, and return the item. Anything but an accept in time is a miss."""
    item = as_index(call.buyer * counts.levels + level)
    counts.offers[call.slot, item] += 1
    counts.accepts[call.slot, item] += call.outcome == ACCEPTED
    return item
