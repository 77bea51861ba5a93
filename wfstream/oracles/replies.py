"""The step of the local search: buyers take turns to choose their best lines, given everyone else's.

A dynamic programme runs down the buyer's prices. After k lines, the last at acceptance u, a line at u' finds
the buyer willing with chance `timed_out + refused^k (u' - u)`, which is held as `base + refused^k u'`.
"""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL
from wfstream.oracles.base import NEGLIGIBLE, ZERO
from wfstream.oracles.rivals import (
    CALLED,
    DISPLACED,
    ENDED,
    SALE,
    Rivals,
    belongs_before,
    gather,
    open_gap,
    reach_and_tail,
    rivals,
)

UNKNOWN = -1.0  # in place of a waterfall's reward
_BASE, _ALIVE = 0, 1
_PLACE, _BEFORE, _LEVEL = 0, 1, 2


class Replies(NamedTuple):
    """Cell [k, c] holds a buyer's best k lines that end at candidate price c. Cell [0, 0] has none."""

    rivals: Rivals
    stride: int  # between the candidates on a fine grid
    wanted: Ints  # [M] whether each price is a candidate
    gain: Floats  # [L + 1, C] what the cell's lines add to the rivals'. The last row is working space
    links: Ints  # [L + 1, C, 3] the last line's place among the rivals, the candidate before, and its level
    state: Floats  # [L + 1, Z, 2, C] `base`, and the chance that the buyer's lines let the waterfall go on
    line: Floats  # [Z, 4] the line being tried
    steps: Ints  # [1] those left. They bound a search, where a clock would make it unrepeatable


