"""Chooses the curves that serve a request, and plans on them if their last waterfall is out of date."""

import math
from typing import Any

from wfstream.arrays import Floats, Ints
from wfstream.kernels.jit import as_index, kernel
from wfstream.kernels.lines import BUYER, LEVEL, NO_FLOOR, copy_lines
from wfstream.kernels.pointers import call_linked, unpin
from wfstream.learners.thompson.contest import SCALED, is_ahead, segments_of, serving
from wfstream.learners.thompson.features import find_terms
from wfstream.learners.thompson.planning import MANY_OPEN, MOST_OFF_POLICY
from wfstream.learners.thompson.recent import add_plan, find_plan
from wfstream.learners.thompson.scales import predict_scales
from wfstream.streams import next_uniform

_PLAN_LIFE = 0.05  # without news, a waterfall lasts until its segment's requests have grown by this share
_BUDGETED_PLAN_LIFE = 256  # requests
# A search climbs from an earlier waterfall. Only some pay for the kicks that escape a local optimum.
_KICKS = 16
_KICKED_SHARE = 1 / 8
_SCALED_KICKED_SHARE = 0.01
_CORRELATED_COST = 8.0
_FREE_REQUESTS = 1.5  # times the root of the requests go without floors, which shows the bids below them


@kernel
def write_plan(pinned: Any, slot: int, chosen: int, lines: Ints) -> int:
    """Write a chosen plan into `lines`, and return their number. A segment's plan is first renewed, if due.

    With `chosen` below 0 the plan is the slot's. But once requests differ in worth, that returns -1 instead.
    """
    model = unpin(pinned)
    traffic = model.traffic[0]
    slot = as_index(slot if len(model.accounts) > 1 else 0)
    if chosen < 0:
        if traffic["scaling"]:
            return -1
        chosen = slot
    segments = model.plain.segments
    if chosen < len(segments) - 1:
        record = segments[chosen]
        if record["clock"] >= record["expiry"]:
            correlation = model.fit[0]["correlation"]
            accounts = model.accounts[slot]
            call_linked(model.review, (model.reviewer, chosen, accounts, correlation))
            kicks = _KICKS if next_uniform(model.stream) < _KICKED_SHARE else 0
            request = accounts, segments[slot]["clock"], model.ones, correlation
            start = model.lines[chosen], model.lengths[chosen], model.floors[chosen]
            model.lengths[chosen] = call_linked(
                model.plan, (model.planner, model.plain, chosen, *request, *start, kicks)
            )
            life = 1 + int(_PLAN_LIFE * record["clock"])
            if traffic["open"] > MANY_OPEN:
                life = min(life, MANY_OPEN + traffic["open"] // 64)
            for budget in model.budgets:
                if budget["rate"] > 0.0:
                    life = min(life, _BUDGETED_PLAN_LIFE)
            record["expiry"] = record["clock"] + life
        if chosen != slot:
            record["clock"] += 1
    segments[slot]["clock"] += 1
    traffic["open"] += 1

    offered = model.grid.offered
    count: int = model.lengths[chosen]
    for at in range(count):
        lines[at, BUYER] = model.lines[chosen, at, BUYER]
        lines[at, LEVEL] = offered[model.lines[chosen, at, LEVEL]]
    bidders = model.floors.shape[1]
    if bidders and (
        traffic["off_policy"] > MOST_OFF_POLICY
        or next_uniform(model.stream) * math.sqrt(segments[slot]["clock"]) > _FREE_REQUESTS
    ):
        for bidder in range(bidders):
            if model.floors[chosen, bidder] != NO_FLOOR:
                lines[count, BUYER] = len(model.keep) - bidders + bidder
                lines[count, LEVEL] = offered[model.floors[chosen, bidder]]
                count += 1
    return count


@kernel
def choose_plan(pinned: Any, pinned_scaling: Any, slot: int, values: Floats) -> int:
    """Return the plan for a request: one for its shapes, a segment's, or one for its scales."""
    model = unpin(pinned)
    scaling = unpin(pinned_scaling)
    features = scaling.features
    scales = scaling.scales
    records = model.plain.segments
    terms = features.terms[: find_terms(features, slot, values, True)]
    slot, own = segments_of(slot, model.pooled)
    server = serving(records, slot, own)
    if model.pooled and server != own:
        records[own]["clock"] += 1

    correlation = model.fit[0]["correlation"]
    accounts = model.accounts[slot]
    record = scaling.scaled.segments[slot]
    clock = record["clock"]
    if clock >= record["expiry"]:
        call_linked(model.review, (scaling.reviewer, slot, accounts, correlation))
        record["expiry"] = clock + 1 + int(_PLAN_LIFE * clock)
    record["clock"] += 1
    if len(terms) and is_ahead(scaling.shapes.lead[0]):
        shaped = len(records) - 1
        draw = next_uniform(model.stream)
        call_linked(scaling.predict_shapes, (scaling.shapes, slot, terms, draw, model.plain.beliefs[shaped]))
        for agent in range(len(accounts)):
            model.plain.curves[shaped, agent]["share"] = scaling.scaled.curves[slot, agent]["share"]
        request = accounts, records[slot]["clock"], model.ones, correlation
        start = model.lines[shaped], model.lengths[shaped], model.floors[shaped]
        model.lengths[shaped] = call_linked(
            model.plan, (model.planner, model.plain, shaped, *request, *start, 0)
        )
        return shaped
    if server != SCALED:
        return server

    predict_scales(scales, terms)
    first = len(records) + slot * len(scaling.recent.misfits)
    found = find_plan(scaling.recent, slot, scales.logs, clock, _CORRELATED_COST if correlation else 1.0)
    if found >= 0:
        return first + found
    nearest = first - 1 - found
    chosen = first + add_plan(scaling.recent, slot, scales.logs, clock)
    count = copy_lines(model.lines[nearest], model.lengths[nearest], model.lines[chosen])
    for bidder in range(model.floors.shape[1]):
        model.floors[chosen, bidder] = model.floors[nearest, bidder]
    kicks = _KICKS if next_uniform(model.stream) < _SCALED_KICKED_SHARE else 0
    request = accounts, records[slot]["clock"], scales.factors, correlation
    start = model.lines[chosen], count, model.floors[chosen]
    model.lengths[chosen] = call_linked(
        model.plan, (model.planner, scaling.scaled, slot, *request, *start, kicks)
    )
    return chosen
