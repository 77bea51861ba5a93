from collections import Counter

import pytest

import wfstream as wf
from tests.data.logs import samples
from tests.data.logs.samples import FORMATS, Call, day, events_of, write
from wfstream.data.logs.fields import amount
from wfstream.events import Abandoned, Accept, Bid, Offer, Reject, Request, Sold, Timeout, Unsold
from wfstream.waterfall import Line

CALLS = [
    Call("beacon", 20, "refused", 300),
    Call("delta", 15, "timed out", 2000),
    Call("echo", 10, "failed", 20),
    Call("atlas", 8, "filled", 500),
    Call("cobalt", 2, "uncalled"),
]


@pytest.fixture
def read(tmp_path):
    return lambda *records, **options: events_of(write(tmp_path / "log", records), **options)


def entries(record):
    return record["waterfall"]["networkResponses"]


def story(events):
    return [
        (type(event), getattr(event, "buyer", None), getattr(event, "price", None)) for event in events[1:]
    ]


@pytest.mark.parametrize("vendor", FORMATS)
def test_each_format_keeps_the_four_outcomes_apart(read, vendor):
    request, *events = read(vendor(CALLS))
    assert request.slot == "inter"
    assert request.waterfall == tuple(Line(call.network, call.price) for call in CALLS)
    kinds = [Offer, Reject, Offer, Timeout, Offer, Timeout, Offer, Accept, Sold]
    assert list(map(type, events)) == kinds
    assert [event.t - request.t for event in events[1::2]] == pytest.approx([0.3, 2.3, 2.32, 2.82], abs=1e-5)
    has_timeout_code = vendor is not samples.android_admob
    assert (events[3].error is None) == has_timeout_code
    assert events[5].error
    assert (events[-1].buyer, events[-1].price, events[-1].reward) == ("atlas", 8, 8)


@pytest.mark.parametrize("vendor", FORMATS)
def test_a_load_error_is_an_unsold_request(read, vendor):
    assert list(map(type, read(vendor(CALLS[:1])))) == [Request, Offer, Reject, Unsold]


@pytest.mark.parametrize("vendor", FORMATS)
def test_a_converted_log_has_the_same_events_and_nothing_personal(tmp_path, vendor):
    loads = list(day(300))
    log = write(tmp_path / "log", map(vendor, loads))
    converted = wf.convert(log, tmp_path / "out.jsonl")
    assert events_of(tmp_path / "out.jsonl") == events_of(log)
    assert "secret" not in (tmp_path / "out.jsonl").read_text() + repr(converted)
    drawn = Counter(call.outcome for calls in loads for call in calls)
    outcomes = converted.outcomes
    assert (outcomes["accepted"], outcomes["refused"]) == (drawn["filled"], drawn["refused"])
    assert outcomes["timed_out"] + outcomes["failed"] == drawn["timed out"] + drawn["failed"]
    assert outcomes["not_called"] == drawn["uncalled"]


def test_an_unknown_code_is_a_failure_that_is_counted_and_shown(tmp_path):
    record = samples.flutter_max(CALLS)
    entries(record)[0]["error"]["code"] = -1001  # a timeout of the whole load, and not of a line
    converted = wf.convert(write(tmp_path / "log", [record] * 3), tmp_path / "out.jsonl")
    assert converted.unknown_errors == {"-1001": 3}
    assert converted.errors == {"-1001": 3, "-5205": 3}
    assert converted.outcomes["refused"] == 0
    assert "'-1001' in 3 calls" in converted.reading.warnings[-1]


def test_max_names_a_custom_network_in_its_credentials(read):
    record = samples.flutter_max(CALLS[:1])
    entries(record)[0]["credentials"]["custom_network_name"] = "Mine"
    assert read(record)[0].waterfall == (Line("Mine", 20),)


def test_a_max_bidder_bids_its_revenue_under_a_name_of_its_own(read):
    record = samples.flutter_max([Call("atlas", 8, "refused", 100), Call("atlas", 0, "filled", 200)])
    entries(record)[1].update(isBidding=True, credentials={"placement_id": "x"})
    events = read(record | {"revenue": 0.0052})
    assert events[0].bidders == ("atlas (bidding)",)
    assert story(events) == [
        (Bid, "atlas (bidding)", 5.2),
        (Offer, "atlas", 8),
        (Reject, "atlas", 8),
        (Sold, "atlas (bidding)", 5.2),
    ]


