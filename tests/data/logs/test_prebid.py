import json
from collections import Counter

import pytest

import wfstream as wf
from tests.data.logs.prebid_samples import auction_end, bid
from tests.data.logs.samples import events_of, write
from wfstream.data.logs import prebid
from wfstream.data.logs.stream import EventStream
from wfstream.events import Bid, Reject, Request, Sold, Timeout, Unsold
from wfstream.waterfall import Line

START = 1_790_000_000.0


@pytest.fixture
def read(tmp_path):
    return lambda *records: events_of(write(tmp_path / "log", records))


def floors_of(events):
    return [{line.price for line in event.waterfall} for event in events if isinstance(event, Request)]


def test_a_bid_a_low_bid_no_bid_and_a_timeout_stay_apart(read):
    answers = {"atlas": bid(2.4, 1, 180), "beacon": bid(0.6, 1, 90), "cobalt": None, "delta": "timeout"}
    assert read(auction_end({"top": answers})) == [
        Request(START, 0, "top", tuple(Line(name, 1.0) for name in answers), {}, tuple(answers), "today"),
        Reject(START + 0.09, 0, "beacon", 1.0, bid=0.6),
        Bid(START + 0.18, 0, "atlas", 2.4),
        Timeout(START + 1, 0, "delta", 1.0),
        Sold(START + 1, 0, "atlas", 2.4, 2.4),
    ]


def test_each_ad_unit_is_a_request_with_its_own_floor(read):
    events = read(auction_end({"top": {"atlas": bid(2, 1.5)}, "side": {"atlas": bid(0.2, 0.5)}}))
    assert floors_of(events) == [{1.5}, {0.5}]
    assert [type(event) for event in events] == [Request, Bid, Sold, Request, Reject, Unsold]


@pytest.mark.parametrize(("reason", "group"), [("random", "skipped"), ("not_found", None)])
def test_only_floors_skipped_at_random_are_a_control_group(read, reason, group):
    request, *_ = read(auction_end({"top": {"atlas": bid(0.2)}}, skipped=reason))
    assert (request.group, request.waterfall) == (group, (Line("atlas", 0),))


def test_an_auction_without_bids_takes_the_floor_of_its_model_group_even_from_later(read):
    events = read(
        auction_end({"top": {"atlas": None}}, model="high"),
        auction_end({"top": {"atlas": bid(2, 1)}}, model="low"),
        auction_end({"top": {"atlas": bid(4, 3)}}, model="high"),
        auction_end({"top": {"atlas": None}}, model="low"),
    )
    assert floors_of(events) == [{3}, {1}, {3}, {1}]


def test_requests_do_not_wait_for_a_floor_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(prebid, "_MOST_HELD", 2)
    records = [auction_end({"top": {"atlas": None}}) for _ in range(3)]
    stream = EventStream(write(tmp_path / "log", [*records, auction_end({"top": {"atlas": bid(2, 1)}})]))
    assert floors_of(event for batch in stream for event in batch) == [{0}, {1}, {1}, {1}]
    assert "no bid ever shows" in stream.reading.notes[0]


def test_a_stated_floor_serves_until_a_bid_shows_what_it_was_before_adjustment(read):
    records = [auction_end({"top": {"atlas": answer}})["args"] for answer in (None, bid(2, 1), None)]
    for record in records:
        record["bidderRequests"][0]["bids"][0]["floor"] = 1.25
    assert floors_of(read(*records)) == [{1.25}, {1}, {1}]


def test_the_price_is_the_one_that_was_compared_with_the_floor(read):
    low = bid(0.9, 1) | {"cpm": 1.2}
    old_style = bid(0.7, 1) | {"cpm": 0, "status": "bidRejected", "rejectionReason": None}
    _, first, second, _ = read(auction_end({"top": {"atlas": low, "beacon": old_style}}))
    assert (first.bid, second.bid) == (0.9, 0.7)


