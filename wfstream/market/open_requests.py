"""Holds back what a learner hears in the compiled engine, until it would have heard it on SimPy.

Once its waterfall is chosen, a request's course does not depend on any other request. So the compiled loop
works it out on arrival. Where requests overlap, it then waits in this queue for its answers to fall due.
"""

from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Records
from wfstream.events import TICKS_PER_SECOND
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.kernels.protocol import BID, CALLED, Call, Ending, learn_call, learn_ending

# An entry of the heap. Its turn is twice its tick, plus one for an ending: at one instant, the learner
# hears of calls first, and then of endings in the order in which their requests arrived.
_DUE = np.dtype([("turn", np.int64), ("request", np.int64), ("place", np.int64)])
# The numbers of an `Ending`, and how many of its calls the learner has heard of.
_HELD = np.dtype(
    [
        ("slot", np.int64),
        ("winner", np.int64),
        ("price", float),
        ("reward", float),
        ("calls", np.int64),
        ("heard", np.int64),
    ]
)
_SIZES = np.dtype([("open", np.int64), ("most", np.int64)])


class OpenRequests(NamedTuple):
    """The requests that have arrived and not ended, each in one of P places."""

    call_by_call: bool  # whether the learner hears of each call as it ends
    sizes: Records  # [1] how many are open, and the most that ever were
    heap: Records  # [P] the open ones by when they are next due, and after them the free places
    held: Records  # [P]
    features: Floats  # [P, features]
    calls: Records  # [P, capacity] of CALLED
    bids: Records  # [P, bidders] of BID


def no_open_requests(features: int, calls: int, bids: int, *, call_by_call: bool) -> OpenRequests:
    """Make a queue without places, for endings with so many features, calls at most, and bids."""
    return OpenRequests(
        call_by_call=call_by_call,
        sizes=np.zeros(1, _SIZES),
        heap=np.zeros(0, _DUE),
        held=np.zeros(0, _HELD),
        features=np.zeros((0, features)),
        calls=np.zeros((0, calls), CALLED),
        bids=np.zeros((0, bids), BID),
    )


def with_room(queue: OpenRequests, arrivals: int) -> OpenRequests:
    """Return the queue, or a larger copy, with a free place for each of so many arrivals."""
    places = len(queue.heap)
    needed = int(queue.sizes[0]["open"]) + arrivals
    if needed <= places:
        return queue

    def grown(table: Any) -> Any:
        larger = np.zeros((2 * needed, *table.shape[1:]), table.dtype)
        larger[:places] = table
        return larger

    heap = grown(queue.heap)
    heap["place"][places:] = np.arange(places, len(heap))
    tables = map(grown, (queue.held, queue.features, queue.calls, queue.bids))
    return OpenRequests(queue.call_by_call, queue.sizes, heap, *tables)


@inline_kernel
def hold(queue: OpenRequests, request: int, ends: int, ending: Ending) -> None:
    """Keep a request that has just arrived, and that `ends` at this tick."""
    sizes = queue.sizes[0]
    at = as_index(sizes["open"])
    sizes["open"] += 1
    sizes["most"] = max(sizes["most"], sizes["open"])
    place = as_index(queue.heap[at]["place"])
    held = queue.held[place]
    held["slot"] = ending.slot
    held["winner"] = ending.winner
    held["price"] = ending.price
    held["reward"] = ending.reward
    held["calls"] = len(ending.calls)
    held["heard"] = 0 if queue.call_by_call else len(ending.calls)
    for feature in range(len(ending.features)):
        queue.features[place, feature] = ending.features[feature]
    for bidder in range(len(ending.bids)):
        queue.bids[place, bidder] = ending.bids[bidder]
    for call in range(len(ending.calls)):
        queue.calls[place, call] = ending.calls[call]
    turn = 2 * ends + 1
    if held["heard"] < held["calls"]:
        turn = 2 * ends
        for call in range(1, len(ending.calls)):  # the first call ends before the others' waits
            turn -= 2 * _ticks_waited(ending.calls, call)
    _rise(queue.heap, at, turn, request, place)


@kernel
def teach_until(state: Any, queue: OpenRequests, now: int) -> None:
    """Tell the learner, in order, of all that has ended by the tick `now`."""
    heap = queue.heap
    sizes = queue.sizes[0]
    while sizes["open"] and heap[0]["turn"] // 2 <= now:
        place = as_index(heap[0]["place"])
        held = queue.held[place]
        calls = queue.calls[place, : held["calls"]]
        if held["heard"] < len(calls):
            called = calls[as_index(held["heard"])]
            learn_call(state, Call(held["slot"], called["buyer"], called["level"], called["outcome"]))
            held["heard"] += 1
            later = 2 * _ticks_waited(calls, held["heard"]) if held["heard"] < len(calls) else 1
            _sink(heap, sizes["open"], heap[0]["turn"] + later, heap[0]["request"], place)
            continue
        sale = held["winner"], held["price"], held["reward"]
        learn_ending(state, Ending(held["slot"], *sale, queue.features[place], calls, queue.bids[place]))
        sizes["open"] -= 1
        last = heap[as_index(sizes["open"])]
        _sink(heap, sizes["open"], last["turn"], last["request"], last["place"])
        last["place"] = place


@inline_kernel
def _ticks_waited(calls: Records, call: int) -> int:
    ticks: int = round(calls[call]["wait"] * TICKS_PER_SECOND)
    return ticks


@inline_kernel
def _rise(heap: Records, at: int, turn: int, request: int, place: int) -> None:
    """Put a new entry at the end of a heap. No other arrived later, so it passes none that is due with it."""
    while at and heap[as_index((at - 1) // 2)]["turn"] > turn:
        heap[at] = heap[as_index((at - 1) // 2)]
        at = as_index((at - 1) // 2)
    _write(heap, at, turn, request, place)


@inline_kernel
def _sink(heap: Records, size: int, turn: int, request: int, place: int) -> None:
    """Replace the first entry of a heap."""
    at = 0
    while 2 * at + 1 < size:
        child = as_index(2 * at + 1)
        other = as_index(min(child + 1, size - 1))
        if _comes_before(heap, other, heap[child]["turn"], heap[child]["request"]):
            child = other
        if not _comes_before(heap, child, turn, request):
            break
        heap[at] = heap[child]
        at = child
    _write(heap, at, turn, request, place)


@inline_kernel
def _comes_before(heap: Records, at: int, turn: int, request: int) -> bool:
    entry = heap[at]
    before: bool = entry["turn"] < turn or (entry["turn"] == turn and entry["request"] < request)
    return before


@inline_kernel
def _write(heap: Records, at: int, turn: int, request: int, place: int) -> None:
    heap[at]["turn"] = turn
    heap[at]["request"] = request
    heap[at]["place"] = place
