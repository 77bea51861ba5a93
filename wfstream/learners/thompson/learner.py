"""Builds the learner for a setting, and registers its kernels.

Whatever only some markets need is linked lazily, and so is compiled only once a market shows that need.
"""

from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Records
from wfstream.kernels.jit import inline_kernel
from wfstream.kernels.lines import NO_FLOOR
from wfstream.kernels.pointers import call_linked, link, link_lazily, pin
from wfstream.kernels.protocol import (
    BID,
    CALLED,
    MOST_CALLS,
    REJECTED,
    Call,
    Ending,
    learn_call,
    learn_ending,
    propose,
)
from wfstream.learners.base import Setting
from wfstream.learners.thompson.accounts import ACCOUNT, TRAFFIC
from wfstream.learners.thompson.beliefs import review, reviewer_for
from wfstream.learners.thompson.budgets import BUDGET, count_payment
from wfstream.learners.thompson.contest import LARGEST_LEAD
from wfstream.learners.thompson.correlation import FIT, allow_for_correlation
from wfstream.learners.thompson.counting import count_answers
from wfstream.learners.thompson.curves import empty_curves, scaled_knots
from wfstream.learners.thompson.features import features_for
from wfstream.learners.thompson.grid import grid_for
from wfstream.learners.thompson.learning import learn_plain, learn_scaled, note_early_reject
from wfstream.learners.thompson.payments import USUAL_SHARE
from wfstream.learners.thompson.planning import MANY_OPEN, plan, planner_for
from wfstream.learners.thompson.posterior import empty_posterior
from wfstream.learners.thompson.proposing import choose_plan, write_plan
from wfstream.learners.thompson.questions import (
    QUESTION,
    QUESTIONS_PER_BID,
    QUESTIONS_PER_CALL,
    ask_of_bids,
    ask_of_payment,
    place_questions,
)
from wfstream.learners.thompson.recent import empty_recent_plans
from wfstream.learners.thompson.scales import empty_scales
from wfstream.learners.thompson.shapes import empty_shapes, learn_shapes, predict_shapes
from wfstream.learners.thompson.state import Model, Scaling

MOST_SLOTS = 32  # that each start with curves of their own. More are pooled, and the slot is then a category
_SCALED_SPAN = 3.0  # the change in log price that the prior treats like the whole of a plain grid
_FIRST_LEAD = 15.0  # of a slot over its scaled curves, where there are features
_UNCHOSEN = -1  # in place of a plan


class Thompson(NamedTuple):
    """The state that the engines hold."""

    model: Any  # pinned
    scaling: Any
    traffic: Records
    write_plan: Any  # linked kernels
    learn_plain: Any
    choose_plan: Any
    learn_scaled: Any
    note_early_reject: Any


