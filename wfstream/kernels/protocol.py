"""The three kernels that make up one of our own learners. Both engines call the same ones.

Each is chosen by the type of `state`, a named tuple of arrays. Slots and buyers are indices into the
setting, and levels into the learner's prices. Times are seconds.
"""

from typing import Any

from wfstream.arrays import Ints
from wfstream.kernels.jit import generic, inline_kernel

# How a call ended. CUT_OFF means that the visitor left while the answer was out.
REJECTED, ACCEPTED, TIMED_OUT, CUT_OFF = range(4)
# How a request ended, where it has no winner.
UNSOLD, ABANDONED = -1, -2


@generic
def propose(state: Any, slot: int, lines: Ints) -> int:
    """Write the next request's waterfall into `lines`, as rows of [buyer, level], and return its length."""
    raise NotImplementedError


@generic
def learn_call(
    state: Any, slot: int, buyer: int, level: int, ceiling: int, outcome: int, wait: float
) -> None:
    """Learn from the end of one call, `wait` after its offer.

    `ceiling` is the lowest level that this buyer had rejected in this request, or else the number of levels.
    """
    raise NotImplementedError


@generic
def learn_request(
    state: Any, slot: int, winner: int, price: float, reward: float, bid: float, wait: float
) -> None:
    """Learn from the end of a request, `wait` after it arrived.

    `winner` indexes buyers and then bidders, or is UNSOLD or ABANDONED. `bid` is the best bid, net of its
    fee, that had arrived in time, or else 0.
    """
    raise NotImplementedError


@inline_kernel
def ignore_request(
    state: Any, slot: int, winner: int, price: float, reward: float, bid: float, wait: float
) -> None:
    """`learn_request` for a learner that only counts outcomes, and reads neither `ceiling` nor `wait`."""
