"""Real processes, stopped in the ways that real ones are."""

import json
import resource
import signal
import time
from pathlib import Path

import pytest

import wfstream as wf

ENDLESS = ("-m", "wfstream", "run", "synthetic", "--requests", 10**11, "--json")
SLOW = """
import pathlib, time
from wfstream import Learner, Line

class Slow(Learner):
    def propose(self, request):
        time.sleep(0.05)
        if request.request == 30:
            pathlib.Path("reached").touch()
            time.sleep(600)
        return [Line("high", 0.5)]
"""


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("the process never got that far")


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_leaves_a_whole_log_a_summary_and_a_state(spawn, tmp_path, sent):
    log, slow = tmp_path / "a.jsonl", {"latency": {"kind": "exponential", "mean": 1}}
    wf.save_scenario(
        wf.load_scenario("synthetic").replace(traffic={"rate": 50}, networks={"high": slow}),
        tmp_path / "synthetic",
    )
    process = spawn(*ENDLESS, "-l", "ucb-greedy", "--log", log, "--state", "state.json")
    wait_until(lambda: log.exists() and log.stat().st_size > 100_000)
    process.send_signal(sent)
    summary = json.loads(process.communicate()[0])
    replayed = wf.replay_log(log, verify=True)
    assert (process.returncode, summary["interrupted"], replayed.complete, replayed.verified) == (
        130,
        True,
        True,
        True,
    )
    assert replayed.revenue == summary["revenue"] > 0
    assert json.loads((tmp_path / "state.json").read_text())["state"]["memory"]["clock"] == [
        summary["requests"]
    ]


def test_ctrl_c_ends_a_compiled_run_with_its_summary_so_far():
    def press(done, total):
        if done:
            signal.raise_signal(signal.SIGINT)

    result = wf.run("synthetic", "ucb-greedy", requests=10**11, engine="compiled", progress=press)
    assert result.interrupted
    assert (
        result.revenue
        == wf.run("synthetic", "ucb-greedy", requests=result.requests, engine="compiled").revenue
    )


@pytest.mark.parametrize("name", ["a.jsonl", "a.jsonl.gz", "a.jsonl.zst"])
def test_a_kill_costs_at_most_a_second_of_work(spawn, cli, name):
    Path("slow.py").write_text(SLOW)
    process = spawn(*ENDLESS, "-l", "slow.py:Slow", "--log", name)
    wait_until(Path("reached").exists)
    process.kill()
    result = cli("replay", name, "--json")
    assert (result.status, result.json["complete"], "incomplete" in result.err) == (0, False, True)
    assert result.json["requests"] >= 30 - 20


@pytest.mark.parametrize("name", ["a.jsonl", "a.jsonl.gz", "a.jsonl.zst"])
def test_a_full_disk_gets_one_error_and_the_log_replays(cli, name):
    wf.run("synthetic", "ucb-greedy", requests=100)  # compiles while files can still grow
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
    try:
        with pytest.raises(wf.InputError, match=f"{name}: cannot be written"):
            wf.run("synthetic", "ucb-greedy", log=name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    replayed = wf.replay_log(name)
    assert (replayed.complete, replayed.requests > 100) == (False, True)


def test_runs_started_in_the_same_second_get_different_logs(cli, monkeypatch):
    monkeypatch.setattr("time.strftime", lambda _: "-now")
    scenario = wf.load_scenario("synthetic").replace(name="../../a b", requests=5, learner="ucb-greedy")
    logs = [Path(wf.run(scenario, log=True).log) for _ in range(2)]
    assert logs == [Path("logs/a-b-now.jsonl.zst"), Path("logs/a-b-now-2.jsonl.zst")]


@pytest.mark.parametrize(("flag", "name"), [("--log", "a.jsonl"), ("--report", "a.html")])
def test_only_force_replaces_a_file(cli, flag, name):
    Path(name).write_text("precious")
    command = ("run", "synthetic", "-l", "ucb-greedy", "--requests", 50, flag, name)
    assert (cli(*command).status, Path(name).read_text(), Path("logs").exists()) == (2, "precious", False)
    assert cli(*command, "--force").status == 0
    assert Path(name).read_text() != "precious"


def test_not_even_force_writes_a_report_over_its_log(cli):
    cli("run", "synthetic", "-l", "ucb-greedy", "--requests", 50, "--log", "a.jsonl")
    Path("b.html").hardlink_to("a.jsonl")
    assert [
        cli("replay", "a.jsonl", "--report", name, "--force").status for name in ("a.jsonl", "b.html")
    ] == [2, 2]
    assert wf.replay_log("a.jsonl").complete


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_closed_pipe_ends_quietly(spawn, flags):
    process = spawn("-m", "wfstream", "list", *flags)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)
