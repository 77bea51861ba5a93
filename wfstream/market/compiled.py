"""The market as one Numba loop. It follows `Publisher.serve` step for step, on the same draws."""

from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Records
from wfstream.events import TICKS_PER_SECOND
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL
from wfstream.kernels.protocol import (
    ABANDONED,
    ACCEPTED,
    CUT_OFF,
    REJECTED,
    TIMED_OUT,
    UNSOLD,
    Call,
    Ending,
    learn_call,
    learn_ending,
    propose,
)
from wfstream.market.clock import NEVER, draw_delay
from wfstream.market.draws import Block

_REFUSED = -1.0  # in place of a payout

# The calls that one buyer has had in the request being served.
CALLS = np.dtype(
    [
        ("request", np.int64),  # the last one that called it
        ("count", np.int64),
        ("ceiling", np.int64),  # the lowest level that it rejected
    ]
)
# What an aggregator has heard from its members so far. Times are ticks.
REPLIES = np.dtype([("first_accept", np.int64), ("payout", float), ("last_reject", np.int64)])


class Market(NamedTuple):
    """One period as arrays. The A agents are buyers, then bidders, then members of aggregators."""

    prices: Floats  # [M] the learner's
    buyers: int
    bidders: int
    timeout: int
    any_latency: bool
    calls_again: bool  # whether a buyer may have several lines
    network: Ints  # [A] the row of `Block.tails`, or -1 for an aggregator
    keep: Floats  # [A] 1 - fee
    accept: Floats  # [slots, A, M]
    payout: Floats  # [slots, A]
    delay: Records  # [slots, A] of `clock.DELAY`
    keys: Ints  # [A] of the random streams of latency
    parent: Ints  # [A] its aggregator, or else itself
    under: Ints  # the agents under each buyer in turn, members before their aggregator
    under_start: Ints  # [buyers + 1]
    models: Ints  # [slots] the learner's number for each


class Rows(NamedTuple):
    """What happened in each request of a block, and working space."""

    played: Ints  # [n] an index into the table of waterfalls, where a slot's repeats share one entry
    lines: Ints  # [n, capacity, 2] that table
    lengths: Ints
    slots: Ints
    latest: Ints  # [slots] each one's last entry
    winners: Ints
    rewards: Floats
    waits: Ints
    answers: Ints  # [slots, buyers, M, 2] first answers, rejects and accepts; empty unless wanted
    calls: Records  # [buyers] of CALLS
    replies: Records  # [A] of REPLIES


@kernel
def serve_block(state: Any, market: Market, block: Block, rows: Rows, start: int, stop: int) -> int:
    """Serve some of a block's requests, and return the size of their table of waterfalls."""
    entries = 0
    for slot in range(len(rows.latest)):
        rows.latest[slot] = -1
    for number in range(start, stop):
        row = as_index(number)
        slot = as_index(block.slots[row])
        model = as_index(market.models[slot])
        lines = rows.lines[as_index(entries)]
        count = propose(state, model, lines)
        if not _repeats(rows, slot, lines, count):
            rows.latest[slot] = entries
            rows.lengths[entries] = count
            rows.slots[entries] = slot
            entries += 1
        rows.played[row] = rows.latest[slot]
        winner, price, reward, best_bid, now = _gather_bids(market, block, row)
        for at in range(0 if winner == ABANDONED else count):
            buyer, level = as_index(lines[at, BUYER]), as_index(lines[at, LEVEL])
            if winner != UNSOLD and market.prices[level] * market.keep[buyer] <= best_bid:
                continue
            earlier_calls = 0
            ceiling = len(market.prices)
            if market.calls_again and rows.calls[buyer]["request"] == block.requests[row]:
                earlier_calls = rows.calls[buyer]["count"]
                ceiling = rows.calls[buyer]["ceiling"]
            payout, wait = _offer(market, block, rows, row, buyer, level, earlier_calls)
            outcome = REJECTED if payout == _REFUSED else ACCEPTED
            deadline = min(market.timeout, block.patience[row] - now)
            if wait > deadline:
                outcome = TIMED_OUT if deadline == market.timeout else CUT_OFF
                wait = deadline
            elif earlier_calls == 0 and len(rows.answers):
                rows.answers[slot, buyer, level, outcome] += 1
            now += wait
            learn_call(state, Call(model, buyer, level, ceiling, outcome, wait / TICKS_PER_SECOND))
            if outcome == ACCEPTED:
                winner = buyer
                price = market.prices[level]
                reward = price * payout
                break
            if outcome == CUT_OFF:
                winner = ABANDONED
                price = reward = 0.0
                break
            if market.calls_again:
                rows.calls[buyer]["request"] = block.requests[row]
                rows.calls[buyer]["count"] = earlier_calls + 1
                rows.calls[buyer]["ceiling"] = min(ceiling, level) if outcome == REJECTED else ceiling
        learn_ending(state, Ending(model, winner, price, reward, best_bid))
        rows.winners[row] = winner
        rows.rewards[row] = reward
        rows.waits[row] = now
    return entries


