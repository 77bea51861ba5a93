"""Finds the experiment in a slot's auctions: which floors were tried, and which of them is today's."""

from dataclasses import dataclass

import numpy as np

from wfstream.advice.floors.auctions import NO_GROUP, Auctions
from wfstream.arrays import Floats, Mask

FEWEST_AUCTIONS = 50  # on each side of a comparison between floors
_LATEST_PART = 0.1  # of the auctions, which says what today's floor is
_FEWEST_LATEST = 200
_STEADY = 0.9  # a group has one floor if this part of its auctions do


@dataclass(frozen=True)
class Arm:
    """An `Arm` is the auctions that had one floor.

    If it is `mixed`, their floors differ by bidder or by auction, and `floor` is the median.
    """

    floor: float
    rows: Mask
    mixed: bool = False


def tried_floors(auctions: Auctions) -> list[Arm]:
    """List the floors that enough auctions had for all their bidders, lowest first."""
    even = ~auctions.uneven
    floors, counts = np.unique(auctions.floor[even], return_counts=True)
    enough = floors[counts >= FEWEST_AUCTIONS]
    return [Arm(float(floor), even & (auctions.floor == floor)) for floor in enough]


def todays_arm(auctions: Auctions) -> Arm:
    """Find the floor in force: the commonest in the latest auctions, apart from any control group."""
    in_force = ~_is_control(auctions)
    latest = np.flatnonzero(in_force)[-max(_FEWEST_LATEST, int(_LATEST_PART * in_force.sum())) :]
    group = _commonest(auctions.groups[latest].astype(float))
    in_group = latest[auctions.groups[latest] == group]
    floor = _commonest(auctions.floor[latest if group == NO_GROUP else in_group])
    rows = auctions.floor == floor

    steady = (auctions.floor[in_group] == floor).mean() >= _STEADY
    if not steady and (group != NO_GROUP or rows.sum() < FEWEST_AUCTIONS):
        rows = in_force & (auctions.groups == group)
        rows[: in_group[0]] &= np.isin(auctions.floor[: in_group[0]], auctions.floor[in_group])
        return Arm(float(np.quantile(auctions.floor[in_group], 0.5, method="lower")), rows, mixed=True)
    if auctions.uneven[rows].mean() > 1 - _STEADY:
        return Arm(floor, rows, mixed=True)
    return Arm(floor, rows & ~auctions.uneven)


def ran_apart(first: Arm, second: Arm) -> bool:
    """Tell whether two arms ran mostly at different times, so that a change in demand passes for a lift."""
    start, end = np.quantile(np.flatnonzero(first.rows), (0.1, 0.9))
    other_start, other_end = np.quantile(np.flatnonzero(second.rows), (0.1, 0.9))
    return bool(end < other_start or other_end < start)


def _is_control(auctions: Auctions) -> Mask:
    """Mark the auctions that went without the floor. In a log with no groups, a lone floor implies them."""
    control = auctions.skipped
    if len(np.unique(auctions.floor)) == 2:
        control = control | ((auctions.floor == 0) & (auctions.groups == NO_GROUP))
    return np.zeros_like(control) if control.all() else control


def _commonest(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
