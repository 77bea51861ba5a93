import json
from collections import Counter
from pathlib import Path

import pytest

import wfstream as wf
from tests.data.logs.samples import Call, day, flutter_max, winner, write

LOADS = list(day(400))


@pytest.fixture
def log(tmp_path):
    return write(tmp_path / "max.jsonl", map(flutter_max, LOADS))


def test_the_summary_adds_up_the_loads(log):
    result = wf.replay_log(log)
    sold = [calls for calls in LOADS if winner(calls)]
    assert (result.requests, result.sold) == (400, len(sold))
    assert result.revenue == pytest.approx(sum(winner(calls).price for calls in sold) / 1000)
    waits = [sum(call.milliseconds for call in calls) / 1000 for calls in sold]
    assert result.mean_time_to_fill == pytest.approx(sum(waits) / len(waits))
    assert (result.seed, result.regret, result.optimal_reward) == (None, None, None)
    outcomes = Counter(call[:3] for calls in LOADS for call in calls)
    assert len(result.lines) == 4
    for line in result.lines:
        count = {outcome: outcomes[line.buyer, line.price, outcome] for *_, outcome in list(outcomes)}
        assert line.offers == 400 - count["uncalled"]
        assert (line.accepts, line.timeouts) == (count["filled"], count["timed out"] + count["failed"])
        assert line.failures == count["failed"]


def test_a_converted_run_has_the_figures_of_the_run(tmp_path):
    ran = wf.run("mobile-app", "fixed", requests=300, log="run.jsonl")
    wf.convert("run.jsonl", "events.jsonl")
    real = wf.replay_log("events.jsonl")
    for name in ("requests", "sold", "abandoned", "revenue", "mean_time_to_fill"):
        assert getattr(real, name) == pytest.approx(getattr(ran, name))
    for ours, theirs in zip(real.lines, ran.lines, strict=True):
        assert (ours.price, ours.offers, ours.timeouts) == (theirs.price, theirs.offers, theirs.timeouts)
        assert (ours.revenue, ours.seconds_waited) == pytest.approx((theirs.revenue, theirs.seconds_waited))


def test_one_request_shows_its_failure(cli, log):
    number = next(at for at, calls in enumerate(LOADS) if calls[0].outcome == "failed")
    assert "failed: -5205" in cli("replay", log, "--request", number).out
    assert "from 0 to 399" in cli("replay", log, "--request", 400).err


def test_a_request_shows_its_date_and_its_bidders(cli, tmp_path):
    record = flutter_max([Call("atlas", 8, "refused"), Call("gavel", 5, "filled")])
    record["waterfall"]["networkResponses"][1]["isBidding"] = True
    log = write(tmp_path / "log", [record | {"timestamp": "2026-12-01T11:00:00+01:00"}])
    shown = cli("replay", log, "--request", 0).out
    assert "at 2026-12-01 10:00:00 UTC" in shown
    assert "Bidders: gavel" in shown
    assert wf.replay_log(log).slots["inter"].last_waterfall == (wf.Line("atlas", 8),)


def test_a_request_is_found_by_its_text_id(cli, tmp_path):
    answers = [{"event": "accept", "request": id_, "buyer": id_, "price": 2} for id_ in ("a81f", "17")]
    for answer in answers:
        shown = cli("replay", write(tmp_path / "log", answers), "--request", answer["request"], "--json")
        assert [event.get("buyer") for event in shown.json["timeline"]] == [None, *[answer["buyer"]] * 3]


def test_the_page_has_the_lines_and_the_warnings_and_no_optimum(cli, log):
    log.write_text(log.read_text() + "damaged\n" + json.dumps(flutter_max(LOADS[0])))
    shown = cli("replay", log, "--report", "page.html")
    page = Path("page.html").read_text("utf-8")
    assert "line 401" in shown.err
    for text in (page, shown.out):
        assert "beacon" in text
        assert "line 401" in text
        assert "Optimum" not in text
        assert "secret" not in text


@pytest.mark.parametrize(
    ("flags", "reason", "command"),
    [
        (["--verify"], "no scenario and seed", "wfstream run market.toml"),
        (["-l", "kl-ucb"], "at other prices", "wfstream compare market.toml -l fixed -l kl-ucb"),
    ],
)
def test_simulating_is_refused_with_the_commands_that_answer(cli, log, flags, reason, command):
    shown = cli("replay", log, *flags)
    assert shown.status == 2
    assert reason in shown.err
    assert f"`wfstream fit {log} -o market.toml`, then `{command}`" in shown.err
