import gzip
import json
import tracemalloc

import msgspec
import pytest

import wfstream as wf
from tests.data.logs.samples import day, events_of, flutter_max, write
from wfstream.data.logs.stream import EventStream
from wfstream.events import Accept, Bid, Offer, Reject, Request, Sold, Timeout, Unsold
from wfstream.waterfall import Line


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


@pytest.mark.parametrize(
    "save",
    [
        lambda records: gzip.compress("\n".join(map(json.dumps, records)).encode()),
        lambda records: json.dumps(records).encode(),
        lambda records: json.dumps(records, indent=2).encode("utf-16"),
        lambda records: "".join(f"12-21 I/Ads: {json.dumps(each)}\r\n" for each in records).encode(),
    ],
)
def test_a_vendors_log_is_read_however_it_was_saved(tmp_path, save):
    records = list(map(flutter_max, day(300)))
    (tmp_path / "saved").write_bytes(save(records))
    assert events_of(tmp_path / "saved") == events_of(write(tmp_path / "plain", records))


def test_lines_that_cannot_be_read_are_named_and_the_rest_is_used(tmp_path):
    good = json.dumps(flutter_max(next(day(1))))
    wrong_type = '{"waterfall": {"networkResponses": [7]}}'
    (tmp_path / "log").write_text("\n".join([good, good[:50], "", wrong_type, '{"user": "secret"}', good]))
    converted = wf.convert(tmp_path / "log", tmp_path / "out.jsonl")
    assert (converted.read, converted.requests, converted.left_out) == (5, 2, 3)
    omitted = converted.reading.files[0].left_out
    assert [each.places for each in omitted if each.suspect] == [("line 2",), ("line 4",), ("line 5",)]


def test_floors_are_refused_for_a_log_that_has_its_own(tmp_path):
    log = write(tmp_path / "log", [{"event": "accept", "request": 0, "buyer": "atlas", "price": 2}])
    with pytest.raises(wf.InputError, match="gives its own prices"):
        events_of(log, prices="floors.csv")


def test_progress_rises_to_the_size_of_the_file(tmp_path):
    log = write(tmp_path / "log", map(flutter_max, day(1200)))
    reported = []
    events_of(log, progress=lambda done, total: reported.append(done / total))
    assert reported == sorted(reported)
    assert reported[0] < 0.1
    assert reported[-1] == 1


def test_memory_does_not_grow_with_the_log(tmp_path):
    def peak(requests):
        log = write(tmp_path / "log", [flutter_max(next(day(1)))] * requests)
        tracemalloc.start()
        for _ in EventStream(log):
            pass
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(6000) < 1.2 * peak(1500)


@pytest.mark.parametrize("stray", ["null", "Loaded an ad:", "x" * 70_000], ids=lambda stray: stray[:6])
def test_stray_text_between_objects_costs_none_of_them(tmp_path, stray):
    objects = [json.dumps(flutter_max(calls), indent=1) for calls in day(4)]
    (tmp_path / "log").write_text("[" + ",".join([*objects[:2], stray, *objects[2:], stray]) + "]\n")
    converted = wf.convert(tmp_path / "log", tmp_path / "out.jsonl")
    assert (converted.requests, converted.reading.warnings) == (4, ())
    assert converted.reading.files[0].left_out[0].places == ("event 3", "event 6")
