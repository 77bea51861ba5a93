"""The expected reward of a waterfall. Every faster or simpler formula is tested against this one."""

import numpy as np

from wfstream.arrays import Ints, Records
from wfstream.demand.table import Demand, Members, Payments
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL

# A buyer keeps its valuation during a request, so its lines cut the valuation into bands. Record i of the
# working space serves both line i and buyer i, which makes one allocation do.
_SPACE = np.dtype(
    [
        # Of a line:
        ("previous_line", np.int64),  # the same buyer's line before it, or -1
        ("dearer_accept", float),  # the acceptance of that buyer's next dearer line, or 0
        ("band", float),  # the chance of a valuation between the two, and of getting past the buyer so far
        # Of a buyer:
        ("last_line", np.int64),
        ("lowest_band", float),  # as `band`, for a valuation below all its lines
        ("alive", float),  # the sum of its bands: the chance that its calls so far let the waterfall go on
    ]
)


def expected_reward(demand: Demand, lines: Ints) -> float:
    """Return the mean reward per request of `lines`, which are rows of [buyer, level] in any order.

    This is the paper's f(A, u), extended to all that `Demand` holds.
    """
    return evaluate(demand, lines, len(lines), evaluation_space(demand, len(lines)))


def evaluation_space(demand: Demand, capacity: int) -> Records:
    """Allocate the working space that `evaluate` needs for waterfalls of up to `capacity` lines."""
    return np.zeros(max(capacity, len(demand.keep)), dtype=_SPACE)


@kernel
def evaluate(demand: Demand, lines: Ints, count: int, space: Records) -> float:
    """Return the expected reward of the first `count` lines, as `expected_reward` does, without allocating.

    The best bid falls into one of the gaps between the lines' net prices, and the lines above it are called.
    So the reward is that of the bids alone, plus what those lines add in each gap.
    """
    # Chain each buyer's lines, from its last to its first.
    for at in range(count):
        space[lines[at, BUYER]]["last_line"] = -1
    for at in range(count):
        owner = space[lines[at, BUYER]]
        space[at]["previous_line"] = owner["last_line"]
        owner["last_line"] = at

    total = 0.0
    for node in range(len(demand.weight)):
        most_called = 0.0
        for at in range(count):
            buyer = lines[at, BUYER]
            level = lines[at, LEVEL]
            most_called = max(most_called, demand.called[node, buyer, level])
            dearer_accept = 0.0
            other = space[buyer]["last_line"]
            while other >= 0:
                if lines[other, LEVEL] > level:
                    dearer_accept = max(dearer_accept, demand.accept[node, buyer, lines[other, LEVEL]])
                other = space[other]["previous_line"]
            space[at]["dearer_accept"] = dearer_accept

        # Go up through the gaps. `called` and `displaced` cover the bids below `edge`, which are dealt with.
        reward = demand.bids[node]
        edge = -1.0
        called = 0.0
        displaced = 0.0
        while called < most_called:
            lowest = -1
            next_edge = np.inf
            for at in range(count):
                net_price = demand.prices[lines[at, LEVEL]] * demand.keep[lines[at, BUYER]]
                if edge < net_price < next_edge:
                    lowest = at
                    next_edge = net_price
            if lowest < 0:
                break
            edge = next_edge
            buyer = lines[lowest, BUYER]
            level = lines[lowest, LEVEL]
            if demand.called[node, buyer, level] > called:
                sales, through = _call_lines(demand, node, lines, count, edge, space)
                reward += (demand.called[node, buyer, level] - called) * sales
                reward -= (demand.displaced[node, buyer, level] - displaced) * (1.0 - through)
                called = demand.called[node, buyer, level]
                displaced = demand.displaced[node, buyer, level]
        total += demand.weight[node] * reward
    return total


