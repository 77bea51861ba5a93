"""Chooses the curves that serve a request, and plans on them if their last waterfall is out of date."""

import math
from typing import Any

from wfstream.arrays import Floats, Ints
from wfstream.kernels.jit import as_index, kernel
from wfstream.kernels.lines import BUYER, LEVEL, copy_lines
from wfstream.kernels.pointers import call_linked, unpin
from wfstream.learners.thompson.bids import NO_FLOOR
from wfstream.learners.thompson.features import find_terms
from wfstream.learners.thompson.planning import MANY_OPEN, MOST_OFF_POLICY
from wfstream.learners.thompson.recent import add_plan, find_plan
from wfstream.learners.thompson.scales import predict_scales
from wfstream.learners.thompson.segments import (
    SCALED,
    find_chain,
    serving,
)
from wfstream.streams import next_uniform

_PLAN_LIFE = 0.05  # without news, a waterfall lasts until its segment's requests have grown by this share
# A search climbs from an earlier waterfall. Only some pay for the kicks that escape a local optimum.
_KICKS = 16
_KICKED_SHARE = 1 / 8
_SCALED_KICKED_SHARE = 1 / 32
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
    if chosen < len(segments):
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
    """Return the plan for a request: that of a segment which has earned its curves, or one for its scales."""
    model = unpin(pinned)
    scaling = unpin(pinned_scaling)
    features = scaling.features
    scales = scaling.scales
    records = model.plain.segments
    terms = features.terms[: find_terms(features, slot, values, True)]
    slot = as_index(slot if len(model.accounts) > 1 else 0)
    model.chain[0] = slot
    chain = model.chain[: find_chain(scaling.segments, records, features.layout, terms, True)]
    server = serving(records, chain)
    for at in range(max(server, 0) + 1, len(chain)):
        records[chain[at]]["clock"] += 1

    correlation = model.fit[0]["correlation"]
    accounts = model.accounts[slot]
    record = scaling.scaled.segments[slot]
    clock = record["clock"]
    if clock >= record["expiry"]:
        call_linked(model.review, (scaling.reviewer, slot, accounts, correlation))
        record["expiry"] = clock + 1 + int(_PLAN_LIFE * clock)
    record["clock"] += 1
    if server != SCALED:
        return chain[server]  # type: ignore[no-any-return]

    predict_scales(scales, terms)
    first = len(records) + slot * len(scaling.recent.misfits)
    found = find_plan(scaling.recent, slot, scales.logs, clock)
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
