import json

import msgspec
import pytest

import wfstream as wf
from wfstream.data.logs.stream import EventStream
from wfstream.events import Accept, Bid, Offer, Reject, Request, Sold, Timeout, Unsold
from wfstream.waterfall import Line


def write(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def events_of(*args, **options):
    return [event for batch in EventStream(*args, **options) for event in batch]


def test_a_bidder_gets_no_offer_and_keeps_its_bid_and_its_error(tmp_path):
    floors = (Line("low", 1.0), Line("down", 1.0), Line("high", 1.0))
    events = [
        Request(0.0, 0, "top", floors, bidders=("low", "down", "high"), group="trial"),
        Reject(0.1, 0, "low", 1.0, bid=0.6),
        Timeout(0.2, 0, "down", 1.0, error="500"),
        Bid(0.3, 0, "high", 2.0),
        Sold(0.3, 0, "high", 2.0, 1.8),
    ]
    log = tmp_path / "log.jsonl"
    log.write_bytes(msgspec.json.Encoder().encode_lines(events))
    assert events_of(log) == events


def test_bare_answers_become_whole_requests(tmp_path):
    answers = [
        {"event": "accept", "request": 0, "buyer": "atlas", "price": 2},
        {"event": "reject", "request": 1, "buyer": "atlas", "price": 2},
    ]
    kinds = [type(event) for event in events_of(write(tmp_path / "log.jsonl", answers))]
    assert kinds == [Request, Offer, Accept, Sold, Request, Offer, Reject, Unsold]


def test_a_run_gives_its_own_sales_and_unit_and_names_its_bidders(tmp_path):
    scenario = wf.load_scenario("mobile-app")
    ran = wf.run(scenario, "fixed", requests=200, log=tmp_path / "run.jsonl.zst")
    stream = EventStream(tmp_path / "run.jsonl.zst")
    events = [event for batch in stream for event in batch]
    assert sum(event.reward for event in events if type(event) is Sold) == pytest.approx(
        200 * ran.mean_reward
    )
    assert {event.bidders for event in events if type(event) is Request} == {scenario.bidders}
    assert stream.price_unit == scenario.price_unit
    assert stream.reading.files[0].left_out == ()


def test_levelplay_impressions_are_refused_for_having_no_refusals(tmp_path):
    impression = {"adNetwork": "atlas", "instanceName": "Atlas_8", "revenue": 0.008, "encryptedCPM": None}
    with pytest.raises(wf.InputError, match=r"LevelPlay.*no refusals"):
        events_of(write(tmp_path / "log.jsonl", [impression]))
