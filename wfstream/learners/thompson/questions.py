"""Turns what happened in a request into questions with yes-or-no answers, which curves learn from.

A call asks whether a valuation reaches a price, and so does a bidder's floor. A payment above the price, or a
bid, tells more: for any higher price, chosen at random, it answers whether the payment reaches that.
"""

import numpy as np

from wfstream.arrays import Floats, Ints, Record, Records
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.learners.thompson.accounts import LARGEST_RATIO, ROUNDING
from wfstream.learners.thompson.curves import OFFER, PAYMENT, Curves, position_of
from wfstream.learners.thompson.grid import Grid
from wfstream.streams import next_uniform

BID = 2  # a third kind, which is not counted: it tells how good the request is, for the questions after it
NO_CEILING = -1
QUESTIONS_PER_CALL = 2
QUESTIONS_PER_BID = 5
_SAME_FLOOR = 1.03  # a floor within this ratio of a price counts as that price

QUESTION = np.dtype(
    [
        ("agent", np.int64),
        ("kind", np.int64),
        ("level", np.int64),
        ("ceiling", np.int64),  # the lowest level that the agent had rejected, or NO_CEILING
        ("answer", float),  # 1 or 0. For a bid, its amount
        # What allows for the answers of other agents before it. All are 1 for independent agents.
        ("yes", float),  # the weight of that answer
        ("no", float),
        ("ceiling_odds", float),  # the factor by which they moved the odds at the ceiling
        ("chance", float),  # of a yes, by the best of the curves asked so far
    ]
)


@inline_kernel
def ask(question: Record, agent: int, kind: int, level: int, ceiling: int, answer: float) -> None:
    """Write one question."""
    question["agent"] = agent
    question["kind"] = kind
    question["level"] = level
    question["ceiling"] = ceiling
    question["answer"] = answer
    question["yes"] = 1.0
    question["no"] = 1.0
    question["ceiling_odds"] = 1.0


@kernel
def ask_of_payment(
    questions: Records, count: int, prices: Floats, stream: Ints, account: Record, share: float, paid: float
) -> int:
    """Follow the last question, a call, with one about what was paid for it, and return their new number."""
    call = questions[count - 1]
    level = call["level"]
    ceiling = call["ceiling"]
    end = len(prices)
    if ceiling >= 0:
        if paid > prices[level] * ROUNDING:
            account["least_share"] = min(max(account["least_share"], paid / prices[ceiling]), 1.0)
            account["bounds"] += 1.0
        # Only up to here is it sure that the valuations above the ceiling would all have said yes.
        end = ceiling
        while end > level and prices[end - 1] >= share * prices[ceiling]:
            end -= 1
    else:
        _count_overshoot(account, share, prices[level], paid)
    lowest = level + (prices[level] == 0.0)
    if lowest >= end:
        return count
    asked = lowest + int(next_uniform(stream) * (end - lowest))
    reached = paid > prices[level] * ROUNDING and paid * ROUNDING >= prices[asked]
    ask(questions[count], call["agent"], PAYMENT, asked, ceiling, 1.0 if reached else 0.0)
    return count + 1


@kernel
def ask_of_bids(
    questions: Records, bids: Records, grid: Grid, stream: Ints, accounts: Records, curves: Records
) -> int:
    """Write the questions that a request's bids answer, and return their number."""
    prices = grid.prices
    count = 0
    for bidder in range(len(bids)):
        agent = len(accounts) - len(bids) + bidder
        floor = bids[bidder]["floor"] / grid.top
        if not floor >= 0.0:  # it was not asked
            continue
        amount = min(bids[bidder]["amount"] / grid.top, LARGEST_RATIO)
        accounts[agent]["pays_more"] = 1.0
        _count_overshoot(accounts[agent], curves[agent]["share"], floor, amount)
        lowest = 1 if prices[0] == 0.0 else 0
        while lowest < len(prices) and prices[lowest] * ROUNDING < floor:
            lowest += 1
        if lowest == len(prices):
            continue
        if prices[lowest] <= floor * _SAME_FLOOR:
            ask(questions[count], agent, OFFER, lowest, NO_CEILING, 1.0 if amount > 0.0 else 0.0)
            count += 1
        # One random price from each third of those above the floor.
        parts = min(QUESTIONS_PER_BID - 2, len(prices) - lowest)
        offset = next_uniform(stream)
        for part in range(parts):
            asked = lowest + int((offset + part / parts) % 1.0 * (len(prices) - lowest))
            reached = amount > floor * ROUNDING and amount * ROUNDING >= prices[asked]
            ask(questions[count], agent, PAYMENT, asked, NO_CEILING, 1.0 if reached else 0.0)
            count += 1
        ask(questions[count], agent, BID, lowest, NO_CEILING, amount)
        count += 1
    return count


@inline_kernel
def _count_overshoot(account: Record, share: float, price: float, paid: float) -> None:
    threshold = max(share, price)  # what a valuation of the highest price pays
    if paid > threshold * ROUNDING and threshold > 0.0:
        account["overshoots"] += 1.0
        account["overshoot"] += min(paid / threshold - 1.0, LARGEST_RATIO)


@kernel
def place_questions(curves: Curves, segment: int, questions: Records, prices: Floats, scales: Floats) -> None:
    """Work out where each question falls on a segment's curves, once its price is divided by its scale."""
    knots = curves.knots
    for at in range(len(questions)):
        question = questions[at]
        place = curves.places[at]
        agent = as_index(question["agent"])
        price = prices[as_index(question["level"])] / scales[agent]
        position = position_of(knots, curves.log_step, price)
        place["knot"] = int(position + 0.5)
        if question["kind"] != OFFER:
            valuation = price / curves.curves[segment, agent]["share"]
            if question["kind"] == BID and question["answer"] == 0.0:
                valuation = price
            elif question["kind"] == BID:
                valuation *= question["answer"] / prices[question["level"]]
                if question["answer"] <= prices[question["level"]] * ROUNDING:  # it bid just its floor
                    valuation = (valuation + price) / 2
            position = position_of(knots, curves.log_step, valuation)
        place["position"] = position
        if question["ceiling"] >= 0:
            position = position_of(knots, curves.log_step, prices[question["ceiling"]] / scales[agent])
            place["ceiling_position"] = position
            place["ceiling_knot"] = int(position + 0.5)