def new_state(setting: Setting, rng: np.random.Generator) -> tuple[Thompson, Model, Scaling]:
    """Build a learner that knows nothing yet."""
    grid = grid_for(np.array(setting.prices))
    keep = np.array([1.0 - setting.fees.get(name, 0.0) for name in setting.buyers + setting.bidders])
    agents = len(keep)
    bidders = len(setting.bidders)
    capacity = setting.limits.capacity(len(setting.buyers), len(grid.prices))
    pooled_slots = len(setting.slots) if len(setting.slots) > MOST_SLOTS else 0
    slots = 1 if pooled_slots else len(setting.slots)
    features = features_for(list(setting.features.values()), pooled_slots)
    questions = np.zeros(
        QUESTIONS_PER_CALL * max(capacity, MOST_CALLS) + QUESTIONS_PER_BID * bidders, QUESTION
    )
    segments = slots + pooled_slots + 1
    plain = empty_curves(grid.prices, 0.0, segments, agents, len(questions))
    scaled = empty_curves(*scaled_knots(grid.prices), slots, agents, len(questions))
    recent = empty_recent_plans(slots, agents)
    plans = segments + recent.clocks.size
    accounts = np.zeros((slots, agents), ACCOUNT)
    budgets = np.zeros(agents - bidders, BUDGET)
    traffic = np.zeros(1, TRAFFIC)
    fit = np.zeros(1, FIT)
    stream = np.array([rng.bit_generator.random_raw() >> 1, 0], np.int64)
    lines = np.zeros((plans, capacity, 2), np.int64)
    floors = np.full((plans, bidders), NO_FLOOR)
    evidence = np.zeros((agents, 2))
    traffic["scaling"] = len(features.layout) > 0
    plain.segments["lead"][:slots] = _FIRST_LEAD if len(features.layout) else LARGEST_LEAD

    shares = np.full(agents, USUAL_SHARE)
    if not setting.bidder_floors:
        shares[len(setting.buyers) :] = 1.0
    plain.curves["share"] = scaled.curves["share"] = shares
    even = np.arange(1, len(scaled.knots) + 1) / len(scaled.knots)
    scaled_posterior = empty_posterior(even, len(even) * scaled.log_step / _SCALED_SPAN)
    reviewer = pin(reviewer_for(plain, empty_posterior(grid.prices), accounts, shares))
    planner = pin(
        planner_for(
            plain, accounts, budgets, traffic, stream, keep, setting.limits, bool(setting.floor_bidders)
        )
    )
    bids = np.zeros(1, BID)
    model = Model(
        grid=grid,
        plain=plain,
        accounts=accounts,
        budgets=budgets,
        traffic=traffic,
        fit=fit,
        stream=stream,
        lines=lines,
        lengths=np.zeros(plans, np.int64),
        floors=floors,
        questions=questions,
        evidence=evidence,
        keep=keep,
        ones=np.ones(agents),
        pooled=pooled_slots > 0,
        reviewer=reviewer,
        planner=planner,
        review=link(review, reviewer, 0, accounts[0], 0.0),
        plan=link(plan, planner, plain, 0, accounts[0], 0, keep, 0.0, lines[0], 0, floors[0], 0),
        ask_of_bids=link_lazily(ask_of_bids, questions, bids, grid, stream, accounts[0], plain.curves[0]),
        ask_of_payment=link_lazily(ask_of_payment, questions, 0, keep, stream, accounts[0, 0], 0.0, 0.0),
        place_questions=link_lazily(place_questions, plain, 0, questions, keep, keep),
        allow_for_correlation=link_lazily(allow_for_correlation, fit[0], plain, 0, questions, 0, evidence),
        count_answers=link_lazily(count_answers, plain, 0, questions, keep, 0.0),
        count_payment=link_lazily(count_payment, np.zeros(1, BUDGET)[0], 0.0, 0.0),
    )
    shapes = empty_shapes(grid.prices, slots, features.rows, len(features.layout), agents)
    scaling = Scaling(
        features=features,
        scales=empty_scales(features.rows, len(features.layout), agents),
        scaled=scaled,
        recent=recent,
        shapes=shapes,
        reviewer=pin(reviewer_for(scaled, scaled_posterior, accounts, shares)),
        predict_shapes=link_lazily(predict_shapes, shapes, 0, features.terms, 0.0, plain.beliefs[0]),
        learn_shapes=link_lazily(learn_shapes, shapes, 0, features.terms, questions, plain.places),
    )
    pinned = pin(model), pin(scaling)
    ending = Ending(0, 0, 0.0, 0.0, keep, np.zeros(1, CALLED), bids)
    state = Thompson(
        *pinned,
        traffic=traffic,
        write_plan=link(write_plan, pinned[0], 0, 0, lines[0]),
        learn_plain=link(learn_plain, pinned[0], ending),
        choose_plan=link_lazily(choose_plan, *pinned, 0, keep),
        learn_scaled=link_lazily(learn_scaled, *pinned, 0, keep, 0),
        note_early_reject=link_lazily(note_early_reject, pinned[0], 0, 0, 0),
    )
    return state, model, scaling


@propose.register(Thompson)
@inline_kernel
def _propose(state: Thompson, slot: int, features: Floats, lines: Ints) -> int:
    count: int = call_linked(state.write_plan, (state.model, slot, _UNCHOSEN, lines))
    if count < 0:
        chosen = call_linked(state.choose_plan, (state.model, state.scaling, slot, features))
        count = call_linked(state.write_plan, (state.model, slot, chosen, lines))
    return count


@learn_call.register(Thompson)
@inline_kernel
def _learn_call(state: Thompson, call: Call) -> None:
    if state.traffic[0]["open"] > MANY_OPEN and call.outcome == REJECTED:
        # The engines differ in the types of these.
        line = np.int64(call.slot), np.int64(call.buyer), np.int64(call.level)
        call_linked(state.note_early_reject, (state.model, *line))


@learn_ending.register(Thompson)
@inline_kernel
def _learn_ending(state: Thompson, ending: Ending) -> None:
    left = call_linked(state.learn_plain, (state.model, ending))
    if left >= 0:
        call_linked(state.learn_scaled, (state.model, state.scaling, ending.slot, ending.features, left))
