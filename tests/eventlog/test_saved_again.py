import bz2
import gzip
import io
import json
import lzma
from pathlib import Path

import msgspec
import pandas as pd
import polars as pl
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

import wfstream as wf
from tests.strategies import scenarios_with_waterfall
from wfstream.eventlog.external import EXTERNAL_DECODER
from wfstream.eventlog.reflow import Reflow


def parsed(data):
    return [json.loads(line) for line in data.splitlines()]


def as_lines(events):
    return "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in events).encode()


def frame(data):
    return pd.read_json(io.BytesIO(data), lines=True)


SAVERS = {
    "cr": lambda data: data.replace(b"\n", b"\r"),
    "array": lambda data: json.dumps(parsed(data)).encode(),
    "indented": lambda data: json.dumps(parsed(data), indent=1).encode("utf-16"),
    "wrapped": lambda data: json.dumps({"events": parsed(data)}).encode(),
    "jq": lambda data: "\n".join(json.dumps(event, indent=2) for event in parsed(data)).encode(),
    "pandas": lambda data: frame(data).to_json(orient="records", lines=True).encode(),
    "nan": lambda data: as_lines(pd.DataFrame(parsed(data)).to_dict("records")),
    "polars": lambda data: pl.read_ndjson(data, infer_schema_length=None).write_ndjson().encode(),
    "pzstd": lambda data: b"\x50\x2a\x4d\x18\x04\0\0\0abcd" + zstandard.compress(data),
    "padded gzip": lambda data: gzip.compress(data) + bytes(512),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
}


def calls(buyer="café", **extra):
    return [
        {"event": kind, "request": request, "buyer": buyer, "price": 2} | extra
        for request, answer in enumerate(["accept", "reject", "timeout"])
        for kind in ("offer", answer)
    ]


def learned(data, **options):
    Path("calls.jsonl").write_bytes(data)
    return wf.learn("calls.jsonl", **{"learner": "ucb-greedy"} | options)


@pytest.mark.parametrize("form", SAVERS)
def test_a_log_that_was_saved_again_replays_verifies_and_teaches(form):
    ran = wf.run("lifelike", "fixed", requests=60, log="run.jsonl")
    data = Path("run.jsonl").read_bytes()
    again = SAVERS[form](data)
    Path("again.json").write_bytes(again)
    replayed = wf.replay_log("again.json")
    assert (replayed.complete, replayed.revenue) == (True, pytest.approx(ran.revenue))
    assert wf.replay_log("again.json", verify=True).difference is None
    # pandas keeps ten decimals of each reward, which moves the lift by as little.
    read = (lambda text: round(float(text), 8)) if form == "pandas" else float
    after, before = (
        json.loads(msgspec.json.encode(learned(each)), parse_float=read) for each in (again, data)
    )
    assert after == before


def test_an_array_may_be_split_anywhere():
    events = [{"a": '}"{\\', "b": {"c": [1]}}, {"d": "]"}]
    text = json.dumps(events, indent=1).encode()
    assert parsed(b"".join(Reflow().lines(bytes([byte]) for byte in text))) == events


@pytest.mark.parametrize("value", ["sdk", 2.5, [1], {"a": {"b": 1}}, True, None])
def test_extra_fields_may_have_any_name_and_type(value):
    names = ["format", "scenario", "seed", "via", "waterfall", "features", "reward", "accepted"]
    result = learned(as_lines(calls(**dict.fromkeys(names, value))))
    assert (result.requests, result.answers) == (3, 3)


@pytest.mark.parametrize("order", [[0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5], [0, 1, 2, 3, 4, 5] * 2])
def test_events_that_are_delivered_twice_count_once(order):
    events = [event | {"t": 1 + at} for at, event in enumerate(calls())]
    result = learned(as_lines(events[at] for at in order))
    assert (result.requests, result.answers) == (3, 3)
    assert "were left out" in result.assumptions[0]


@pytest.mark.parametrize("scenario", [None, "synthetic"])
@pytest.mark.parametrize(("start", "answers"), [(None, 6), (5, 6), (1_800_000_000, 3)])
def test_a_later_file_may_use_the_same_ids_unless_dates_show_a_repeat(start, answers, scenario):
    events = [event | {"t": start and start + at} for at, event in enumerate(calls("high"))]
    learned(as_lines(events), scenario=scenario, state="state.json")
    assert learned(as_lines(events), state="state.json").answers == answers


