import json
from pathlib import Path

import pytest

import wfstream as wf
from tests.traces import fitted, random_auctions, write_bids

RUN = ("run", "synthetic", "--requests", 300, "--log", "a.jsonl", "--json")
PLUGIN = """
import pathlib
from wfstream import Learner, Line
pathlib.Path("imported").touch()

class Mine(Learner):
    def propose(self, request):
        return [Line("high", self.rng.random())]

class Other(Learner):
    def propose(self, request):
        return []
"""


def edit_first(kind, **changes):
    """Change fields of the first event of a kind in a.jsonl, and return the number of its line."""
    events = [json.loads(line) for line in Path("a.jsonl").read_text().splitlines()]
    at = next(at for at, event in enumerate(events) if event["event"] == kind)
    events[at] |= changes
    Path("a.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    return at + 1


def test_replay_simulates_nothing(cli, monkeypatch):
    ran = cli(*RUN, "-l", "ucb-greedy").json
    monkeypatch.delattr("simpy.Environment")
    assert ran.items() <= cli("replay", "a.jsonl", "--json").json.items()


@pytest.mark.parametrize(
    ("kind", "changes"),
    [("reject", {"event": "accept"}), ("sold", {"reward": 9.0}), ("run_finished", {"regret": 0.0})],
)
def test_verify_exits_1_at_the_first_difference_and_shows_both(cli, kind, changes):
    cli(*RUN, "-l", "ucb-greedy")
    line = edit_first(kind, **changes)
    result = cli("replay", "a.jsonl", "--verify")
    heading, _, recorded, simulated = result.out.splitlines()
    assert (result.status, heading) == (1, f"The log differs from the simulation at line {line}.")
    assert changes.items() <= json.loads(recorded.partition(":")[2]).items()
    assert json.loads(simulated.partition(":")[2])["event"] == kind


def test_a_plugins_log_verifies_without_its_code_unless_the_caller_names_it(cli):
    Path("mine.py").write_text(PLUGIN)
    cli(*RUN, "-l", "mine.py:Mine")
    Path("imported").unlink()
    Path("mine.py").write_text(PLUGIN + "\n")  # so that the module already loaded cannot hide an import
    result = cli("replay", "a.jsonl", "--verify", "--json")
    assert (result.status, result.json["checked"], Path("imported").exists()) == (0, "market", False)
    named = cli("replay", "a.jsonl", "--verify", "-l", "mine.py:Mine", "--json")
    assert named.json["checked"] == "market and learner"
    assert cli("replay", "a.jsonl", "--verify", "-l", "mine.py:Other").status == 1
    edit_first("reject", event="accept")
    assert cli("replay", "a.jsonl", "--verify").status == 1


def test_no_file_makes_us_run_the_code_that_it_names(cli):
    Path("evil.py").write_text(PLUGIN)
    cli(*RUN, "-l", "ucb-greedy", "--state", "state.json")
    header = json.loads(Path("a.jsonl").read_text().partition("\n")[0])
    edit_first("run_started", learner="evil:Mine", scenario=header["scenario"] | {"learner": "evil.py:Mine"})
    Path("state.json").write_text(Path("state.json").read_text().replace("ucb-greedy", "evil.py:Mine"))
    assert cli("replay", "a.jsonl", "--verify").status == 0
    assert cli("learn", "a.jsonl").status == 0
    assert cli("learn", "a.jsonl", "--state", "state.json").status == 2
    assert cli("run", "synthetic", "--state", "state.json").status == 2
    assert not Path("imported").exists()


def test_another_learner_meets_the_same_demand(cli):
    recorded = cli(*RUN, "-l", "ucb-greedy", "--seed", 7).json
    result = cli("replay", "a.jsonl", "-l", "offline-greedy", "--json").json
    assert result["revenue"] == wf.run("synthetic", "offline-greedy", requests=300, seed=7).revenue
    assert result["recorded"].items() <= recorded.items()
    assert "recorded: ucb-greedy" in cli("replay", "a.jsonl", "-l", "offline-greedy").out


def test_with_another_learner_the_timeline_is_that_learners():
    wf.run("synthetic", "fixed:lines=low1@0", requests=20, log="a.jsonl")
    result = wf.replay_log("a.jsonl", learner="fixed:lines=low2@0", request=3)
    assert [(type(event), event.buyer) for event in result.timeline[1:]] == [
        (wf.Offer, "low2"),
        (wf.Accept, "low2"),
        (wf.Sold, "low2"),
    ]


def test_one_request_is_shown_as_a_timeline(cli):
    cli(*RUN, "-l", "fixed:lines=high@1/low1@0")
    rows = cli("replay", "a.jsonl", "--request", 17).out.splitlines()[-5:]
    assert [" ".join(row.split()[1:4]) for row in rows] == [
        "offer high 1",
        "reject high 1",
        "offer low1 0",
        "accept low1 0",
        "sold low1 0",
    ]
    assert "there is no request 300" in cli("replay", "a.jsonl", "--request", 300).err
    assert "there is no request -1" in cli("replay", "a.jsonl", "--request", -1).err


@pytest.mark.parametrize("log", [True, "logs/a.jsonl"])
def test_the_log_of_an_unsaved_trace_outlives_its_temporary_file(log, tmp_path):
    bids = write_bids(tmp_path / "bids.csv", random_auctions(50))
    scenario = wf.fit_scenario(bids, model="trace").scenario
    wf.run(scenario, "fixed:lines=b@1", log="logs/earlier.jsonl")
    ran = wf.run(scenario, "fixed:lines=a@1", log=log)
    Path(scenario.trace.path).unlink()  # as at the end of the process
    replayed = wf.replay_log(ran.log, verify=True)
    assert (replayed.verified, replayed.revenue, replayed.regret) == (True, ran.revenue, ran.regret)
    assert len(list(Path("logs").glob("*.trace"))) == 1


def test_a_saved_trace_is_not_copied_beside_a_log(tmp_path):
    wf.run(fitted(tmp_path, random_auctions(50)), "fixed:lines=a@1", log="logs/a.jsonl")
    assert [path.name for path in Path("logs").iterdir()] == ["a.jsonl"]
