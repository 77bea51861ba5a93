"""Learns from a request that has ended."""

from typing import Any

from wfstream.arrays import Floats, Record
from wfstream.kernels.jit import as_index, inline_kernel, kernel
from wfstream.kernels.pointers import call_linked, unpin
from wfstream.kernels.protocol import ABANDONED, ACCEPTED, REJECTED, Ending
from wfstream.learners.thompson.accounts import LARGEST_RATIO, count_sale, count_wait
from wfstream.learners.thompson.contest import (
    SCALED,
    is_ahead,
    score_segment,
    segments_of,
    serving,
    takes_part,
)
from wfstream.learners.thompson.counting import note_news
from wfstream.learners.thompson.curves import OFFER
from wfstream.learners.thompson.features import find_terms
from wfstream.learners.thompson.payments import USUAL_SHARE
from wfstream.learners.thompson.questions import NO_CEILING, QUESTIONS_PER_CALL, ask
from wfstream.learners.thompson.scales import learn_scales, predict_scales

_RECENT_CALLS = 200
_CROWD_FALL = 0.25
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
    traffic["ended"] += 1.0
    traffic["crowd"] = max(float(traffic["open"]), traffic["crowd"] - _CROWD_FALL)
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
        if winner < buyers and paid > 0.0:
            call_linked(model.count_payment, (model.budgets[winner], traffic["ended"], paid))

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
    if call_linked(model.count_answers, (plain, slot, asked, grid.prices, traffic["crowd"])):
        traffic["scaling"] = 1
    return -1


@inline_kernel
def _seeks_correlation(fit: Record, clock: int, agents: int) -> bool:
    return agents > 1 and (
        fit["correlation"] > 0.0 or clock < _EARLY_REQUESTS or clock % _SEARCHED_EVERY == 0
    )


@kernel
def learn_scaled(pinned: Any, pinned_scaling: Any, slot: int, values: Floats, count: int) -> None:
    """Let each model that takes part in the contest predict a request's answers, and then learn from them."""
    model = unpin(pinned)
    scaling = unpin(pinned_scaling)
    scales = scaling.scales
    shapes = scaling.shapes
    plain = model.plain
    scaled = scaling.scaled
    prices = model.grid.prices
    asked = model.questions[:count]
    terms = scaling.features.terms[: find_terms(scaling.features, slot, values, False)]
    slot, own = segments_of(slot, model.pooled)
    clock = scaled.segments[slot]["clock"]
    if clock == 0:  # the request began before scaling did, so nothing is believed yet
        return

    server = serving(plain.segments, slot, own)
    with_plain = model.pooled or takes_part(plain.segments[slot]["lead"], clock)
    with_shapes = len(terms) > 0 and takes_part(shapes.lead[0], clock)
    segment = slot if server == SCALED else server
    if with_shapes:
        shaped = len(plain.segments) - 1
        call_linked(scaling.predict_shapes, (shapes, slot, terms, 0.0, plain.beliefs[shaped]))
        if is_ahead(shapes.lead[0]):
            segment = shaped
    predict_scales(scales, terms)
    call_linked(model.place_questions, (scaled, slot, asked, prices, scales.factors))
    if with_plain or with_shapes:
        call_linked(model.place_questions, (plain, segment, asked, prices, model.ones))
    fit = model.fit[0]
    if _seeks_correlation(fit, clock, len(model.keep)):
        buyers = len(model.keep) - model.floors.shape[1]
        curves = scaled if server == SCALED and segment == slot else plain
        call_linked(model.allow_for_correlation, (fit, curves, segment, asked, buyers, model.evidence))

    crowd = model.traffic[0]["crowd"]
    learn_scales(scales, terms, scaled, slot, asked)
    call_linked(model.count_answers, (scaled, slot, asked, prices, crowd))
    if with_plain:
        score_segment(plain, slot, plain.segments[slot]["lead"] >= 0.0, asked, prices)
        if segment == slot:
            call_linked(model.count_answers, (plain, slot, asked, prices, crowd))
    if model.pooled:
        score_segment(plain, own, server == own, asked, prices)
        call_linked(model.count_answers, (plain, own, asked, prices, crowd))
    if with_shapes:
        call_linked(scaling.learn_shapes, (shapes, slot, terms, asked, plain.places))
