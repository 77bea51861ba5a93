"""All lines but one buyer's, reduced to what that buyer's choice depends on.

The search keeps each buyer's lines dearest first. A line's sale, and its chance of passing the request on,
then follow from that buyer's earlier lines alone. So at each place among the rivals' lines only two numbers
matter: the chance of reaching it (`reach`), and the reward still to come from there (`tail`). Both are sums
over the gaps between net prices into which the best bid can fall.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel
from wfstream.kernels.lines import BUYER, LEVEL, empty_lines
from wfstream.oracles.base import NEGLIGIBLE, ZERO

# Columns of `places`: of the line there; within the open gap; and summed over the gaps below that one.
_SALE, _ONWARD, _GAP_REACH, _GAP_SALES, _GAP_THROUGH, _REACH, _TAIL = range(7)
# Columns that describe the mover's line at each node: the part of the open gap's bids below it, and, if it is
# reached, its expected sale and the chance that it ends the request.
CALLED, DISPLACED, SALE, ENDED = range(4)


class Rivals(NamedTuple):
    correlated: tuple[bool, ...]  # empty for one node: the compiler sees that, and drops the loops over nodes
    lines: Ints  # [n, 2]
    net: Floats  # [n] their net prices
    floors: Floats  # [n + 2] the same, rising, between -1 and infinity. Gap g lies above floor g
    bids: Floats  # [Z, n + 2, 2] `called` and `displaced` at each floor
    places: Floats  # [Z, n + 1, 7]
    buyers: Floats  # [K, 4] each buyer's state after its lines so far


def rivals(demand: Demand) -> Rivals:
    nodes, buyers, _ = demand.accept.shape
    size = demand.max_lines
    return Rivals(
        correlated=(True,) if nodes > 1 else (),
        lines=empty_lines(size),
        net=np.zeros(size),
        floors=np.full(size + 2, -1.0),
        bids=np.zeros((nodes, size + 2, 2)),
        places=np.zeros((nodes, size + 1, 7)),
        buyers=np.zeros((buyers, 4)),
    )


@inline_kernel
def gather(rivals: Rivals, demand: Demand, lines: Ints, count: int, mover: int) -> tuple[int, float]:
    """Take in all lines but the mover's. Returns their number and expected reward, with the top gap open."""
    correlated, theirs, net, floors, bids, places, buyers = rivals
    nodes = len(places) if len(correlated) else 1
    size, reward = ZERO, 0.0
    for at in range(count):
        buyer, level = lines[at, BUYER], lines[at, LEVEL]
        if buyer != mover:
            theirs[size, BUYER], theirs[size, LEVEL] = buyer, level
            net[size] = demand.prices[level] * demand.keep[buyer]
            size += 1
    for node in range(nodes):
        for done in range(size):
            at, rank = size - 1 - done, done + 1
            while floors[rank - 1] > net[at]:
                floors[rank] = floors[rank - 1]
                bids[node, rank, 0], bids[node, rank, 1] = bids[node, rank - 1, 0], bids[node, rank - 1, 1]
                rank -= 1
            buyer, level = theirs[at, BUYER], theirs[at, LEVEL]
            floors[rank] = net[at]
            bids[node, rank, 0] = demand.called[node, buyer, level]
            bids[node, rank, 1] = demand.displaced[node, buyer, level]
            buyers[buyer, 0] = buyers[buyer, 1] = 1.0
            buyers[buyer, 2] = buyers[buyer, 3] = 0.0
        floors[size + 1] = np.inf
        for at in range(size):
            buyer, level = theirs[at, BUYER], theirs[at, LEVEL]
            alive, waited, timed_out, dearer = (
                buyers[buyer, 0],
                buyers[buyer, 1],
                buyers[buyer, 2],
                buyers[buyer, 3],
            )
            accept = max(demand.accept[node, buyer, level], dearer)
            willing = timed_out + waited * (accept - dearer)
            chance = willing / alive if alive > willing else 1.0
            onward = chance * demand.missed[buyer] + (1.0 - chance) * demand.refused[buyer]
            places[node, at, _SALE] = chance * demand.won[buyer] * demand.payout[buyer] * demand.prices[level]
            places[node, at, _ONWARD] = onward
            buyers[buyer, 0], buyers[buyer, 1] = alive * onward, waited * demand.refused[buyer]
            buyers[buyer, 2], buyers[buyer, 3] = willing * demand.missed[buyer], accept
        for at in range(size + 1):
            places[node, at, _REACH] = places[node, at, _TAIL] = 0.0
        reward += demand.weight[node] * demand.bids[node]
    for gap in range(size):
        reward += open_gap(rivals, demand.weight, size, gap, 1.0)
    for node in range(nodes):
        for at in range(size + 1):
            places[node, at, _GAP_REACH] = places[node, at, _GAP_THROUGH] = 1.0
            places[node, at, _GAP_SALES] = 0.0
    return size, reward


@inline_kernel
def open_gap(rivals: Rivals, weight: Floats, size: int, gap: int, sign: float) -> float:
    """Work out one gap, add it to the sums `sign` times, and return what the lines add to the bids in it."""
    correlated, _, net, floors, bids, places, _ = rivals
    added, floor = 0.0, floors[gap + 1]
    for node in range(len(places) if len(correlated) else 1):
        called = weight[node] * (bids[node, gap + 1, 0] - bids[node, gap, 0])
        if called > 0.0:
            displaced = weight[node] * (bids[node, gap + 1, 1] - bids[node, gap, 1])
            reach, sales = 1.0, 0.0
            for at in range(size + 1):
                places[node, at, _GAP_REACH] = reach
                if at < size and net[at] >= floor:
                    reach *= places[node, at, _ONWARD]
            for at in range(size, -1, -1):
                if at < size and net[at] >= floor:
                    sales += places[node, at, _GAP_REACH] * places[node, at, _SALE]
                places[node, at, _GAP_SALES], places[node, at, _GAP_THROUGH] = sales, reach
                places[node, at, _REACH] += sign * called * places[node, at, _GAP_REACH]
                places[node, at, _TAIL] += sign * (called * sales + displaced * reach)
            added += called * sales - displaced * (1.0 - reach)
    return added


@inline_kernel
def reach_and_tail(places: Floats, line: Floats, node: int, at: int) -> tuple[float, float]:
    """The two numbers at a place, counting only the bids under which the line is called."""
    called, displaced = line[node, CALLED], line[node, DISPLACED]
    tail = called * places[node, at, _GAP_SALES] + displaced * places[node, at, _GAP_THROUGH]
    return places[node, at, _REACH] + called * places[node, at, _GAP_REACH], places[node, at, _TAIL] + tail


@inline_kernel
def belongs_before(places: Floats, line: Floats, nodes: int, at: int) -> bool:
    """Whether the line earns more than this rival per request that it ends, and so should be called first."""
    mine, theirs = 0.0, 0.0
    for node in range(nodes):
        reach = reach_and_tail(places, line, node, at)[0] + NEGLIGIBLE if nodes > 1 else 1.0
        mine += reach * line[node, SALE] * (1.0 - places[node, at, _ONWARD])
        theirs += reach * line[node, ENDED] * places[node, at, _SALE]
    return mine > theirs * (1.0 + 1e-9)
