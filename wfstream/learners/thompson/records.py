"""All that the learner remembers, as record arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfstream.arrays import Record, Records
from wfstream.kernels.jit import inline_kernel

LARGEST_RATIO = 1e6  # of one amount of money to another, so that sums stay finite whatever a log says
_PRESUMED_SALES = 5.0
# The keys of the state file, where they are not the names of the fields.
_STORED_AS = {"optimistic": "hope", "off_policy": "unheeded", "calls_left": "budget"}

# One price of one buyer in one slot.
CELL = np.dtype(
    [
        ("accepts", float),  # includes the accepts that a dearer line of the same buyer took away
        ("rejects", float),
        ("mean", float),  # of the posterior, when it was last computed
        ("optimistic", float),  # the optimistic value then
        ("calls_left", float),  # calls here that would make that posterior out of date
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
        ("off_policy", float),  # the share of recent calls that were not in it
        ("sales", float),  # to bidders
        ("shown", float),
    ]
)

# Visitors, over all slots.
TRAFFIC = np.dtype([("open", np.int64), ("cut_off", float), ("waited", float)])


@inline_kernel
def count_sale(record: Record, net_price: float, reward: float) -> None:
    """Count a sale, and the share of its net price that it earned."""
    if net_price > 0.0:
        record["sales"] += 1.0
        record["shown"] += min(reward / net_price, LARGEST_RATIO)


@inline_kernel
def show_rate(record: Record) -> float:
    """Estimate that share. It starts high, or a buyer whose first ad was not shown would be dropped."""
    return (record["shown"] + _PRESUMED_SALES) / (record["sales"] + _PRESUMED_SALES)  # type: ignore[no-any-return]


def fields(name: str, records: Records) -> dict[str, NDArray[Any]]:
    """Make a view of each field, under its key in the state file."""
    return {f"{name}.{_STORED_AS.get(field, field)}": records[field] for field in records.dtype.names or ()}
