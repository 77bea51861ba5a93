"""Local search over waterfalls: best replies, exchanges of a line between buyers, and repeatable kicks."""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL, copy_lines
from wfstream.oracles.base import NEGLIGIBLE, ONE, ZERO, solve
from wfstream.oracles.replies import UNKNOWN, Replies, replies, take_turns

_SHORT, _TRIAL, _FILLED, _KICKED = range(4)


class Search(NamedTuple):
    replies: Replies
    copies: Ints  # [4, n, 2] waterfalls under trial
    kicks: int  # that `solve` tries
    effort: int  # the most steps of one call; a step takes about a nanosecond


def search(demand: Demand, kicks: int = 16, effort: int = 10**9) -> Search:
    return Search(replies(demand), np.zeros((4, demand.max_lines, 2), dtype=np.int64), kicks, effort)


@solve.register(Search)
@inline_kernel
def _solve(oracle: Search, demand: Demand, lines: Ints) -> int:
    return explore(oracle, demand, lines, ZERO, oracle.kicks)


@kernel
def explore(search: Search, demand: Demand, lines: Ints, count: int, kicks: int) -> int:
    """Climb from the valid waterfall in the first `count` rows of `lines`, and return its new length.

    The climb starts with each buyer's lines put dearest first, in the places that they have. Then `kicks`
    times, the best waterfall so far is disturbed, and climbs again.
    """
    space, copies = search.replies, search.copies
    short, filled, kicked = copies[_SHORT], copies[_FILLED], copies[_KICKED]
    buyers = len(demand.keep)
    space.steps[0] = search.effort
    best, best_count, random = UNKNOWN, count, ONE
    for kick in range(kicks + 1):
        count, first = copy_lines(lines, best_count, kicked), ZERO
        if kick > 0:
            if space.steps[0] <= 0 or count == 0:
                break
            for _ in range(1 + kick % 3):
                random = random * 48271 % 2147483647  # Park and Miller's generator
                if count > 0:
                    count, first = _kick(demand, kicked, count, random)
        _dearest_first(kicked, count)
        count, reward = take_turns(space, demand, kicked, count, UNKNOWN, first, search.effort, ONE)
        # A full waterfall can still gain if the line that is missed least goes to another buyer.
        while count == demand.max_lines < buyers * demand.max_per_buyer and space.steps[0] > 0:
            size, less, giver = _best_turn(search, demand, kicked, count, reward, -ONE, -ONE, short)
            size, more, _ = _best_turn(search, demand, short, size, less, ONE, giver, filled)
            if more <= reward * (1.0 + 4 * NEGLIGIBLE):
                break
            count, reward = take_turns(
                space, demand, kicked, copy_lines(filled, size, kicked), more, giver, search.effort, ONE
            )
        if reward > best * (1.0 + NEGLIGIBLE):
            best, best_count = reward, copy_lines(kicked, count, lines)
    return best_count


@inline_kernel
def _best_turn(
    search: Search,
    demand: Demand,
    lines: Ints,
    count: int,
    reward: float,
    more: int,
    barred: int,
    result: Ints,
) -> tuple[int, float, int]:
    """Of all single turns with `more` lines, the best: its length, its reward and its buyer."""
    trial = search.copies[_TRIAL]
    best_count, best, best_buyer = ZERO, UNKNOWN, ZERO
    for buyer in range(len(demand.keep)):
        if buyer != barred and (more > 0 or _has_line(lines, count, buyer)):
            copy_lines(lines, count, trial)
            size, value = take_turns(search.replies, demand, trial, count, reward, buyer, ONE, more)
            if value > best + NEGLIGIBLE * reward:
                best_count, best, best_buyer = copy_lines(trial, size, result), value, buyer
    return best_count, best, best_buyer


@inline_kernel
def _kick(demand: Demand, lines: Ints, count: int, random: int) -> tuple[int, int]:
    """Disturb the waterfall at a random line. Returns its length, and the buyer that is to reply first."""
    buyers, levels = len(demand.keep), len(demand.prices)
    random, kind = divmod(random, 4)
    random, chosen = divmod(random, count)
    random, other = divmod(random, buyers)
    random, shift = divmod(random, 3)
    buyer, level = lines[chosen, BUYER], min(max(lines[chosen, LEVEL] + shift - 1, 0), levels - 1)
    if kind == 0:  # the buyer loses its lines from this one up, or down
        kept = 0
        for at in range(count):
            if lines[at, BUYER] != buyer or (at > chosen if shift else at < chosen):
                lines[kept, BUYER], lines[kept, LEVEL] = lines[at, BUYER], lines[at, LEVEL]
                kept += 1
        return kept, other
    if kind == 1:  # the two buyers trade all their lines
        for at in range(count):
            if lines[at, BUYER] == buyer or lines[at, BUYER] == other:
                lines[at, BUYER] = buyer + other - lines[at, BUYER]
        return count, buyer if shift else other
    taker, room = buyer if kind == 2 else other, demand.max_per_buyer  # the line changes price, or hands
    for at in range(count):
        if at != chosen and lines[at, BUYER] == taker:
            room -= demand.max_per_buyer if lines[at, LEVEL] == level else 1
    if room > 0:
        lines[chosen, BUYER], lines[chosen, LEVEL] = taker, level
    return count, (taker + 1) % buyers if random % 2 else other


@inline_kernel
def _dearest_first(lines: Ints, count: int) -> None:
    for at in range(count):
        for later in range(at + 1, count):
            if lines[later, BUYER] == lines[at, BUYER] and lines[later, LEVEL] > lines[at, LEVEL]:
                lines[at, LEVEL], lines[later, LEVEL] = lines[later, LEVEL], lines[at, LEVEL]


@inline_kernel
def _has_line(lines: Ints, count: int, buyer: int) -> bool:
    found = False
    for at in range(count):
        found |= lines[at, BUYER] == buyer
    return found
