"""Numbers the values of all features as rows of one table, and finds the rows of a request."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Records
from wfstream.kernels.jit import kernel
from wfstream.kernels.protocol import UNLISTED_VALUES

_FARTHEST = 4.0  # standard deviations at which a number is cut off

LAYOUT = np.dtype([("first_row", np.int64), ("is_number", np.int64)])
MOMENTS = np.dtype([("count", float), ("mean", float), ("squares", float)])
# One feature that a request has.
TERM = np.dtype([("feature", np.int64), ("row", np.int64), ("size", float)])


class Features(NamedTuple):
    """The setting's features, and then the slot, if there are too many slots for each to start on its own."""

    layout: Records  # [F] of LAYOUT
    moments: Records  # [F] of MOMENTS, for numbers
    terms: Records  # [F + 1] of TERM: working space
    rows: int


def features_for(values: Sequence[Sequence[str] | None], pooled_slots: int) -> Features:
    """Lay out features that have these values, or None for a number."""
    sizes = [1 if each is None else len(each) + UNLISTED_VALUES for each in values]
    if pooled_slots:
        sizes.append(pooled_slots)
    layout = np.zeros(len(sizes), LAYOUT)
    layout["first_row"] = np.cumsum([0, *sizes])[:-1]
    layout["is_number"][: len(values)] = [each is None for each in values]
    return Features(layout, np.zeros(len(sizes), MOMENTS), np.zeros(len(sizes) + 1, TERM), sum(sizes))


@kernel
def find_terms(features: Features, slot: int, values: Floats, is_new: bool) -> int:
    """Write a term for each feature that a request has, and return their number.

    A category has size 1. A number is standardised by all that `is_new` has marked.
    """
    count = 0
    for feature in range(len(features.layout)):
        value = values[feature] if feature < len(values) else float(slot)
        if math.isnan(value):
            continue
        term = features.terms[count]
        count += 1
        term["feature"] = feature
        term["row"] = features.layout[feature]["first_row"]
        term["size"] = 1.0
        if features.layout[feature]["is_number"]:
            moments = features.moments[feature]
            if is_new:
                moments["count"] += 1.0
                surprise = value - moments["mean"]
                moments["mean"] += surprise / moments["count"]
                moments["squares"] += surprise * (value - moments["mean"])
            size = 0.0
            if moments["squares"] > 0.0:
                size = (value - moments["mean"]) * math.sqrt(moments["count"] / moments["squares"])
            term["size"] = min(max(size, -_FARTHEST), _FARTHEST)
        else:
            term["row"] += int(value)
    return count