def test_an_offer_ends_once():
    events = calls()
    assert learned(as_lines([*events, events[3] | {"event": "timeout"}])).answers == 3


def test_a_code_page_is_read_and_named():
    result = learned(as_lines(calls()).decode().encode("cp1252"))
    assert result.slots["default"].waterfall == (wf.Line("café", 2),)
    assert "cp1252" in result.assumptions[0]


def test_stray_spaces_make_no_new_name():
    events = [*calls("a b")[:2], *calls("a\xa0b ")[2:]]
    assert learned(as_lines(events)).slots["default"].waterfall == (wf.Line("a b", 2),)
    events = [*calls("café")[:2], *calls("cafe\u0301")[2:]]
    assert learned(as_lines(events)).slots["default"].waterfall == (wf.Line("café", 2),)
    assert learned(as_lines(calls("high\xa0")), scenario="synthetic").answers == 3


@pytest.mark.parametrize("t", [1_800_000_000_500, 1_800_000_000_500_000_000, "2027-01-15 08:00:00.500"])
def test_dates_from_data_frames_become_seconds(t):
    assert EXTERNAL_DECODER.decode(as_lines(calls(t=t)[:1])).t == 1_800_000_000.5


def test_features_reach_the_learner_and_its_setting():
    features = {"country": "fr", "age": 3, "new": True, "os": None}
    seen = []

    class Watcher(wf.Learner):
        def propose(self, request):
            seen.extend([self.setting.features, request.features])
            return ()

    learned(as_lines(calls(features=features)), learner=Watcher)
    assert seen[:2] == [{"age": None, "country": ("fr",), "new": None}, features]


def test_another_kind_of_file_is_named(cli):
    wf.save_scenario(wf.load_scenario("synthetic"), "s.toml")
    assert "it is a scenario" in cli("replay", "s.toml").err
    assert "it is a scenario" in cli("learn", "s.toml").err


def test_a_payment_may_be_above_the_price_but_must_add_up(cli):
    wf.run("lifelike", "fixed", requests=60, log="run.jsonl")
    events = parsed(Path("run.jsonl").read_bytes())
    sale = next(event for event in events if event["event"] == "sold" and event["reward"] > event["price"])
    assert wf.replay_log("run.jsonl").complete
    for reward, message in [(sale["reward"] + 0.01, "revenue"), (-1, "negative")]:
        damaged = (each | {"reward": reward} if each is sale else each for each in events)
        Path("bad.jsonl").write_bytes(as_lines(damaged))
        assert message in cli("replay", "bad.jsonl").err


def test_floors_are_shown_and_audited(cli):
    bidder = wf.load_scenario("lifelike").bidders[0]
    wf.run("lifelike", f"fixed:lines={bidder}@0.01", requests=60, log="run.jsonl")
    shown = cli("replay", "run.jsonl", "--request", "0").out
    assert f"Floors: {bidder} @ 0.01" in shown
    assert "Features: " in shown
    events = parsed(Path("run.jsonl").read_bytes())
    bid = next(event for event in events if event["event"] == "bid" and event["buyer"] == bidder)
    for change, message in [
        ({"price": 0.005}, "under the bidder's floor"),
        ({"event": "offer"}, "no offers"),
    ]:
        Path("bad.jsonl").write_bytes(as_lines(each | change if each is bid else each for each in events))
        assert message in cli("replay", "bad.jsonl").err


@settings(max_examples=40, deadline=None, derandomize=True)
@given(scenarios_with_waterfall(requests=40), st.sampled_from([None, 0.05]))
def test_logs_of_random_markets_replay_and_verify(tmp_path_factory, scenario, budget):
    replace = msgspec.structs.replace
    scenario = replace(
        scenario, networks={name: replace(each, budget=budget) for name, each in scenario.networks.items()}
    )

    for name in ("a.jsonl", "a.jsonl.zst"):
        log = tmp_path_factory.mktemp("logs") / name
        ran = wf.run(scenario, "fixed", log=log)
        replayed = wf.replay_log(log)
        assert (replayed.requests, replayed.sold, replayed.revenue) == (40, ran.sold, ran.revenue)
        assert wf.replay_log(log, verify=True).verified
        assert wf.learn(log, learner="fixed").requests == 40
