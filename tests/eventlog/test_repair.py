import subprocess
import sys

import msgspec
import pytest

import wfstream as wf
from tests.markets import exponential, market, network
from wfstream.eventlog.external import EXTERNAL_DECODER, ExternalEvent
from wfstream.eventlog.repair import EventRepairer


def repaired(events, default_slot="top", fees=None):
    """Return the stream that events imply, when they are written as JSON and read back."""
    stream = []
    repairer = EventRepairer(stream.append, default_slot, fees or {})
    for event in events:
        repairer.add(EXTERNAL_DECODER.decode(msgspec.json.encode(event)))
    return stream


def call(kind, buyer, request=0, t=0):
    return {"event": kind, "t": t, "request": request, "buyer": buyer, "price": 2}


def test_the_events_of_a_run_need_no_repair():
    scenario = market(
        {"a": network(latency=exponential(0.2)), "b": network(), "x": network(role="bidder", bid_rate=0.3)},
        slots={"top": {}, "side": {}},
        traffic={"rate": 30, "patience": exponential(1)},
        publisher={"offer_timeout": 0.3},
        requests=200,
    )
    header, *of_requests, footer = wf.stream(scenario, "fixed:lines=a@0.9/b@0.5")
    assert {wf.Bid, wf.Timeout, wf.Late, wf.Sold, wf.Unsold, wf.Abandoned} <= set(map(type, of_requests))
    assert repaired([header, *of_requests, footer]) == of_requests


def test_an_external_event_has_room_for_every_field_of_a_request():
    assert set(wf.Request.__struct_fields__) <= set(ExternalEvent.__struct_fields__)


def test_bare_answers_get_their_request_offers_and_sale():
    assert repaired([call("reject", "a", t=5), call("accept", "b", t=4)], fees={"b": 0.25}) == [
        wf.Request(5, 0, "top", ()),
        wf.Offer(5, 0, "a", 2),
        wf.Reject(5, 0, "a", 2),
        wf.Offer(5, 0, "b", 2),
        wf.Accept(5, 0, "b", 2),
        wf.Sold(5, 0, "b", 2, reward=1.5),
    ]


def test_an_answer_after_a_timeout_is_late_unless_the_call_was_made_again():
    late = repaired([call("timeout", "a"), call("reject", "a")])
    retried = repaired([call("timeout", "a"), call("offer", "a"), call("reject", "a")])
    assert late[-1] == wf.Late(0, 0, "a", 2, accepted=False)
    assert retried[-1] == wf.Reject(0, 0, "a", 2)


def test_a_request_whose_number_is_used_again_went_unsold():
    stream = repaired([call("reject", "a", t=1), {"event": "request", "t": 9, "request": 0}])
    assert stream[-2:] == [wf.Unsold(1, 0), wf.Request(9, 0, "top", ())]


def test_the_oldest_of_too_many_open_requests_went_unsold():
    stream = repaired(call("reject", "a", request) for request in range(10_002))
    assert [event.request for event in stream if isinstance(event, wf.Unsold)] == [0, 1]


def test_a_request_needs_a_slot_if_there_is_no_default():
    with pytest.raises(wf.InputError, match="the request has no slot"):
        repaired([call("offer", "a")], default_slot=None)


def test_a_text_id_gets_the_number_that_released_state_files_hold():
    assert repaired([call("offer", "a", "r-é7")])[0].request == -5611367907105529821


def test_repair_loads_no_numba():
    code = "import sys, wfstream.eventlog.repair; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_the_least_float_is_a_price_of_zero():
    def log(price):
        return [
            {"event": "request", "request": 0, "waterfall": [{"buyer": "a", "price": price}]},
            call("bid", "x") | {"price": price},
            call("accept", "a") | {"price": price},
        ]

    assert repaired(log(5e-324)) == repaired(log(0)) != repaired(log(1e-9))
