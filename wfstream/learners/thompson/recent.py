"""Keeps the latest waterfalls that were planned on scaled curves, for like requests to use again."""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Records
from wfstream.kernels.jit import kernel

_MOST_PLANS = 256
_FEWEST_PLANS = 32  # for each slot
_AGE_COST = 0.05
_LEAST_TOLERANCE = 1e-4
_RESPONSE = 0.05  # of the log tolerance, to one plan
_REQUESTS_PER_PLAN = 60.0  # in the long run
_EARLY_REQUESTS = 20_000.0  # at which plans are twice as common as that

RING = np.dtype([("made", np.int64), ("tolerance", float)])


class RecentPlans(NamedTuple):
    """A ring of P plans for each slot."""

    rings: Records  # [slots]
    logs: Floats  # [slots, A, P] the log scales that each was planned for
    clocks: Floats  # [slots, P] and when
    misfits: Floats  # [P] working space


def empty_recent_plans(slots: int, agents: int) -> RecentPlans:
    """Make rings with no plans in them."""
    size = max(_MOST_PLANS // slots, _FEWEST_PLANS)
    return RecentPlans(
        np.zeros(slots, RING), np.zeros((slots, agents, size)), np.zeros((slots, size)), np.zeros(size)
    )


@kernel
def find_plan(recent: RecentPlans, slot: int, logs: Floats, clock: int, cost: float) -> int:
    """Return the plan that suits a request best. If a new one is due, return -1 less that, to start from.

    A plan's misfit is its mean squared distance in log scale, and more for its age. The misfit that is
    tolerated rises with each new plan and falls with each request, which holds the time spent planning
    steady. `cost` is that of one plan, beside one for independent buyers.
    """
    ring = recent.rings[slot]
    misfits = recent.misfits
    count = min(ring["made"], len(misfits))
    clocks = recent.clocks[slot]
    per_request = 1.0 / (clock + 1.0)
    for at in range(count):
        age = (clock - clocks[at]) * per_request
        misfits[at] = _AGE_COST * len(logs) * age * age
    for agent in range(len(logs)):
        planned = recent.logs[slot, agent]
        wanted = logs[agent]
        for at in range(count):
            misfits[at] += (planned[at] - wanted) * (planned[at] - wanted)
    best = 0
    least = np.inf
    for at in range(count):
        if misfits[at] < least:
            least = misfits[at]
            best = at

    plans_due = min((1.0 + _EARLY_REQUESTS * per_request) / (cost * _REQUESTS_PER_PLAN), 1.0)
    ring["tolerance"] = max(ring["tolerance"] / (1.0 + _RESPONSE * plans_due), _LEAST_TOLERANCE)
    return best if least <= ring["tolerance"] * len(logs) else -1 - best


@kernel
def add_plan(recent: RecentPlans, slot: int, logs: Floats, clock: int) -> int:
    """Give the oldest plan's place to one for these log scales, and return that place."""
    ring = recent.rings[slot]
    at: int = ring["made"] % len(recent.misfits)
    ring["made"] += 1
    ring["tolerance"] *= 1.0 + _RESPONSE
    recent.clocks[slot, at] = clock
    for agent in range(len(logs)):
        recent.logs[slot, agent, at] = logs[agent]
    return at
