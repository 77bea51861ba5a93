"""A log that has been through a warehouse or a data frame says what it said before."""

from datetime import UTC, datetime
from pathlib import Path

import polars as pl
import pytest

import wfstream as wf
from tests.data.logs import samples
from tests.data.logs.prebid_samples import auction_end, bid
from tests.data.logs.samples import day, events_of, write
from wfstream.data.logs import counts
from wfstream.events import Request, Sold
from wfstream.fit import from_logs

START = 1_790_000_000_125  # milliseconds
UNITS = {
    "seconds": lambda time: time / 1000,
    "seconds with a decimal comma": lambda time: str(time / 1000).replace(".", ","),
    "microseconds": lambda time: time * 1000,
    "nanoseconds": lambda time: time * 1_000_000,
    "text": str,
    "scientific": lambda time: f"{time:.12E}",
    "ISO": lambda time: datetime.fromtimestamp(time / 1000, UTC).isoformat(),
}


def prebid(calls):
    record = auction_end({"top": {call.network: bid(call.price, 1, call.milliseconds) for call in calls}})
    record["args"] |= {"timestamp": START, "auctionEnd": START + 2500}
    return record


def with_times(value, convert):
    if isinstance(value, list):
        return [with_times(item, convert) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: convert(member)
        if key.endswith(("_ts", "timestamp", "auctionEnd"))
        else with_times(member, convert)
        for key, member in value.items()
    }


def through_polars(records):
    return pl.read_ndjson(write_log(records), infer_schema_length=None).to_dicts()


def write_log(records):
    return write(Path("log"), records)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("vendor", [samples.flutter_max, samples.android_admob, samples.bidon, prebid])
def test_dates_are_read_in_any_unit(vendor, unit):
    records = [{"timestamp": START} | vendor(calls) for calls in day(20)]
    expected = events_of(write_log(records))
    assert expected[0].t == pytest.approx(START / 1000, abs=1)
    assert events_of(write_log(with_times(records, UNITS[unit]))) == expected


@pytest.mark.parametrize("vendor", [samples.bidon, prebid])
def test_a_vendors_time_that_cannot_be_read_is_named(vendor):
    with pytest.raises(wf.InputError, match=r"line 1.*neither a number nor an ISO time"):
        events_of(write_log(with_times([vendor(next(day(1)))], lambda _: "21/09/2026 14:13")))


def test_the_apps_date_is_found_among_other_times_and_one_that_cannot_be_read_is_noted():
    load = samples.flutter_max(next(day(1)))
    assert events_of(write_log([load | {"t": "load", "time": 930, "ts": START}]))[0].t == START / 1000
    notes = wf.replay_log(write_log([load | {"timestamp": "Monday"}])).reading.notes
    assert "A time that is neither a number nor an ISO time was not used (timestamp)." in notes


def test_an_auction_without_a_time_takes_the_sites():
    auction = prebid(next(day(1)))
    del auction["args"]["timestamp"]
    assert events_of(write_log([{"ts": START, "body": auction}]))[0].t == START / 1000


def test_features_may_be_json_text_anywhere_in_the_record():
    load = samples.flutter_max(next(day(1)))
    assert events_of(write_log([load | {"features": '{"country": "DE"}'}]))[0].features == {"country": "DE"}


@pytest.mark.parametrize("nested_error", [False, True])
def test_admob_is_read_alike_when_each_record_has_the_others_keys_as_nulls(nested_error):
    records = []
    for number, calls in enumerate(day(40)):
        response = samples.flutter_admob_on_ios(calls) | {"responseId": str(number)}
        error = {"adUnitId": "inter", "code": 1, "domain": "com.google.admob"}
        if sale := samples.winner(calls):
            records += [response, {"responseId": str(number), "valueMicros": 1100 * sale.price}]
        else:
            records.append(error | ({"responseInfo": response} if nested_error else response))
    events = events_of(write_log(through_polars(records)))
    assert sum(type(event) is Request for event in events) == 40
    rewards = [event.reward for event in events if type(event) is Sold]
    assert rewards == pytest.approx([1.1 * sale.price for sale in map(samples.winner, day(40)) if sale])


def test_prebid_is_read_alike_when_absent_members_are_null():
    skipped = auction_end({"top": {"atlas": bid(2), "beacon": None}}, skipped="random")["args"]
    del skipped["bidderRequests"][0]["bids"][0]["floorData"]["skippedReason"], skipped["noBids"]
    expected = events_of(write_log([skipped]))
    skipped["bidderRequests"][0]["bids"][0]["floorData"]["skippedReason"] = None
    skipped["bidsReceived"][0]["floorData"] = {"cpmAfterAdjustments": None}
    assert events_of(write_log([skipped | {"eventType": None, "args": None, "noBids": None}])) == expected
    assert (expected[0].group, expected[-1].reward) == ("skipped", 2)


def test_todays_waterfall_is_the_latest_by_date_in_a_log_that_is_sorted_newest_first(monkeypatch):
    monkeypatch.setattr(counts, "_RECENT_REQUESTS", 50)
    today = (("beacon", 9.0), ("atlas", 3.0))
    loads = enumerate([*day(200), *day(100, lines=today)])
    records = [samples.flutter_max(calls) | {"timestamp": START + 60_000 * at} for at, calls in loads]
    log = write_log(reversed(records))
    assert wf.fit_scenario(log).scenario.current_waterfall("inter") == tuple(wf.Line(*line) for line in today)
    assert "goes back in time" in wf.learn(log, learner="ucb-greedy").assumptions[0]
    assert not wf.learn(write_log(records), learner="ucb-greedy").assumptions


def test_devices_whose_clocks_are_ahead_do_not_decide_todays_waterfall(monkeypatch):
    monkeypatch.setattr(counts, "_RECENT_REQUESTS", 20)
    records = [
        samples.flutter_max(calls) | {"timestamp": START + 60_000 * at + (0 if at % 10 else 10**10)}
        for at, calls in enumerate([*day(300), *day(40, lines=(("atlas", 3.0),))])
    ]
    assert wf.fit_scenario(write_log(records)).scenario.current_waterfall("inter") == (wf.Line("atlas", 3),)


def test_todays_floor_is_the_latest_by_date(monkeypatch):
    monkeypatch.setattr(from_logs, "_RECENT_AUCTIONS", 20)
    records = [
        auction_end({"top": {"atlas": bid(3 + second / 100, 1 if second < 60 else 2)}}, second=second)
        for second in reversed(range(90))
    ]
    assert wf.fit_scenario(write_log(records)).scenario.current_waterfall("top") == (wf.Line("atlas", 2),)