@inline_kernel
def _call_lines(
    demand: Demand, node: int, lines: Ints, count: int, lowest_called: float, space: Records
) -> tuple[float, float]:
    """Return the expected reward of the lines at or above a net price, and the chance of passing them all."""
    for at in range(count):
        owner = space[lines[at, BUYER]]
        owner["lowest_band"] = 1.0
        owner["alive"] = 1.0
    for at in range(count):
        buyer = lines[at, BUYER]
        accept = demand.accept[node, buyer, lines[at, LEVEL]]
        line = space[at]
        line["band"] = max(accept - line["dearer_accept"], 0.0)
        owner = space[buyer]
        owner["lowest_band"] = min(owner["lowest_band"], 1.0 - accept)

    sales = 0.0
    through = 1.0
    for at in range(count):
        buyer = lines[at, BUYER]
        level = lines[at, LEVEL]
        if demand.prices[level] * demand.keep[buyer] < lowest_called:
            continue
        # In the bands at or above this price the buyer is willing, so only a timeout gets past it.
        owner = space[buyer]
        excess = _excess_in_bands(demand.payments, demand, node, lines, at, space)
        owner["lowest_band"] *= demand.refused[buyer]
        alive = owner["lowest_band"]
        willing = 0.0
        other = owner["last_line"]
        while other >= 0:
            line = space[other]
            if lines[other, LEVEL] >= level:
                willing += line["band"]
                line["band"] *= demand.missed[buyer]
            else:
                line["band"] *= demand.refused[buyer]
            alive += line["band"]
            other = line["previous_line"]
        past_others = through / owner["alive"]
        sales += past_others * willing * demand.won[buyer] * demand.payout[buyer] * demand.prices[level]
        if demand.payments is not None:
            sales += past_others * excess * demand.won[buyer] * demand.payout[buyer]
        through = past_others * alive
        owner["alive"] = alive
        if through <= 0.0:
            break
    return sales, through


@inline_kernel
def _excess_in_bands(
    payments: Payments | None, demand: Demand, node: int, lines: Ints, at: int, space: Records
) -> float:
    """Return what line `at` is expected to pay above its price, in what is left of its buyer's bands."""
    if payments is None:
        return 0.0
    buyer = lines[at, BUYER]
    level = lines[at, LEVEL]
    total = 0.0
    other = space[buyer]["last_line"]
    while other >= 0:
        line = space[other]
        bottom = lines[other, LEVEL]
        if bottom >= level and line["band"] > 0.0:
            top = len(demand.prices)
            dearer = space[buyer]["last_line"]
            while dearer >= 0:
                if bottom < lines[dearer, LEVEL] < top:
                    top = lines[dearer, LEVEL]
                dearer = space[dearer]["previous_line"]
            in_band = excess_above(payments, demand, node, buyer, level, bottom)
            if top < len(demand.prices):
                in_band -= excess_above(payments, demand, node, buyer, level, top)
            total += in_band * line["band"] / (demand.accept[node, buyer, bottom] - line["dearer_accept"])
        other = line["previous_line"]
    return total


@inline_kernel
def excess_above(payments: Payments, demand: Demand, node: int, buyer: int, level: int, bottom: int) -> float:
    """Return the part of a line's `excess` that comes from valuations of at least the price at `bottom`."""
    margin: float = payments.share[buyer] * demand.prices[bottom] - demand.prices[level]
    excess: float = payments.excess[node, buyer, level]
    if margin > 0.0:  # or else no lower valuation pays more than the price
        excess = payments.area[node, buyer, bottom] + margin * demand.accept[node, buyer, bottom]
    return excess - members_excess(payments.members, demand, node, buyer, level, bottom)


@inline_kernel
def members_excess(
    members: Members | None, demand: Demand, node: int, buyer: int, level: int, top: int
) -> float:
    """Return an aggregator's excess at a level, from the requests that no member values at the price `top`.

    A `top` beyond the last level counts every request. The result is 0 for a buyer with a single network.
    """
    if members is None:
        return 0.0
    first = members.first[buyer]
    stop = members.first[buyer + 1]
    if stop - first == 1:
        return 0.0
    is_limited = top < len(demand.prices)
    ranges = members.ahead.shape[1]
    total = 0.0
    for winner in range(first, stop):
        excess = members.excess[node, winner, level]
        if is_limited:
            margin = members.share[winner] * demand.prices[top] - demand.prices[level]
            above = members.area[node, winner, top] + margin * members.accept[node, winner, top]
            excess = excess - above if margin > 0.0 else 0.0
        for latency in range(ranges if excess > 0.0 else 0):
            # Those who answer sooner must refuse this price, and the rest need only stay below `top`.
            chance = 1.0 / ranges
            for other in range(first, stop):
                if other != winner:
                    ahead = members.ahead[winner, latency, other - first]
                    too_high = members.accept[node, other, top] if is_limited else 0.0
                    chance *= 1.0 - ahead * members.accept[node, other, level] - (1.0 - ahead) * too_high
            total += chance * excess
    return total
