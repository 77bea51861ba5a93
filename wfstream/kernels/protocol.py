"""The three kernels that make up one of our own learners. Both engines call the same ones.

Each is chosen by the type of `state`, a named tuple of arrays. Slots and buyers are indices into the
setting, and levels into the learner's prices.
"""

from typing import Any, NamedTuple

from wfstream.arrays import Ints
from wfstream.kernels.jit import generic, inline_kernel

# How a call ended. CUT_OFF means that the visitor left while the answer was out.
REJECTED, ACCEPTED, TIMED_OUT, CUT_OFF = range(4)
# How a request ended, where it has no winner.
UNSOLD, ABANDONED = -1, -2


class Call(NamedTuple):
    """One line that was called, and how that ended."""

    slot: int
    buyer: int
    level: int
    ceiling: int  # the lowest level that this buyer had rejected in this request, or the number of levels
    outcome: int
    wait: float  # seconds since the offer


class Ending(NamedTuple):
    """How one request ended."""

    slot: int
    winner: int  # an index into buyers and then bidders, or UNSOLD, or ABANDONED
    price: float
    reward: float
    best_bid: float  # of those that arrived in time, net of its fee; 0 if there was none


@generic
def propose(state: Any, slot: int, lines: Ints) -> int:
    """Write the next request's waterfall into `lines`, as rows of [buyer, level], and return its length.

    Bidders are numbered after the buyers. Where the setting allows, a row for one is its floor.
    """
    raise NotImplementedError


@generic
def learn_call(state: Any, call: Call) -> None:
    """Learn from the end of one call."""
    raise NotImplementedError


@generic
def learn_ending(state: Any, ending: Ending) -> None:
    """Learn from the end of a request."""
    raise NotImplementedError


@inline_kernel
def ignore_ending(state: Any, ending: Ending) -> None:
    """Serve as `learn_ending` for a learner that only counts outcomes.

    Such a learner must read neither `ceiling` nor `wait` of a call, which are then not worked out.
    """
