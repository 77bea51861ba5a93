"""The market as one Numba loop. It follows `PublisherAgent.sell` step for step, on the same draws."""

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
from wfstream.market.open_requests import OpenRequests, hold, teach_until
from wfstream.scenario.distributions import PRICE_TOLERANCE

_REFUSED = -1.0  # in place of an amount

# The calls that one buyer has had in the request being served.
CALLS = np.dtype(
    [
        ("request", np.int64),  # the last one that called it
        ("count", np.int64),
        ("ceiling", np.int64),  # the lowest level that it rejected
    ]
)
# One call to an aggregator, as it reaches one agent under it.
RELAYS = np.dtype(
    [
        ("arrival", np.int64),
        ("scheduled", np.int64),  # when the last wait on its way began, by which SimPy breaks ties
        ("number", np.int64),  # of calls that reached the agent before it
    ]
)
# What an aggregator has heard from its members so far. Times are ticks.
REPLIES = np.dtype(
    [("first_accept", np.int64), ("amount", float), ("payout", float), ("last_reject", np.int64)]
)


class Market(NamedTuple):
    """One period as arrays. The A agents are buyers, then bidders, then members of aggregators."""

    prices: Floats  # [M] the learner's
    buyers: int
    calls_again: bool  # whether a buyer may have several lines
    reports_calls: bool  # whether the learner or the queue reads those of an `Ending`
    network: Ints  # [A] the row of `Block.tails`, or -1 for an aggregator
    keep: Floats  # [A] 1 - fee
    accept: Floats  # [slots, A, M]
    payout: Floats  # [slots, A]
    models: Ints  # [slots] the learner's number for each


class Extras(NamedTuple):
    """What the paper's market lacks: time, and bidders and other networks that need their valuation."""

    timeout: Ints  # [A]
    any_latency: bool
    valued: Ints  # [A] the row of `Block.valuations`, or -1 for a network that needs only its tail
    share: Floats  # [slots, A] of its valuation, that it pays at least
    delay: Records  # [slots, A] of `clock.DELAY`
    histograms: Records  # of `clock.BAR`
    keys: Ints  # [A] of the random streams of latency


class Aggregators(NamedTuple):
    """Who resells to whom, and working space."""

    parent: Ints  # [A] its aggregator, or else itself
    under: Ints  # the agents under each buyer in turn, members before their aggregator
    under_start: Ints  # [buyers + 1]
    relays: Records  # [A, lines of one buyer] of RELAYS
    replies: Records  # [A] of REPLIES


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
    by_line: Records  # [slots, buyers, M] of `line_counts.LINE_COUNTS`
    features: Floats  # of the request being served
    bids: Records  # [bidders] of BID, in that request
    called: Records  # [capacity] of CALLED, in that request
    calls: Records  # [buyers] of CALLS


