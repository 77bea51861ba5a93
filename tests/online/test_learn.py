import json
import signal
import subprocess
from pathlib import Path

import msgspec
import pytest

import wfstream as wf
from tests.markets import exponential, market, network

SCENARIO = market(
    {"a": network(latency=exponential(0.2)), "b": network(), "x": network(role="bidder", bid_rate=0.3)},
    slots={"top": {}, "side": {}},
    traffic={"rate": 30, "patience": exponential(2)},
    publisher={"offer_timeout": 0.4, "max_lines_per_buyer": 2},
    requests=400,
)


def write(name, events):
    """Write events as JSON Lines, and return the file's name."""
    Path(name).write_text("".join(json.dumps(event) + "\n" for event in events))
    return name


def calls_only(events):
    """Cut a log down to what a publisher might write: only calls, with a slot on each, and text ids."""
    slots = {event["request"]: event["slot"] for event in events if event["event"] == "request"}
    calls = [event for event in events if event["event"] in ("offer", "accept", "reject", "timeout")]
    return [event | {"slot": slots[event["request"]], "request": f"r{event['request']}"} for event in calls]


def learner_state(path):
    return json.loads(Path(path).read_text())["state"]


@pytest.fixture(scope="module")
def events():
    return msgspec.to_builtins(list(wf.stream(SCENARIO, "ucb-greedy")))


@pytest.mark.parametrize("learner", ["ucb-greedy", "thompson"])
def test_learning_from_a_log_equals_learning_in_the_run(cli, learner):
    wf.run(SCENARIO, learner, log="a.jsonl.zst", state="live.json")
    assert cli("learn", "a.jsonl.zst", "-l", learner, "--state", "learned.json").status == 0
    assert learner_state("learned.json") == learner_state("live.json")


@pytest.mark.parametrize("learner", ["ucb-greedy", "thompson"])
@pytest.mark.parametrize("cut", [9, 701])
@pytest.mark.parametrize("form", ["log", "calls", "calls and scenario"])
def test_two_halves_equal_the_whole(cli, events, learner, cut, form):
    wf.save_scenario(SCENARIO, "s.toml")
    events = events if form == "log" else calls_only(events)
    options = ["-l", learner, "--json"]
    if form == "calls and scenario":
        options += ["--scenario", "s.toml"]
    whole = cli("learn", write("whole.jsonl", events), "--state", "whole.json", *options)
    cli("learn", write("first.jsonl", events[:cut]), "--state", "halves.json", *options)
    halves = cli("learn", write("second.jsonl", events[cut:]), "--state", "halves.json", "--json")
    assert (whole.status, set(whole.json["slots"])) == (0, {"top", "side"})
    assert halves.json == whole.json
    assert learner_state("halves.json") == learner_state("whole.json")


def test_the_setting_comes_from_the_offers_seen(cli):
    calls = [
        {"event": kind, "request": request, "buyer": "a", "price": price}
        for request, price in enumerate([2, 5, 9] * 300)
        for kind in ("offer", "accept" if price <= 5 else "reject")
    ]
    result = cli("learn", write("a.jsonl", calls), "--json")
    slot = result.json["slots"]["default"]
    assert (slot["waterfall"], slot["untried"]) == ([{"buyer": "a", "price": 5.0}], [])
    assert slot["lift"] == pytest.approx(5 / (7 / 3) - 1, abs=0.03)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"buyer": "hihg"}, "line 2: the scenario has no buyer 'hihg'. Did you mean 'high'?"),
        ({"slot": "top"}, "line 2: the slot 'top' is not in the scenario"),
        ({"price": -1}, "a price as a number"),
        ({"t": -5}, "no time in seconds"),
        ({"request": None}, "it has no request"),
        ({"event": "accepted"}, "'accepted'"),
    ],
)
def test_a_bad_event_is_named_and_no_state_is_written(cli, event, message):
    good = {"event": "offer", "request": 0, "buyer": "high", "price": 0.5}
    log = write("a.jsonl", [good, good | {"request": 1} | event])
    result = cli("learn", log, "--scenario", "synthetic", "--state", "s.json")
    assert result.status == 2
    assert message in result.err
    assert not Path("s.json").exists()


def test_a_missing_scenario_is_asked_for_as_the_caller_would_give_it(cli):
    log = write("a.jsonl", [{"event": "accept", "request": 0, "buyer": "a", "price": 1}])
    assert "Give one with --scenario." in cli("learn", log, "-l", "fixed").err
    with pytest.raises(wf.InputError, match="Give one with scenario="):
        wf.learn(log, learner="fixed")


def test_prices_off_the_grid_get_a_warning(cli):
    call = {"event": "reject", "request": 0, "buyer": "high", "price": 0.55}
    assert "off the grid: 1 of them" in cli("learn", write("a.jsonl", [call]), "--scenario", "synthetic").err


@pytest.mark.parametrize("source", ["-", "a.jsonl"])
def test_follow_prints_each_new_waterfall_and_saves_on_ctrl_c(spawn, tmp_path, source):
    with (tmp_path / "a.jsonl").open("w") as file:
        arguments = ("learn", source, "--follow", "--json", "-l", "ucb-greedy", "--state", "s.json")
        process = spawn("-m", "wfstream", *arguments, stdin=subprocess.PIPE)
        sink = process.stdin if source == "-" else file
        advised_prices = []
        for request, price in enumerate([1, 2]):
            accept = {"event": "accept", "request": request, "buyer": "a", "price": price}
            print(json.dumps(accept), file=sink, flush=True)
            advice = json.loads(process.stdout.readline())
            advised_prices.append(advice["slots"]["default"]["waterfall"][0]["price"])
        process.send_signal(signal.SIGINT)
        assert (process.wait(), advised_prices) == (130, [1, 2])
    (tmp_path / "none.jsonl").touch()
    assert wf.learn(tmp_path / "none.jsonl", state=tmp_path / "s.json").requests == 2


def test_an_answer_after_its_timeout_or_after_the_sale_is_late(cli):
    steps = [
        ("offer", "a"),
        ("timeout", "a"),
        ("offer", "b"),
        ("accept", "a"),
        ("accept", "b"),
        ("accept", "a"),
    ]
    calls = [
        {"event": kind, "request": n, "buyer": buyer, "price": 1} for n in range(5) for kind, buyer in steps
    ]
    result = cli("learn", write("a.jsonl", calls), "-l", "ucb-greedy", "--json").json
    assert (result["requests"], result["answers"]) == (5, 10)


def test_numbers_as_names_and_iso_times_are_read_and_untried_lines_are_marked(cli):
    wf.save_scenario(market({"1458": network()}, slots={"7": {}}), "s.toml")
    call = {
        "event": "reject",
        "t": "2025-03-01T10:00:00Z",
        "request": 0,
        "slot": 7,
        "buyer": 1458,
        "price": 0.5,
    }
    result = cli("learn", write("a.jsonl", [call]), "--scenario", "s.toml", "-l", "ucb-greedy", "--json").json
    lines = [{"buyer": "1458", "price": 0.1}]
    assert (result["slots"]["7"]["waterfall"], result["slots"]["7"]["untried"]) == (lines, lines)
