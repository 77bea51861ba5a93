"""All that the learner remembers, as record arrays. Their field names are keys of the state file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfstream.kernels.jit import inline_kernel

LARGEST_RATIO = 1e6  # of one amount of money to another, so that sums stay finite whatever a log says
_PRESUMED_SALES = 5.0
Records = NDArray[Any]
Record = Any

# One price of one buyer in one slot.
CELL = np.dtype(
    [
        ("accepts", float),  # includes the accepts that a dearer line of the same buyer took away
        ("rejects", float),
        ("mean", float),  # of the posterior, when it was last computed
        ("hope", float),  # the optimistic value then
        ("budget", float),  # calls here that would make that posterior out of date
    ]
)

# One buyer in one slot.
ACCOUNT = np.dtype(
    [
        ("review", np.int64),  # the slot's request at which the posterior is next computed
        ("calls", float),
        ("timeouts", float),
        ("waited", float),
        ("sales", float),
        ("shown", float),  # the sum over those sales of reward / net price
    ]
)

SLOT = np.dtype(
    [
        ("clock", np.int64),  # requests so far
        ("expiry", np.int64),  # the request at which the waterfall is next planned
        ("length", np.int64),  # of that waterfall
        ("unheeded", float),  # the share of recent calls that were not in it
        ("sales", float),  # to bidders
        ("shown", float),
    ]
)

# Visitors, over all slots.
TRAFFIC = np.dtype([("open", np.int64), ("cut_off", float), ("waited", float)])


@inline_kernel
def count_sale(record: Record, net_price: float, reward: float) -> None:
    if net_price > 0.0:
        record["sales"] += 1.0
        record["shown"] += min(reward / net_price, LARGEST_RATIO)


@inline_kernel
def show_rate(record: Record) -> float:
    """Hopeful at first, or a buyer whose first ad was not shown would never be called again."""
    return (record["shown"] + _PRESUMED_SALES) / (record["sales"] + _PRESUMED_SALES)  # type: ignore[no-any-return]


def fields(name: str, records: Records) -> dict[str, NDArray[Any]]:
    """Views of each field, as a learner's `memory` lists them."""
    return {f"{name}.{field}": records[field] for field in records.dtype.names or ()}