def test_waterfalls_of_one_ad_unit_are_slots_and_a_test_is_a_group(read):
    home, abroad = samples.flutter_max(CALLS), samples.flutter_max(CALLS[1:])
    abroad["waterfall"].update(name="Total", testName="Trial")
    requests = [event for event in read(home, abroad) if type(event) is Request]
    assert [(each.slot, each.group) for each in requests] == [
        ("inter / Default", None),
        ("inter / Total", "Trial"),
    ]


def test_two_lines_at_one_price_are_one_call(read):
    record = samples.flutter_max([Call("atlas", 8, "refused", 100), Call("atlas", 8, "filled", 200)])
    entries(record)[1]["credentials"]["placement_id"] = "again_$8"
    assert [(type(event), event.t) for event in read(record)[1:]] == [(Offer, 0), (Accept, 0.3), (Sold, 0.3)]


class TestFloors:
    @pytest.fixture
    def record(self):
        record = samples.flutter_max([Call("beacon", 20, "refused"), Call("atlas", 8, "filled")])
        for entry, name in zip(entries(record), ["high", "low"], strict=True):
            entry["credentials"]["placement_id"] = name
        return record

    def test_a_table_gives_them(self, read, record, tmp_path):
        (tmp_path / "floors.csv").write_text("line,price\nhigh,15\nlow,7\n")
        events = read(record, prices=tmp_path / "floors.csv")
        assert events[0].waterfall == (Line("beacon", 15), Line("atlas", 7))
        assert events[-1].reward == 8

    def test_a_configuration_gives_them_and_the_bidders(self, read, record, tmp_path):
        units = {
            "beacon": {"ad_network_ad_unit_id": "high", "cpm": "15"},
            "atlas": {"ad_network_ad_unit_id": "low"},
        }
        settings = [{network: {"ad_network_ad_units": [unit]}} for network, unit in units.items()]
        configuration = write(tmp_path / "unit.json", [{"id": "inter", "ad_network_settings": settings}])
        request = read(record, prices=configuration)[0]
        assert (request.waterfall, request.bidders) == ((Line("atlas", 0), Line("beacon", 15)), ("atlas",))

    def test_a_bare_number_counts_if_the_revenue_bears_it_out(self, read, record):
        for entry, name in zip(entries(record), ["b_20", "atlas_8"], strict=True):
            entry["credentials"]["placement_id"] = name
        assert read(record)[0].waterfall == (Line("beacon", 20), Line("atlas", 8))

    def test_revenue_stands_in_and_a_line_that_never_filled_is_left_out(self, record, tmp_path):
        converted = wf.convert(write(tmp_path / "log", [record]), tmp_path / "out.jsonl")
        assert events_of(tmp_path / "out.jsonl")[0].waterfall == (Line("atlas", 8),)
        assert ["beacon high" in each for each in converted.reading.warnings] == [True, False]

    def test_a_fill_with_no_price_at_all_is_refused_and_nothing_is_written(self, record, tmp_path):
        log = write(tmp_path / "log", [record | {"revenue": -1}])
        with pytest.raises(wf.InputError, match=r"no price is known for the line 'atlas low'.*prices="):
            wf.convert(log, tmp_path / "out.jsonl")
        assert list(tmp_path.iterdir()) == [log]


@pytest.mark.parametrize(
    ("domain", "code", "message", "kind"),
    [
        (samples.ANDROID, 1, "Invalid request", Timeout),
        (samples.ANDROID, 9, "", Reject),
        (samples.ANDROID, 3, "Unable to instantiate mediation adapter class.", Timeout),
        ("com.google.admob", 3, "Server error", Timeout),
        ("com.example.beacon", 3, "Broken", Timeout),
        ("com.example.beacon", 1001, "No fill", Reject),
    ],
)
def test_admob_codes_mean_what_their_domain_says(read, domain, code, message, kind):
    record = samples.flutter_admob_on_ios([Call("beacon", 20, "refused", 0)])
    record["adapterResponses"][0]["adError"] = {"code": code, "domain": domain, "message": message}
    assert type(read(record)[2]) is kind


def test_admobs_paid_event_finds_its_load(read):
    record = samples.flutter_admob_on_ios([Call("AdMob Network", 0, "filled", 90)]) | {"responseId": "r1"}
    record["adapterResponses"][0].update(adSourceId="5450213213286189855", adSourceInstanceName="Default")
    paid = {"responseId": "r1", "valueMicros": 4200, "currencyCode": "EUR"}
    assert story(read(record, paid)) == [(Bid, "AdMob Network", 4.2), (Sold, "AdMob Network", 4.2)]


