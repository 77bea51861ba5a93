"""What a waterfall earns from requests whose valuations are known, when every answer comes in time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL
from wfstream.scenario.distributions import PRICE_TOLERANCE
from wfstream.scenario.model import Scenario
from wfstream.scores.truth.lines import networks_under, payouts

# The sums that `add_insertions` keeps for each new line: what it pays is PER_PRICE x its price + FLAT.
PER_PRICE, FLAT, DISPLACED = range(3)


class Terms(NamedTuple):
    """`Terms` holds how B buyers and bidders pay, through the N networks that answer for them."""

    prices: Floats  # [M] rising
    buyers: int  # bidders are numbered after them
    keep: Floats  # [B] 1 - fee
    first_member: Ints  # [B + 1] where each one's networks start. Of those that accept, the first wins
    network: Ints  # [N] the index among the scenario's networks
    payout: Floats  # [slots, N] after every fee on the way, and the show rate
    share: Floats  # [slots, N] of its valuation, that it pays at least


class Requests(NamedTuple):
    """`Requests` holds n recorded requests, each of which may stand for several that are alike."""

    valuations: Floats  # [n, networks]
    slots: Ints  # [n]
    weights: Floats  # [n]


def terms_of(scenario: Scenario) -> Terms:
    """Lay out how a scenario's buyers and bidders pay, at the prices of its grid."""
    names = scenario.buyers + scenario.bidders
    groups = [networks_under(scenario, name) for name in names]
    members = [member for group in groups for member in group]
    slots = scenario.slot_names
    index = {name: at for at, name in enumerate(scenario.networks)}
    return Terms(
        prices=np.array(scenario.grid),
        buyers=len(scenario.buyers),
        keep=np.array([1 - scenario.fees[name] for name in names]),
        first_member=np.cumsum([0, *map(len, groups)]),
        network=np.array([index[name] for name in members]),
        payout=np.array(
            [np.concatenate([payouts(scenario, name, slot) for name in names]) for slot in slots]
        ),
        share=np.array([[scenario.network_in(name, slot).paid_share for name in members] for slot in slots]),
    )


def rewards_of(terms: Terms, requests: Requests, entries: Ints, lines: Ints, lengths: Ints) -> Floats:
    """Return each request's reward, under the waterfall that `entries` picks for it from a table."""
    rewards = np.empty(len(entries))
    _fill_rewards(terms, requests, entries, lines, lengths, rewards)
    return rewards


def as_table(waterfalls: Sequence[Sequence[tuple[int, int]]]) -> tuple[Ints, Ints]:
    """Turn lists of (buyer, level) into the `lines` and `lengths` of a table."""
    lengths = np.array([len(waterfall) for waterfall in waterfalls])
    lines = np.zeros((len(waterfalls), lengths.max(), 2), np.int64)
    for row, waterfall in zip(lines, waterfalls, strict=True):
        row[: len(waterfall)] = np.reshape(waterfall, (-1, 2))
    return lines, lengths


@inline_kernel
def _sell(terms: Terms, requests: Requests, row: int, lines: Ints, count: int) -> tuple[float, int, float]:
    """Return a request's reward, the place of the line that sold it or else `count`, and the best net bid.

    These are the steps of `PublisherAgent.sell`. With no bid, the best is -1, which a price of 0 beats.
    """
    slot = requests.slots[row]
    reward = 0.0
    best_bid = -1.0
    for bidder in range(terms.buyers, len(terms.keep)):
        floor = 0.0
        for at in range(count):
            if lines[at, BUYER] == bidder:
                floor = terms.prices[lines[at, LEVEL]]
        member = terms.first_member[bidder]
        valuation = requests.valuations[row, terms.network[member]]
        bid = max(floor, terms.share[slot, member] * valuation)
        if valuation >= floor * PRICE_TOLERANCE and bid > 0 and bid * terms.keep[bidder] > best_bid:
            best_bid = bid * terms.keep[bidder]
            reward = bid * terms.payout[slot, member]
    for at in range(count):
        buyer = lines[at, BUYER]
        price = terms.prices[lines[at, LEVEL]]
        if buyer < terms.buyers and price * terms.keep[buyer] > best_bid:
            for member in range(terms.first_member[buyer], terms.first_member[buyer + 1]):
                valuation = requests.valuations[row, terms.network[member]]
                if valuation >= price * PRICE_TOLERANCE:
                    payment = max(price, terms.share[slot, member] * valuation)
                    return payment * terms.payout[slot, member], at, best_bid
    return reward, count, best_bid


@kernel
def _fill_rewards(
    terms: Terms, requests: Requests, entries: Ints, lines: Ints, lengths: Ints, rewards: Floats
) -> None:
    for row in range(len(entries)):
        entry = entries[row]
        rewards[row] = _sell(terms, requests, row, lines[entry], lengths[entry])[0]


@kernel
def keep_unsold(terms: Terms, requests: Requests, rows: Ints, lines: Ints, unsold: Ints) -> tuple[float, int]:
    """Return a waterfall's total over some rows, and how many no line sold. Those are put in `unsold`."""
    total = 0.0
    count = 0
    for row in rows:
        reward, place, _ = _sell(terms, requests, row, lines, len(lines))
        total += requests.weights[row] * reward
        if place == len(lines):
            unsold[count] = row
            count += 1
    return total, count


@kernel
def add_insertions(terms: Terms, requests: Requests, rows: Ints, lines: Ints, steps: Floats) -> None:
    """Add up what each possible new line would take from some rows, and what they earn without it.

    `steps` is [3 sums, place, buyer, M + 1]. A request counts at the place where it is sold, since a line
    there or earlier could take it. Each sum is stored as its change from one level to the next.
    """
    prices = terms.prices
    for row in rows:
        reward, place, best_bid = _sell(terms, requests, row, lines, len(lines))
        slot = requests.slots[row]
        weight = requests.weights[row]
        for buyer in range(terms.buyers):
            low = 0 if best_bid < 0 else _levels_up_to(prices, terms.keep[buyer], best_bid)
            for member in range(terms.first_member[buyer], terms.first_member[buyer + 1]):
                valuation = requests.valuations[row, terms.network[member]]
                high = _levels_up_to(prices, PRICE_TOLERANCE, valuation)
                if high <= low:
                    continue
                payout = weight * terms.payout[slot, member]
                least = terms.share[slot, member] * valuation
                middle = min(max(_levels_up_to(prices, 1.0, least), low), high) if least else low
                steps[FLAT, place, buyer, low] += payout * least
                steps[FLAT, place, buyer, middle] -= payout * least
                steps[PER_PRICE, place, buyer, middle] += payout
                steps[PER_PRICE, place, buyer, high] -= payout
                steps[DISPLACED, place, buyer, low] += weight * reward
                steps[DISPLACED, place, buyer, high] -= weight * reward
                low = high


@inline_kernel
def _levels_up_to(prices: Floats, factor: float, limit: float) -> int:
    """Count the rising prices that, times a factor, are at most a limit."""
    low = 0
    high = len(prices)
    while low < high:
        middle = (low + high) // 2
        if prices[middle] * factor <= limit:
            low = middle + 1
        else:
            high = middle
    return low
