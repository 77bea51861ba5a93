"""The market as one Numba loop. It follows `Publisher.serve` step for step, on the same draws."""

from typing import Any, NamedTuple

from wfstream.arrays import Floats, Ints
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
    learn_call,
    learn_request,
    propose,
)
from wfstream.market.clock import NEVER, draw_delay
from wfstream.market.draws import Block

_REFUSED = -1.0  # in place of a payout


class Market(NamedTuple):
    """One period as arrays. The A agents are buyers, then bidders, then members of aggregators."""

    prices: Floats  # [M] the learner's
    buyers: int
    bidders: int
    timeout: int
    slow: bool  # whether anyone has a latency
    calls_again: bool  # whether a buyer may have several lines
    network: Ints  # [A] the row of `Block.tails`, or -1 for an aggregator
    keep: Floats  # [A] 1 - fee
    accept: Floats  # [slots, A, M]
    payout: Floats  # [slots, A]
    delay: Floats  # [slots, A, 3]
    keys: Ints  # [A]
    parent: Ints  # [A]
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
    calls: Ints  # [buyers, 3] the last request that called it, how often, and the lowest level it rejected
    replies: Floats  # [A, 3] for an aggregator: the earliest accept, its payout, and the latest reject


@kernel
def serve_block(state: Any, market: Market, block: Block, rows: Rows, start: int, stop: int) -> int:
    """Serve some of a block's requests, and return the size of their table of waterfalls."""
    entries = 0
    for slot in range(len(rows.latest)):
        rows.latest[slot] = -1
    for number in range(start, stop):
        row = as_index(number)
        slot, patience, lines = as_index(block.slots[row]), block.patience[row], rows.lines[as_index(entries)]
        model = as_index(market.models[slot])
        count = propose(state, model, lines)
        if not _repeats(rows, slot, lines, count):
            rows.latest[slot], rows.lengths[entries], rows.slots[entries] = entries, count, slot
            entries += 1
        rows.played[row] = rows.latest[slot]
        winner, price, reward, bid, now = _gather_bids(market, block, row)
        for at in range(0 if winner == ABANDONED else count):
            buyer, level = as_index(lines[at, BUYER]), as_index(lines[at, LEVEL])
            if winner != UNSOLD and market.prices[level] * market.keep[buyer] <= bid:
                continue
            call, ceiling = 0, len(market.prices)
            if market.calls_again and rows.calls[buyer, 0] == block.requests[row]:
                call, ceiling = rows.calls[buyer, 1], rows.calls[buyer, 2]
            payout, wait = _offer(market, block, rows, row, buyer, level, call)
            outcome = REJECTED if payout == _REFUSED else ACCEPTED
            deadline = min(market.timeout, patience - now)
            if wait > deadline:
                outcome, wait = TIMED_OUT if deadline == market.timeout else CUT_OFF, deadline
            elif call == 0 and len(rows.answers):
                rows.answers[slot, buyer, level, outcome] += 1
            now += wait
            learn_call(state, model, buyer, level, ceiling, outcome, wait / TICKS_PER_SECOND)
            if outcome == ACCEPTED:
                winner, price, reward = buyer, market.prices[level], market.prices[level] * payout
                break
            if outcome == CUT_OFF:
                winner, price, reward = ABANDONED, 0.0, 0.0
                break
            if market.calls_again:
                rows.calls[buyer, 0], rows.calls[buyer, 1] = block.requests[row], call + 1
                rows.calls[buyer, 2] = min(ceiling, level) if outcome == REJECTED else ceiling
        learn_request(state, model, winner, price, reward, bid, now / TICKS_PER_SECOND)
        rows.winners[row], rows.rewards[row], rows.waits[row] = winner, reward, now
    return entries


@inline_kernel
def _repeats(rows: Rows, slot: int, lines: Ints, count: int) -> bool:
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
    """The best bidder, its price, reward and net price, and the ticks that the bidding took."""
    winner, price, reward, best, slowest = UNSOLD, 0.0, 0.0, 0.0, 0
    deadline = min(market.timeout, block.patience[row])
    for bidder in range(market.bidders):
        agent, bid = market.buyers + bidder, block.bids[bidder, row]
        wait = _latency(market, block, row, agent, 0)
        slowest = max(slowest, wait)
        if wait <= deadline and bid * market.keep[agent] > best:
            winner, price, best = agent, bid, bid * market.keep[agent]
            reward = bid * market.payout[block.slots[row], agent]
    if slowest > deadline and deadline < market.timeout:
        return ABANDONED, 0.0, 0.0, best, deadline
    return winner, price, reward, best, min(slowest, deadline)


@inline_kernel
def _latency(market: Market, block: Block, row: int, agent: int, call: int) -> int:
    if not market.slow:
        return 0
    delay = market.delay[block.slots[row], agent]
    return draw_delay(delay[0], delay[1], delay[2], market.keys[agent], block.requests[row], call)


@inline_kernel
def _network_reply(market: Market, block: Block, row: int, agent: int, level: int) -> float:
    slot = as_index(block.slots[row])
    willing = block.tails[as_index(market.network[agent]), row] < market.accept[slot, agent, level]
    return market.payout[slot, agent] if willing else _REFUSED


@inline_kernel
def _offer(
    market: Market, block: Block, rows: Rows, row: int, buyer: int, level: int, call: int
) -> tuple[float, int]:
    """A buyer's reply, and the ticks that it takes."""
    replies = rows.replies
    if market.network[buyer] >= 0:
        return _network_reply(market, block, row, buyer, level), _latency(market, block, row, buyer, call)
    agents = market.under[market.under_start[buyer] : market.under_start[buyer + 1]]
    for agent in agents:
        replies[agent, 0], replies[agent, 1], replies[agent, 2] = NEVER, _REFUSED, 0
    payout, wait = _REFUSED, 0
    for agent in agents:
        wait = _latency(market, block, row, agent, call)
        if market.network[agent] >= 0:
            payout = _network_reply(market, block, row, agent, level)
        elif replies[agent, 1] == _REFUSED:
            payout, wait = _REFUSED, wait + int(replies[agent, 2])
        else:
            payout, wait = market.keep[agent] * replies[agent, 1], wait + int(replies[agent, 0])
        parent = market.parent[agent]
        if payout == _REFUSED:
            replies[parent, 2] = max(replies[parent, 2], wait)
        elif wait < replies[parent, 0]:
            replies[parent, 0], replies[parent, 1] = wait, payout
    return payout, wait
