"""What the paper's learners share: counts of answers for each item, and a table to hand an oracle.

An item is a buyer and a price level, numbered buyer x M + level. Each slot has a row of items.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstream.arrays import Ints
from wfstream.demand.table import Demand, plain_demand
from wfstream.kernels.jit import inline_kernel
from wfstream.kernels.lines import BUYER, LEVEL
from wfstream.learners.base import Setting
from wfstream.oracles.registry import ORACLES
from wfstream.waterfall import Limits


class Counts(NamedTuple):
    clock: Ints  # [slots] the paper's t - 1: requests met so far
    offers: Ints  # [slots, items] the paper's T(e)
    accepts: Ints  # [slots, items]
    levels: int  # the paper's M


def empty_counts(setting: Setting) -> Counts:
    shape = len(setting.slots), len(setting.buyers) * len(setting.prices)
    return Counts(
        np.zeros(shape[0], np.int64),
        np.zeros(shape, np.int64),
        np.zeros(shape, np.int64),
        len(setting.prices),
    )


def counts_memory(counts: Counts) -> dict[str, NDArray[Any]]:
    return {"clock": counts.clock, "offers": counts.offers, "accepts": counts.accepts}


def check_counts(counts: Counts) -> None:
    if (counts.clock < 0).any() or (counts.accepts < 0).any() or (counts.accepts > counts.offers).any():
        raise ValueError("a count is negative, or there are more accepts than offers")


def believed_demand(setting: Setting) -> Demand:
    """A table for a learner to fill in. As in the paper, each buyer gets one line."""
    accept = np.ones((len(setting.buyers), len(setting.prices)))
    keep = np.array([1.0 - setting.fees.get(buyer, 0.0) for buyer in setting.buyers])
    return plain_demand(setting.prices, accept, Limits(setting.limits.max_lines))._replace(
        keep=keep, payout=keep
    )


def make_oracle(name: str, demand: Demand) -> tuple[Any, object]:
    """The oracle as kernels hold it, and as a `solver` if it cannot be compiled."""
    oracle = ORACLES[name].make(demand)
    return (oracle, None) if isinstance(oracle, tuple) else (0, oracle)


@inline_kernel
def offer_one_item(item: int, levels: int, lines: Ints) -> int:
    """The paper's initialisation, as a real request with a single line."""
    lines[0, BUYER], lines[0, LEVEL] = divmod(item, levels)
    return 1