def test_a_load_that_is_logged_again_with_its_payment_counts_once(read):
    record = samples.flutter_admob_on_ios(CALLS) | {"responseId": "r1"}
    events = read(record, record | {"paid": {"valueMicros": 9000}}, record | {"responseId": "r2"})
    assert [event.reward for event in events if type(event) is Sold] == [9, 8]


class TestBidon:
    def test_times_may_have_been_exported_in_seconds(self, read):
        record = samples.bidon(CALLS)
        for each in (record["stats"]["result"], *record["stats"]["ad_units"]):
            each.update({key: value / 1000 for key, value in each.items() if key.endswith("_ts")})
        assert read(record) == read(samples.bidon(CALLS))

    def test_a_missing_price_moves_no_line(self, read):
        calls = [Call("atlas", 8, "filled", 100), Call("beacon", 5, "uncalled")]
        record = samples.bidon(calls)
        del record["stats"]["ad_units"][0]["price"]
        assert read(record, samples.bidon(calls))[0].waterfall == (Line("atlas", 8), Line("beacon", 5))

    def test_calls_go_by_their_starts_and_a_fill_above_the_floor_keeps_that_floor(self, read):
        record = samples.bidon([Call("atlas", 2, "refused", 100), Call("beacon", 5, "filled", 100)])
        record["stats"]["ad_units"].reverse()
        record["stats"]["ad_units"][0]["price"] = 6.5
        events = read(record, samples.bidon([Call("beacon", 5, "refused", 100)]))
        assert events[0].waterfall == (Line("atlas", 2), Line("beacon", 5))
        assert (events[5].price, events[5].reward) == (5, 6.5)

    def test_bidders_have_the_auctions_floor(self, read):
        record = samples.bidon([Call("atlas", 8, "filled", 100)])
        record["stats"]["auction_pricefloor"] = 1
        record["stats"]["ad_units"] += [
            {"demand_id": "gavel", "bid_type": "RTB", "status": "LOSE", "price": 5.2},
            {"demand_id": "low", "bid_type": "RTB", "status": "BELOW_PRICEFLOOR", "price": 0.4},
            {"demand_id": "quiet", "status": "NO_BID"},
            {"demand_id": "slow", "status": "BID_TIMEOUT_REACHED"},
        ]
        events = read(record)
        assert events[0].bidders == ("gavel", "low", "quiet", "slow")
        assert story(events)[:3] == [(Bid, "gavel", 5.2), (Reject, "low", 1), (Timeout, "slow", 1)]
        assert events[2].bid == 0.4

    def test_a_line_that_was_never_started_was_not_called(self, read):
        record = samples.bidon([Call("atlas", 8, "refused", 100), Call("beacon", 5, "uncalled")])
        record["stats"]["result"]["status"] = "AUCTION_CANCELLED"
        record["stats"]["ad_units"][0]["status"] = "AUCTION_CANCELLED"
        record["stats"]["ad_units"][1]["status"] = "FILL_TIMEOUT_REACHED"
        _, offer, ending = read(record)
        assert ending == Abandoned(offer.t + 0.1, 0, Line("atlas", 8))


def test_time_that_no_call_explains_comes_before_the_calls(read):
    record = samples.flutter_max([Call("atlas", 8, "filled", 500)])
    record["waterfall"]["latencyMillis"] = 700
    assert [event.t for event in read(record)] == [0, 0.2, 0.7, 0.7]


def test_a_log_without_failed_loads_is_doubted(tmp_path):
    def warnings(loads):
        log = write(tmp_path / "log", map(samples.flutter_max, loads))
        return wf.convert(log, tmp_path / "out.jsonl", force=True).reading.warnings

    assert warnings(day(200)) == ()
    assert "Log those that fail too" in warnings(filter(samples.winner, day(200)))[0]


@pytest.mark.parametrize("learner", ["ucb-greedy", "thompson"])
def test_learning_from_a_log_is_that_from_its_conversion(tmp_path, learner):
    records = list(map(samples.bidon, day(300)))
    for record in records:
        record["stats"]["auction_pricefloor"] = 2
        record["stats"]["ad_units"].append({"demand_id": "slow", "status": "BID_TIMEOUT_REACHED"})
    log = write(tmp_path / "log", records)
    wf.convert(log, tmp_path / "out.jsonl")
    learned = wf.learn(log, learner=learner)
    assert learned.requests == 300
    assert learned.slots == wf.learn(tmp_path / "out.jsonl", learner=learner).slots


def test_the_least_float_is_an_amount_of_zero():
    assert [amount(value) for value in (5e-324, "4.9E-324", 1e-9)] == [0, 0, 1e-9]