@kernel
def serve_block(
    state: Any,
    market: Market,
    extras: Extras | None,
    aggregators: Aggregators | None,
    queue: OpenRequests | None,
    block: Block,
    rows: Rows,
    start: int,
    stop: int,
) -> int:
    """Serve some of a block's requests, and return the size of their table of waterfalls.

    Numba compiles none of the code for an argument that is None. `aggregators` need `extras`, and there is a
    `queue` where requests overlap.
    """
    entries = 0
    for slot in range(len(rows.latest)):
        rows.latest[slot] = -1
    for number in range(start, stop):
        row = as_index(number)
        if queue is not None:
            teach_until(state, queue, int(block.arrivals[row]))
        slot = as_index(block.slots[row])
        model = as_index(market.models[slot])
        lines = rows.lines[as_index(entries)]
        if extras is not None:
            for feature in range(len(rows.features)):
                rows.features[feature] = block.features[feature, row]
        count = propose(state, model, rows.features, lines)
        if not _repeats(rows, slot, lines, count):
            rows.latest[slot] = entries
            rows.lengths[entries] = count
            rows.slots[entries] = slot
            entries += 1
        rows.played[row] = rows.latest[slot]
        winner, price, reward, best_bid, now = UNSOLD, 0.0, 0.0, 0.0, 0
        if extras is not None:
            _read_floors(market, lines, count, rows.bids)
            winner, price, reward, best_bid, now = _gather_bids(market, extras, block, row, rows.bids)
        calls = 0
        for at in range(0 if winner == ABANDONED else count):
            buyer, level = as_index(lines[at, BUYER]), as_index(lines[at, LEVEL])
            if extras is not None and buyer >= market.buyers:  # a floor
                continue
            if winner != UNSOLD and market.prices[level] * market.keep[buyer] <= best_bid:
                continue
            earlier_calls = 0
            ceiling = len(market.prices)
            if market.calls_again and rows.calls[buyer]["request"] == block.requests[row]:
                earlier_calls = rows.calls[buyer]["count"]
                ceiling = rows.calls[buyer]["ceiling"]
            if aggregators is not None and market.network[buyer] < 0:
                amount, payout, wait = _resell(
                    market, extras, aggregators, block, row, buyer, level, earlier_calls, now
                )
            else:
                amount, payout = _network_reply(market, extras, block, row, buyer, level)
                wait = _latency(extras, block, row, buyer, earlier_calls)
            outcome = REJECTED if amount == _REFUSED else ACCEPTED
            totals = rows.by_line[slot, buyer, level]
            totals["offers"] += 1
            if extras is not None:
                deadline = min(extras.timeout[buyer], block.patience[row] - now)
                if wait > deadline:
                    outcome = TIMED_OUT if deadline == extras.timeout[buyer] else CUT_OFF
                    totals["timeouts"] += outcome == TIMED_OUT
                    wait = deadline
                now += wait
                totals["ticks"] += wait
            if len(rows.answers) and earlier_calls == 0 and outcome in (REJECTED, ACCEPTED):
                rows.answers[slot, buyer, level, outcome] += 1
            if queue is None:
                learn_call(state, Call(model, buyer, level, outcome))
            if market.reports_calls:
                called = rows.called[as_index(calls)]
                called["buyer"] = buyer
                called["level"] = level
                called["ceiling"] = ceiling
                called["outcome"] = outcome
                called["wait"] = wait / TICKS_PER_SECOND
                called["proposed"] = 1
                calls += 1
            if outcome == ACCEPTED:
                winner = buyer
                price = market.prices[level]
                reward = amount * payout
                totals["accepts"] += 1
                totals["reward"] += reward
                break
            if outcome == CUT_OFF:
                winner = ABANDONED
                price = reward = 0.0
                break
            if market.calls_again:
                rows.calls[buyer]["request"] = block.requests[row]
                rows.calls[buyer]["count"] = earlier_calls + 1
                rows.calls[buyer]["ceiling"] = min(ceiling, level) if outcome == REJECTED else ceiling
        ending = Ending(model, winner, price, reward, rows.features, rows.called[:calls], rows.bids)
        if queue is None:
            learn_ending(state, ending)
        else:
            hold(queue, block.requests[row], int(block.arrivals[row]) + now, ending)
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
def _read_floors(market: Market, lines: Ints, count: int, bids: Records) -> None:
    if len(bids):
        for bidder in range(len(bids)):
            bids[bidder]["floor"] = 0.0
        for at in range(count):
            if lines[at, BUYER] >= market.buyers:
                bids[lines[at, BUYER] - market.buyers]["floor"] = market.prices[lines[at, LEVEL]]


@inline_kernel
def _gather_bids(
    market: Market, extras: Extras, block: Block, row: int, bids: Records
) -> tuple[int, float, float, float, int]:
    """Return the best bidder, its price, reward and net price, and the ticks that the bidding took.

    `bids` gives each bidder's floor, and takes its bid.
    """
    winner = UNSOLD
    price = reward = best = 0.0
    ends = 0  # when every bidder has answered or timed out
    for bidder in range(len(bids)):
        agent = market.buyers + bidder
        bid = _amount_by_valuation(extras, block, row, agent, bids[bidder]["floor"])
        wait = _latency(extras, block, row, agent, 0)
        ends = max(ends, min(wait, extras.timeout[agent]))
        in_time = wait <= min(extras.timeout[agent], block.patience[row])
        bids[bidder]["amount"] = max(bid, 0.0) if in_time else 0.0
        if in_time and bid * market.keep[agent] > best:
            winner = agent
            price = bid
            best = bid * market.keep[agent]
            reward = bid * market.payout[block.slots[row], agent]
    if len(bids) and ends > block.patience[row]:
        return ABANDONED, 0.0, 0.0, best, block.patience[row]
    return winner, price, reward, best, ends


