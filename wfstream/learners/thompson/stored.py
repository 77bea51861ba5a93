"""What the learner remembers, as the lists of a state file, and the checks on what is read from one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfstream.arrays import Records
from wfstream.kernels.lines import BUYER, NO_FLOOR
from wfstream.learners.base import Setting
from wfstream.learners.thompson.curves import Curves
from wfstream.learners.thompson.state import Model, Scaling

Memory = dict[str, NDArray[Any]]

_LARGEST = 1e18
# The ends of the keys whose values are not just from 0 to `_LARGEST`, with their ranges.
_RANGES = {
    ("belief.mean", "optimistic", "off_policy", "least_share"): (0.0, 1.0 + 1e-9),
    ("correlation", "unshown"): (0.0, 1.0 - 1e-7),
    (".share",): (1e-3, 1.0),
    ("context", "lead", "score", "evidence", "agreement", "logs", "log_worth"): (-_LARGEST, _LARGEST),
    ("stream", "moments.mean"): (-np.inf, np.inf),
    ("squares", "tolerance", "time", "amount", "squared_payments"): (0.0, np.inf),
    ("floors",): (NO_FLOOR, _LARGEST),
}


def memory_of(model: Model, scaling: Scaling) -> Memory:
    """Return a view of each array that holds something learnt, under its key in the state file."""
    return {
        **_curves("plain", model.plain),
        **_curves("scaled", scaling.scaled),
        **_fields("account", model.accounts),
        **_fields("budget", model.budgets),
        **_fields("traffic", model.traffic),
        **_fields("fit", model.fit),
        **_fields("moments", scaling.features.moments),
        **_fields("weight", scaling.scales.weights),
        **_fields("spread", scaling.scales.spreads),
        **_fields("ring", scaling.recent.rings),
        "recent.logs": scaling.recent.logs,
        "recent.clocks": scaling.recent.clocks,
        **_fields("shapes.weight", scaling.shapes.weights),
        **_fields("shapes.spread", scaling.shapes.spreads),
        "shapes.sightings": scaling.shapes.sightings,
        "shapes.lead": scaling.shapes.lead,
        "lines": model.lines,
        "lengths": model.lengths,
        "floors": model.floors,
        "stream": model.stream,
    }


def _curves(name: str, curves: Curves) -> Memory:
    return {
        f"{name}.counts": curves.counts,
        f"{name}.shift_ratios": curves.shift_ratios,
        **_fields(f"{name}.belief", curves.beliefs),
        **_fields(f"{name}.curve", curves.curves),
        **_fields(f"{name}.segment", curves.segments),
    }


def _fields(name: str, records: Records) -> Memory:
    return {f"{name}.{field}": records[field] for field in records.dtype.names or ()}


def to_lists(memory: Memory) -> dict[str, list[Any]]:
    """Write each array as the values and the lengths of its runs, since most of it is never used."""
    lists = {}
    for name, array in memory.items():
        flat = array.ravel()
        starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1])[: len(flat)])
        lists[name] = [flat[starts].tolist(), np.diff(starts, append=len(flat)).tolist()]
    return lists


def from_lists(memory: Memory, lists: dict[str, list[Any]]) -> None:
    """Fill the arrays from what `to_lists` returned."""
    for name, array in memory.items():
        values, lengths = lists[name]
        if sum(lengths) != array.size or min(lengths, default=0) < 0:
            raise ValueError(f"{name} has the wrong size")
        array[...] = np.repeat(np.array(values, array.dtype), np.array(lengths, int)).reshape(array.shape)


def check_memory(memory: Memory, model: Model, setting: Setting) -> None:
    """Refuse whatever could lead a kernel astray, since they check no index."""
    for name, array in memory.items():
        low, high = next((limits for ends, limits in _RANGES.items() if name.endswith(ends)), (0.0, _LARGEST))
        if array.size and not low <= array.min() <= array.max() <= high:
            raise ValueError(f"{name} is out of range")
    levels = len(model.grid.prices)
    if (model.floors >= (levels if setting.bidder_floors else 0)).any():
        raise ValueError("a floor is not valid")
    for plan in np.flatnonzero(model.lengths):
        lines = model.lines[plan, : model.lengths[plan]]
        if (
            len(set(map(tuple, lines.tolist()))) != model.lengths[plan]
            or (lines >= (len(setting.buyers), levels)).any()
            or (np.bincount(lines[:, BUYER]) > setting.limits.max_lines_per_buyer).any()
        ):
            raise ValueError("a waterfall is not valid")