def replies(demand: Demand) -> Replies:
    nodes, _, levels = demand.accept.shape
    own = min(demand.max_per_buyer, demand.max_lines)
    stride = -(-levels // (48 if own > 1 else 128 if nodes > 1 else 512))
    candidates = min(levels, 2 * (levels // stride + 2) + own * (2 * stride.bit_length() + 1))
    state = np.zeros((own + 1, nodes, 2, candidates))
    state[0, :, _ALIVE, 0] = 1.0
    return Replies(
        rivals=rivals(demand),
        stride=stride,
        wanted=np.ones(levels, dtype=np.int64),
        gain=np.zeros((own + 2, candidates)),
        links=np.zeros((own + 1, candidates, 3), dtype=np.int64),
        state=state,
        line=np.zeros((nodes, 4)),
        steps=np.zeros(1, dtype=np.int64),
    )


@kernel
def take_turns(
    space: Replies, demand: Demand, lines: Ints, count: int, reward: float, buyer: int, turns: int, more: int
) -> tuple[int, float]:
    """Let the buyers reply in turn, from `buyer` on, until none gains or the turns or steps run out.

    In one turn a buyer can take `more` further lines; at -1 it must give one up. Returns the new length and
    reward of the waterfall.
    """
    theirs, gain, links = space.rivals.lines, space.gain, space.links
    buyers, quiet = len(demand.keep), 0
    while reward < 0.0 or (turns > 0 and quiet < buyers and space.steps[0] > 0):
        size, without = gather(space.rivals, demand, lines, count, -1 if reward < 0.0 else buyer)
        if reward < 0.0:
            reward = max(without, 0.0)
            continue
        own = count - size
        most = min(own + more, demand.max_per_buyer, demand.max_lines - size)
        if space.stride > 1:
            _choose_candidates(space.wanted, space.stride, demand, lines, count, buyer)
        candidates = _fill_cells(space, demand, buyer, size, most) if most > 0 else 0
        cells, gaps = candidates * most, size if demand.bids[0] > 0.0 else 1
        space.steps[0] -= 100 + len(space.line) * (
            size * (3 * gaps + 15) + cells * 15 + (cells - candidates) * candidates // 2
        )
        best, taken, last = 0.0, 0, 0
        cost = NEGLIGIBLE * reward  # of a line, so that those which add nothing go
        for k in range(1, most + 1):
            for cell in range(k - 1, candidates):
                if gain[k, cell] - cost * k > best + 0.5 * cost:
                    best, taken, last = gain[k, cell] - cost * k, k, cell
        quiet += 1
        if most < own or without + best > reward - cost * (own - 0.5):
            count, reward = size + taken, without + best + cost * taken
            quiet = 0 if taken > own else 1  # a buyer that grew may want to grow again
            for at in range(count - 1, -1, -1):
                if taken > 0 and links[taken, last, _PLACE] == size:
                    lines[at, BUYER], lines[at, LEVEL] = buyer, links[taken, last, _LEVEL]
                    taken, last = taken - 1, links[taken, last, _BEFORE]
                else:
                    size -= 1
                    lines[at, BUYER], lines[at, LEVEL] = theirs[size, BUYER], theirs[size, LEVEL]
        buyer, turns = buyer + 1 if buyer + 1 < buyers else 0, turns - 1
    return count, reward


@inline_kernel
def _choose_candidates(
    wanted: Ints, stride: int, demand: Demand, lines: Ints, count: int, buyer: int
) -> None:
    """Even steps in price, even steps in acceptance, and doubling steps either side of the buyer's lines."""
    accept = demand.accept[len(demand.weight) // 2, buyer]
    levels = len(wanted)
    rise, last, since = accept[1] * stride / levels, 0.0, stride
    for level in range(levels - 1, -1, -1):
        wanted[level] = 0
        if since == stride or (last + rise < accept[level] <= accept[1]):
            wanted[level], last, since = 1, max(last, accept[level]), 0
        since += 1
    for at in range(count):
        step = 0
        while lines[at, BUYER] == buyer and step < stride:
            wanted[max(lines[at, LEVEL] - step, 0)] = wanted[min(lines[at, LEVEL] + step, levels - 1)] = 1
            step += max(step, 1)


@inline_kernel
def _fill_cells(space: Replies, demand: Demand, buyer: int, size: int, most: int) -> int:
    """Fill the cells for up to `most` lines among `size` rivals, and return the number of candidates."""
    correlated, _, _, floors, floor_bids, places, _ = space.rivals
    gain, links, state, line = space.gain, space.links, space.state, space.line
    nodes, scores = len(line) if len(correlated) else 1, len(gain) - 1
    refused, missed = demand.refused[buyer], demand.missed[buyer]
    cell, gap, first_place, dearer = 0, size, ZERO, 0.0
    for level in range(len(demand.prices) - 1, -1, -1):
        if not space.wanted[level]:
            continue
        while floors[gap] >= demand.prices[level] * demand.keep[buyer]:
            gap -= 1
            open_gap(space.rivals, demand.weight, size, gap, -1.0)
        mean_accept = 0.0
        for node in range(nodes):
            weight = demand.weight[node]
            line[node, CALLED] = weight * (demand.called[node, buyer, level] - floor_bids[node, gap, 0])
            line[node, DISPLACED] = weight * (demand.displaced[node, buyer, level] - floor_bids[node, gap, 1])
            mean_accept += weight * demand.accept[node, buyer, level]
        if mean_accept == 0.0 or mean_accept < dearer:  # an optimistic table may rise with the price
            continue
        dearer, waited = mean_accept, 1.0
        sale = demand.won[buyer] * demand.payout[buyer] * demand.prices[level]
        for k in range(1, min(most, cell + 1) + 1):
            before, place, earliest = 0, first_place, 0
            if k > 1:
                # The line before is chosen as though this one stood where it would as the buyer's first.
                for other in range(k - 2, cell):
                    gain[scores, other] = gain[k - 1, other]
                for node in range(nodes):
                    reach, tail = reach_and_tail(places, line, node, place)
                    worth, wait = sale * reach - (refused - missed) * tail, (1.0 - refused) * tail
                    for other in range(k - 2, cell):
                        gain[scores, other] += (
                            state[k - 1, node, _BASE, other] * worth
                            - state[k - 1, node, _ALIVE, other] * wait
                        )
                top = -np.inf
                for other in range(k - 2, cell):
                    if gain[scores, other] > top:
                        top, before = gain[scores, other], other
                earliest = links[k - 1, before, _PLACE]
                place = max(place, earliest)
            for node in range(nodes):
                willing = state[k - 1, node, _BASE, before] + waited * demand.accept[node, buyer, level]
                line[node, SALE] = willing * sale
                line[node, ENDED] = (1.0 - refused) * state[k - 1, node, _ALIVE, before] + (
                    refused - missed
                ) * willing
                state[k, node, _BASE, cell] = (
                    missed * willing - waited * refused * demand.accept[node, buyer, level]
                )
                state[k, node, _ALIVE, cell] = state[k - 1, node, _ALIVE, before] - line[node, ENDED]
            if k == 1 or refused < 1.0:
                while place > earliest and belongs_before(places, line, nodes, place - 1):
                    place -= 1
                while place < size and not belongs_before(places, line, nodes, place):
                    place += 1
            added = 0.0
            for node in range(nodes):
                reach, tail = reach_and_tail(places, line, node, place)
                added += line[node, SALE] * reach - line[node, ENDED] * tail
            gain[k, cell] = gain[k - 1, before] + added
            links[k, cell, _PLACE], links[k, cell, _BEFORE], links[k, cell, _LEVEL] = place, before, level
            first_place, waited = place if k == 1 else first_place, waited * refused
        cell += 1
    return cell