def test_a_failed_call_and_an_invalid_bid_are_failures_and_no_refusals(read):
    invalid = bid(2, 1) | {"rejectionReason": "Bid has missing or invalid properties"}
    end = auction_end({"top": {"atlas": None, "beacon": invalid}})
    error = {"error": {"status": 503}, "bidderRequest": end["args"]["bidderRequests"][0]}
    events = read({"eventType": "bidderError", "args": error}, end)
    assert [event.error for event in events[1:-1]] == ["HTTP 503", "Bid has missing or invalid properties"]
    assert isinstance(events[-1], Unsold)


def test_the_best_of_a_bidders_bids_counts(read):
    end = auction_end({"top": {"atlas": bid(2, 1)}})
    [first] = end["args"]["bidsReceived"]
    end["args"]["bidsReceived"].append(first | bid(3, 1))
    end["args"]["bidsRejected"].append(first | bid(0.5, 1))
    assert [event.price for event in read(end)[1:]] == [3, 3]


def test_dumps_that_overlap_count_each_auction_once(tmp_path):
    first, second = (auction_end({"top": {"atlas": bid(price, 1)}}) for price in (2, 3))
    path = tmp_path / "dumps.json"
    path.write_text(f"{json.dumps([first])}\n{json.dumps([first, second])}\n")
    assert [event.price for event in events_of(path) if isinstance(event, Sold)] == [2, 3]


@pytest.mark.parametrize("damage", [{"bidderRequests": 5}, {"bidsReceived": [7]}, {"auctionId": []}])
def test_a_damaged_auction_is_named_and_the_rest_are_read(tmp_path, damage):
    good, bad = (auction_end({"top": {"atlas": bid(2, 1)}}) for _ in range(2))
    bad["args"] |= damage
    stream = EventStream(write(tmp_path / "log", [bad, good]))
    assert floors_of(event for batch in stream for event in batch) == [{1}]
    [left_out] = stream.reading.files[0].left_out
    assert (left_out.places, left_out.suspect) == (("line 1",), True)


def test_floors_and_bids_in_two_currencies_are_refused(read):
    in_euros = auction_end({"top": {"atlas": bid(2) | {"currency": "EUR"}}}, skipped="random")
    with pytest.raises(wf.InputError, match=r"line 2: mixed currencies.*adServerCurrency"):
        read(auction_end({"top": {"atlas": bid(2, 1)}}), in_euros)


def test_the_real_recording_gives_its_known_counts_and_nothing_about_the_visitor(shared_data, tmp_path):
    recording = shared_data / "prebid" / "events.json.gz"
    events = events_of(recording)
    kinds = Counter(type(event) for event in events)
    assert (kinds[Request], kinds[Bid], kinds[Reject], kinds[Timeout]) == (80, 138, 12, 14)
    requests = [event for event in events if isinstance(event, Request)]
    assert Counter(
        (each.slot, each.group, *{line.price for line in each.waterfall}) for each in requests
    ) == {
        ("top", "skipped", 0): 15,
        ("side", "skipped", 0): 15,
        ("top", "today", 1.5): 25,
        ("side", "today", 0.5): 25,
    }
    wf.convert(recording, tmp_path / "events.jsonl")
    text = (tmp_path / "events.jsonl").read_text()
    assert not any(word in text for word in ("Mozilla", "Linux", "127.0.0.1"))


def test_replay_shows_floors_as_floors_and_not_as_lines(cli, tmp_path):
    log = write(tmp_path / "log", [auction_end({"top": {"atlas": bid(2, 1.5)}})])
    assert ["Floor", "atlas", "@", "1.5"] in map(str.split, cli("replay", log).out.splitlines())


@pytest.mark.parametrize("reason", [None, "Bid does not meet price\xa0floor"])
def test_a_rejected_bid_is_no_sale_however_its_reason_was_saved(read, reason):
    auction = auction_end({"top": {"atlas": bid(0.6, 1)}})
    auction["args"]["bidsRejected"][0]["rejectionReason"] = reason
    assert read(auction)[1:] == [Reject(START + 0.1, 0, "atlas", 1.0, bid=0.6), Unsold(START + 1, 0)]