@inline_kernel
def _repeats(rows: Rows, slot: int, lines: Ints, count: int) -> bool:
    """Say whether a waterfall is the one that its slot played last."""
    latest = rows.latest[slot]
    if latest < 0 or rows.lengths[latest] != count:
        return False
    for at in range(count):
        if (
            lines[at, BUYER] != rows.lines[latest, at, BUYER]
            or lines[at, LEVEL] != rows.lines[latest, at, LEVEL]
        ):
            return False
    return True


@inline_kernel
def _gather_bids(market: Market, block: Block, row: int) -> tuple[int, float, float, float, int]:
    """Return the best bidder, its price, reward and net price, and the ticks that the bidding took."""
    winner = UNSOLD
    price = 0.0
    reward = 0.0
    best = 0.0
    slowest = 0
    deadline = min(market.timeout, block.patience[row])
    for bidder in range(market.bidders):
        agent = market.buyers + bidder
        bid = block.bids[bidder, row]
        wait = _latency(market, block, row, agent, 0)
        slowest = max(slowest, wait)
        if wait <= deadline and bid * market.keep[agent] > best:
            winner = agent
            price = bid
            best = bid * market.keep[agent]
            reward = bid * market.payout[block.slots[row], agent]
    if slowest > deadline and deadline < market.timeout:
        return ABANDONED, 0.0, 0.0, best, deadline
    return winner, price, reward, best, min(slowest, deadline)


@inline_kernel
def _latency(market: Market, block: Block, row: int, agent: int, call: int) -> int:
    if not market.any_latency:
        return 0
    delay = market.delay[block.slots[row], agent]
    return draw_delay(delay, market.keys[agent], block.requests[row], call)


@inline_kernel
def _network_reply(market: Market, block: Block, row: int, agent: int, level: int) -> float:
    slot = as_index(block.slots[row])
    willing = block.tails[as_index(market.network[agent]), row] < market.accept[slot, agent, level]
    return market.payout[slot, agent] if willing else _REFUSED


@inline_kernel
def _offer(
    market: Market, block: Block, rows: Rows, row: int, buyer: int, level: int, call: int
) -> tuple[float, int]:
    """Return a buyer's payout or _REFUSED, and the ticks that it takes over its call number `call`."""
    if market.network[buyer] >= 0:
        return _network_reply(market, block, row, buyer, level), _latency(market, block, row, buyer, call)
    agents = market.under[market.under_start[buyer] : market.under_start[buyer + 1]]
    for agent in agents:
        rows.replies[agent]["first_accept"] = NEVER
        rows.replies[agent]["payout"] = _REFUSED
        rows.replies[agent]["last_reject"] = 0
    payout = _REFUSED
    wait = 0
    for agent in agents:
        heard = rows.replies[agent]
        wait = _latency(market, block, row, agent, call)
        if market.network[agent] >= 0:
            payout = _network_reply(market, block, row, agent, level)
        elif heard["payout"] == _REFUSED:
            payout = _REFUSED
            wait += heard["last_reject"]
        else:
            payout = market.keep[agent] * heard["payout"]
            wait += heard["first_accept"]
        parent = rows.replies[market.parent[agent]]
        if payout == _REFUSED:
            parent["last_reject"] = max(parent["last_reject"], wait)
        elif wait < parent["first_accept"]:
            parent["first_accept"] = wait
            parent["payout"] = payout
    return payout, wait
