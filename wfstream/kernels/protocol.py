"""The three kernels that make up one of our own learners. Both engines call the same ones.

Each is chosen by the type of `state`, a named tuple of arrays. Slots and buyers are indices into the
setting, and levels into the learner's prices.
"""

from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Records
from wfstream.kernels.jit import generic, inline_kernel

# How a call ended. CUT_OFF means that the visitor left while the answer was out.
REJECTED, ACCEPTED, TIMED_OUT, CUT_OFF = range(4)
# How a request ended, where it has no winner.
UNSOLD, ABANDONED = -1, -2
# A category's value that the setting does not list is hashed to one of so many numbers after those it lists.
UNLISTED_VALUES = 1024
MOST_CALLS = 256  # that are learnt from in one request of a log, unless the limits allow more

# One line that a request called.
CALLED = np.dtype(
    [
        ("buyer", np.int64),
        ("level", np.int64),
        ("ceiling", np.int64),  # the lowest level that this buyer had rejected, or the number of levels
        ("outcome", np.int64),
        ("wait", float),  # seconds since the offer
        ("proposed", np.int64),  # 0 if the line was another policy's, as in a log that is learnt from
    ]
)
# One bidder in one request, before its fee.
BID = np.dtype(
    [
        ("floor", float),  # 0 for none, and NaN if the bidder was not asked
        ("amount", float),  # 0 unless a bid came in time
    ]
)


class Call(NamedTuple):
    """One line that was called, and how that ended."""

    slot: int
    buyer: int
    level: int
    outcome: int


class Ending(NamedTuple):
    """All that happened in one request."""

    slot: int
    winner: int  # an index into buyers and then bidders, or UNSOLD, or ABANDONED
    price: float
    reward: float
    features: Floats  # as `propose` had them
    calls: Records  # of CALLED, in their order
    bids: Records  # [bidders] of BID


@generic
def propose(state: Any, slot: int, features: Floats, lines: Ints) -> int:
    """Write the next request's waterfall into `lines`, as rows of [buyer, level], and return its length.

    `features` follow the setting's order. Each is a number, or the index of a category's value, or NaN if
    it is missing. Bidders are numbered after the buyers. A row for one, where allowed, is its floor.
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
def ignore_call(state: Any, call: Call) -> None:
    """Serve as `learn_call` for a learner that learns from whole requests, or not at all."""


@inline_kernel
def ignore_ending(state: Any, ending: Ending) -> None:
    """Serve as `learn_ending` for a learner that only counts outcomes. It is then not given features."""
