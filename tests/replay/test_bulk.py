"""The bulk path of replay gives the run's own figures, or else leaves the log to the audit."""

import json

import msgspec
import pytest
import zstandard

import wfstream as wf
from tests.markets import exponential, market, network
from wfstream.replay.fold import RawRequest

BUSY = market(
    {"a": network(latency=exponential(0.2)), "b": network(latency=exponential(0.1))},
    [("a", 0.7), ("b", 0.5), ("a", 0.2)],
    requests=400,
    traffic={"rate": 50, "patience": exponential(1)},
    publisher={"offer_timeout": 0.3},
    slots={"top": {"weight": 1}, "side": {"weight": 2}},
)


@pytest.fixture
def no_audit(monkeypatch):
    monkeypatch.delattr("wfstream.replay.fold.Audit")


def assert_replays(ran):
    replayed = wf.replay_log(ran.log)
    assert replayed.complete
    assert (replayed.revenue, replayed.regret, replayed.lines) == (ran.revenue, ran.regret, ran.lines)


def test_a_raw_request_has_every_field_of_a_request():
    request = wf.Request(1.5, 7, "top", (wf.Line("a", 2.0),))
    raw = msgspec.json.decode(msgspec.json.encode(request), type=RawRequest)
    undecoded = {"waterfall": msgspec.Raw(b'[{"buyer":"a","price":2.0}]')}
    assert msgspec.structs.asdict(raw) == msgspec.structs.asdict(request) | undecoded


@pytest.mark.parametrize("log", ["a.jsonl.zst", "a.jsonl.gz"])
def test_a_log_of_many_chunks_needs_no_audit(log, no_audit):
    assert_replays(wf.run(BUSY, requests=4000, log=log))


@pytest.mark.parametrize("latency", [0.000003, 0.00002, 100_000.000001])
def test_times_are_read_to_the_tick(latency, no_audit):
    scenario = market({"a": network(0.1, after=latency)}, [("a", 0.5)], requests=7)
    wf.run(scenario, log="a.jsonl.zst")
    (line,) = wf.replay_log("a.jsonl.zst").lines
    assert line.seconds_waited == pytest.approx(7 * latency, rel=0, abs=1e-8)


def test_slots_whose_names_look_like_json_stay_apart(no_audit):
    names = ['a"1', 'a"2', "a\\", 'a\\"', "é[1]", "é[2]"]
    scenario = market(
        {"a": network()}, [("a", 0.5)], requests=200, slots={name: {"weight": 1} for name in names}
    )
    ran = wf.run(scenario, log="a.jsonl.zst")
    assert len(ran.lines) == len(names)
    assert_replays(ran)


def test_a_callers_context_needs_no_audit(no_audit):
    assert_replays(wf.run(BUSY, log="a.jsonl.zst", context={"team": "ads"}))


def test_too_many_unlike_lines_are_left_to_the_audit(monkeypatch):
    monkeypatch.setattr("wfstream.replay.call_scan._MOST_GROUPS", 5)
    assert_replays(wf.run(BUSY, log="a.jsonl.zst"))


@pytest.mark.parametrize(
    "order", [["event", "request", "t"], ["event", "t", "price", "request"], ["t", "event"], ["buyer"]]
)
def test_fields_in_another_order_are_left_to_the_audit(order, tmp_path):
    ran = wf.run(BUSY, log="a.jsonl")
    header, *lines = (tmp_path / "a.jsonl").read_bytes().splitlines(keepends=True)
    events = [json.loads(line) for line in lines]
    moved = [{key: event[key] for key in order if key in event} | event for event in events]
    rest = msgspec.json.Encoder().encode_lines(moved)
    (tmp_path / "b.jsonl.zst").write_bytes(zstandard.compress(header) + zstandard.compress(rest))
    assert wf.replay_log("b.jsonl.zst").lines == ran.lines


@pytest.mark.parametrize("waiting_for", [None, {"buyer": "b", "price": 0.5}])
def test_a_visitor_who_left_during_another_call_is_damage(waiting_for, tmp_path):
    scenario = market(
        {"a": network(after=2), "b": network()},
        [("a", 0.5)],
        traffic={"patience": {"kind": "fixed", "value": 1}},
    )
    wf.run(scenario, log="a.jsonl")
    log = tmp_path / "a.jsonl"
    called = '"waiting_for":{"buyer":"a","price":0.5}'
    log.write_text(log.read_text().replace(called, f'"waiting_for":{json.dumps(waiting_for)}'))
    with pytest.raises(wf.InputError, match=r"line 4.*not the one being called"):
        wf.replay_log(log)
