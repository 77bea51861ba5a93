"""Learns from a request that has ended."""

from typing import Any

from wfstream.arrays import Floats, Record
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.kernels.pointers import call_linked, unpin
from wfstream.kernels.protocol import ABANDONED, ACCEPTED, REJECTED, Ending
from wfstream.learners.thompson.accounts import LARGEST_RATIO, count_sale, count_wait
from wfstream.learners.thompson.counting import note_news
from wfstream.learners.thompson.curves import OFFER
from wfstream.learners.thompson.features import find_terms
from wfstream.learners.thompson.payments import USUAL_SHARE
from wfstream.learners.thompson.questions import (
    NO_CEILING,
    QUESTIONS_PER_CALL,
    ask,
)
from wfstream.learners.thompson.scales import learn_scales, predict_scales
from wfstream.learners.thompson.segments import (
    SCALED,
    find_chain,
    score_chain,
    serving,
)

_RECENT_CALLS = 200
_EARLY_REQUESTS = 4096  # after which only some requests are searched for a correlation that has not shown
_SEARCHED_EVERY = 4


@kernel
def note_early_reject(pinned: Any, slot: int, buyer: int, level: int) -> None:
    """Note a reject before its request ends. Accepts end theirs at once, and would otherwise run ahead."""
    model = unpin(pinned)
    plain = model.plain
    slot = as_index(slot if len(model.accounts) > 1 else 0)
    belief = plain.beliefs[slot, buyer, model.grid.nearest[level]]
    belief["early_rejects"] += 1.0
    note_news(belief, plain.curves[slot, buyer], plain.segments[slot], 1.0)


@kernel
def learn_plain(pinned: Any, ending: Ending) -> int:
    """Update the accounts, write the request's questions, and count them in the slot.

    Once requests differ in worth, the questions are left for `learn_scaled`. Returns how many, or -1.
    """
    model = unpin(pinned)
    grid = model.grid
    plain = model.plain
    questions = model.questions
    traffic = model.traffic[0]
    traffic["open"] = max(traffic["open"] - 1, 0)
    slot = as_index(ending.slot if len(model.accounts) > 1 else 0)
    accounts = model.accounts[slot]
    buyers = len(accounts) - len(ending.bids)

    paid = 0.0
    winner = ending.winner
    if winner >= 0 and model.keep[winner] > 0.0:
        gross = ending.reward / model.keep[winner]
        paid = min(
            count_sale(accounts[winner], ending.price, gross, winner >= buyers) / grid.top, LARGEST_RATIO
        )

    count = 0
    if len(ending.bids) and (winner != ABANDONED or len(ending.calls)):
        count = call_linked(
            model.ask_of_bids, (questions, ending.bids, grid, model.stream, accounts, plain.curves[slot])
        )
    for at in range(min(len(ending.calls), (len(questions) - count) // QUESTIONS_PER_CALL)):
        call = ending.calls[at]
        buyer = as_index(call["buyer"])
        account = accounts[buyer]
        level = as_index(grid.nearest[as_index(call["level"])])
        ceiling = grid.nearest[as_index(call["ceiling"])]
        accepted = call["outcome"] == ACCEPTED
        traffic["off_policy"] += (1 - call["proposed"] - traffic["off_policy"]) * (1 / _RECENT_CALLS)
        if not accepted:
            belief = plain.beliefs[slot, buyer, level]
            belief["early_rejects"] = max(belief["early_rejects"] - (call["outcome"] == REJECTED), 0.0)
        count_wait(account, traffic, call["outcome"], call["wait"])
        # An answer at or above the ceiling was known beforehand.
        if level < ceiling and (accepted or call["outcome"] == REJECTED):
            ceiling = ceiling if ceiling < len(grid.prices) else NO_CEILING
            ask(questions[count], buyer, OFFER, level, ceiling, 1.0 if accepted else 0.0)
            count += 1
            if account["pays_more"] and (winner == buyer or not accepted):
                share = account["least_share"] if account["bounds"] else USUAL_SHARE
                amount = paid if accepted else 0.0
                count = call_linked(
                    model.ask_of_payment,
                    (questions, count, grid.prices, model.stream, account, share, amount),
                )
        else:  # a call without an answer tells only of the buyer's timing
            news = 1.0 / (1.0 + 0.1 * account["calls"])
            note_news(
                plain.beliefs[slot, buyer, level], plain.curves[slot, buyer], plain.segments[slot], news
            )
    if traffic["scaling"]:
        return count

    asked = questions[:count]
    call_linked(model.place_questions, (plain, slot, asked, grid.prices, model.ones))
    if _seeks_correlation(model.fit[0], plain.segments[slot]["clock"], len(accounts)):
        call_linked(model.allow_for_correlation, (model.fit[0], plain, slot, asked, buyers, model.evidence))
    if call_linked(model.count_answers, (plain, slot, asked, grid.prices, traffic["open"])):
        traffic["scaling"] = 1
    return -1


@inline_kernel
def _seeks_correlation(fit: Record, clock: int, agents: int) -> bool:
    return agents > 1 and (
        fit["correlation"] > 0.0 or clock < _EARLY_REQUESTS or clock % _SEARCHED_EVERY == 0
    )


@kernel
def learn_scaled(pinned: Any, pinned_scaling: Any, slot: int, values: Floats, count: int) -> None:
    """Learn the scales from a request's questions, and score and count them in each of its segments."""
    model = unpin(pinned)
    scaling = unpin(pinned_scaling)
    features = scaling.features
    scales = scaling.scales
    plain = model.plain
    scaled = scaling.scaled
    prices = model.grid.prices
    asked = model.questions[:count]
    terms = features.terms[: find_terms(features, slot, values, False)]
    slot = as_index(slot if len(model.accounts) > 1 else 0)
    if (
        scaled.segments[slot]["clock"] == 0
    ):  # the request began before scaling did, so nothing is believed yet
        return
    model.chain[0] = slot
    chain = model.chain[: find_chain(scaling.segments, plain.segments, features.layout, terms, False)]
    server = serving(plain.segments, chain)
    segment = chain[max(server, 0)]
    predict_scales(scales, terms)
    call_linked(model.place_questions, (scaled, slot, asked, prices, scales.factors))
    call_linked(model.place_questions, (plain, segment, asked, prices, model.ones))
    fit = model.fit[0]
    if _seeks_correlation(fit, plain.segments[slot]["clock"], len(model.keep)):
        buyers = len(model.keep) - model.floors.shape[1]
        if server == SCALED:
            call_linked(model.allow_for_correlation, (fit, scaled, slot, asked, buyers, model.evidence))
        else:
            call_linked(model.allow_for_correlation, (fit, plain, segment, asked, buyers, model.evidence))
    learn_scales(scales, terms, scaled, slot, asked)
    score_chain(plain, chain, asked, prices)
    open_requests = model.traffic[0]["open"]
    call_linked(model.count_answers, (scaled, slot, asked, prices, open_requests))
    for at in range(max(server, 0), len(chain)):
        call_linked(model.count_answers, (plain, chain[at], asked, prices, open_requests))