@inline_kernel
def _latency(extras: Extras | None, block: Block, row: int, agent: int, call: int) -> int:
    if extras is None or not extras.any_latency:
        return 0
    delay = extras.delay[block.slots[row], agent]
    return draw_delay(delay, extras.histograms, extras.keys[agent], block.requests[row], call)


@inline_kernel
def _amount_by_valuation(extras: Extras, block: Block, row: int, agent: int, price: float) -> float:
    """Return what a network pays at a price, or _REFUSED, as `ValuingNetwork.decide` does."""
    valuation: float = block.valuations[as_index(extras.valued[agent]), row]
    if valuation < price * PRICE_TOLERANCE:
        return _REFUSED
    return max(price, extras.share[as_index(block.slots[row]), agent] * valuation)


@inline_kernel
def _network_reply(
    market: Market, extras: Extras | None, block: Block, row: int, agent: int, level: int
) -> tuple[float, float]:
    """Return what a network pays at a level or _REFUSED, and its payout."""
    slot = as_index(block.slots[row])
    if extras is not None and extras.valued[agent] >= 0:
        amount = _amount_by_valuation(extras, block, row, agent, market.prices[level])
    else:
        willing = block.tails[as_index(market.network[agent]), row] < market.accept[slot, agent, level]
        amount = market.prices[level] if willing else _REFUSED
    return amount, market.payout[slot, agent]


@inline_kernel
def _resell(
    market: Market,
    extras: Any,
    aggregators: Aggregators,
    block: Block,
    row: int,
    buyer: int,
    level: int,
    call: int,
    now: int,
) -> tuple[float, float, int]:
    """Return what an aggregator pays or _REFUSED, the payout, and the ticks of its call number `call`."""
    agents = aggregators.under[aggregators.under_start[buyer] : aggregators.under_start[buyer + 1]]
    if extras.any_latency:
        _number_relays(extras, aggregators, block, row, agents, call, now)
    for agent in agents:
        aggregators.replies[agent]["first_accept"] = NEVER
        aggregators.replies[agent]["amount"] = _REFUSED
        aggregators.replies[agent]["last_reject"] = 0
    amount = _REFUSED
    payout = 0.0
    wait = 0
    for agent in agents:
        wait = _latency(extras, block, row, agent, aggregators.relays[agent, call]["number"])
        if market.network[agent] >= 0:
            amount, payout = _network_reply(market, extras, block, row, agent, level)
        else:
            heard = aggregators.replies[agent]
            amount = heard["amount"]
            payout = market.keep[agent] * heard["payout"]
            wait += heard["last_reject"] if amount == _REFUSED else heard["first_accept"]
        parent = aggregators.replies[aggregators.parent[agent]]
        if amount == _REFUSED:
            parent["last_reject"] = max(parent["last_reject"], wait)
        elif wait < parent["first_accept"]:
            parent["first_accept"] = wait
            parent["amount"] = amount
            parent["payout"] = payout
    return amount, payout, wait


@kernel
def _number_relays(
    extras: Extras, aggregators: Aggregators, block: Block, row: int, agents: Ints, call: int, now: int
) -> None:
    """Work out in which order an aggregator's calls so far reach each agent, which decides their latencies.

    A call that timed out may still be on its way to the members, and be overtaken by the next.
    """
    relays = aggregators.relays
    first = relays[agents[-1], call]
    first["arrival"] = first["scheduled"] = now
    first["number"] = call
    for at in range(len(agents) - 2, -1, -1):  # each aggregator before its members
        parent = aggregators.parent[agents[at]]
        sent = relays[parent, : call + 1]
        received = relays[agents[at], : call + 1]
        for each in range(call + 1):
            wait = _latency(extras, block, row, parent, sent[each]["number"])
            received[each]["arrival"] = sent[each]["arrival"] + wait
            received[each]["scheduled"] = sent[each]["arrival"] if wait else sent[each]["scheduled"]
        for each in range(call + 1):
            place = received[each]["arrival"], received[each]["scheduled"], sent[each]["number"]
            received[each]["number"] = 0
            for other in range(call + 1):
                if (received[other]["arrival"], received[other]["scheduled"], sent[other]["number"]) < place:
                    received[each]["number"] += 1
