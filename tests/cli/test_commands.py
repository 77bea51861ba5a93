import io
import re
from pathlib import Path

import pytest

import wfstream as wf
from tests.markets import market, network

COMMANDS = ["run", "replay", "optimize", "compare", "fit", "advise", "learn", "list"]


def test_fit_writes_the_bundled_market_from_the_real_auctions(cli, shared_data):
    auctions = shared_data / "ipinyou/nine_advertisers.csv.gz"
    assert cli("fit", auctions, "--top-slots", 1, "-o", "top.toml").status == 0
    assert wf.load_scenario("top.toml").replace(name="ipinyou") == wf.load_scenario("ipinyou")


def test_the_papers_real_market_end_to_end(cli):
    best = cli("optimize", "ipinyou", "--oracle", "exact", "--json").json
    assert best["expected_reward"] == pytest.approx(0.552681, abs=1e-6)
    ran = cli("run", "ipinyou", "--learner", "ucb-greedy", "--requests", 100_000, "--json").json
    assert ran["mean_reward"] == pytest.approx(0.523, abs=0.003)
    replayed = cli("replay", ran["log"], "--verify", "--json")
    assert (replayed.status, replayed.json["complete"]) == (0, True)
    assert ran.items() <= replayed.json.items()


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_and_json(cli, command):
    text = cli(command, "--help").out
    assert f"\n    wfstream {command}" in text
    assert "--json" in text


def test_help_imports_nothing_heavy(spawn):
    modules = spawn("-X", "importtime", "-m", "wfstream", "--help").communicate()[1]
    assert re.findall(r"\| +(numpy|numba|scipy|polars|matplotlib|simpy)$", modules, re.MULTILINE) == []


def test_run_ends_with_its_table(cli):
    wf.save_scenario(market({"a": network(0.8, after=0.25)}, [("a", 0.4)], requests=10), "a.toml")
    assert " ".join(re.sub("─", "", cli("run", "a.toml", "--no-log").out).split()) == (
        "fixed on scenario: 10 requests, seed 1 Revenue 4.00 Mean reward 0.4 Optimum 0.8 "
        "Expected share of the optimum 50.0% Regret (as revenue) 4.00 Fill rate 100.0% Visitors lost 0.0% "
        "Mean time to fill 250 ms Buyer Sold Revenue Share a 10 4.00 100.0% "
        "Line Offers Accepts Revenue Of revenue Timeouts Seconds Of waiting "
        "a @ 0.4 10 10 4.00 100.0% 0 2.5 100.0% The first lines cost most time for least revenue. "
        "# Last waterfall Best 1 a @ 0.4 a @ 0.8"
    )


def test_list_names_what_can_be_run(cli):
    found = {
        kind: [entry["name"] for entry in entries]
        for kind, entries in cli("list", "--json").json.items()
        if kind[-1] == "s"
    }
    assert found == {
        "scenarios": ["aggregated", "ipinyou", "lifelike", "mobile-app", "multi-slot", "synthetic"],
        "learners": ["thompson", "ucb-ORACLE", "klucb-ORACLE", "exp2-ORACLE", "offline-ORACLE", "fixed"],
        "oracles": ["greedy", "glop", "lp", "exact", "best"],
        "networks": [],
    }
    assert "n0=500" in cli("list").out


def test_names_stay_text_in_the_terminal(cli):
    name = "[/bold][red]\x1b[2J:smile:"
    wf.save_scenario(market({name: network(1)}, [(name, 0.5)], name=name, slots={name: {}}), "a.toml")
    Path("bad.toml").write_text('"\\u001b[2J\\u009b" = 1')
    results = [
        cli("run", "a.toml", "--log", "a.jsonl"),
        cli("optimize", "a.toml"),
        cli("replay", "a.jsonl", "--request", 0),
        cli("learn", "a.jsonl"),
    ]
    assert all("[/bold][red]\\x1b[2J:smile:" in result.out for result in results)
    assert not re.search(
        "[\x1b\x9b]", "".join(result.out + result.err for result in [*results, cli("run", "bad.toml")])
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "synthetic", "--requests", 0], "requests: 0 is outside the limits"),
        (["run", "synthetic", "--log", "a.txt"], ".jsonl.gz"),
        (["run", "synthetic", "--log", "a.jsonl", "--no-log"], "contradict"),
        (["run", "synthetic", "--engine", "compiled", "--log", "a.jsonl"], "no events to log"),
        (["run", "synthetic", "--engine", "numba"], "unknown engine"),
        (["optimize", "synthetic", "--oracle", "exakt"], "Did you mean 'exact'?"),
        (["replay", "."], "this is a directory"),
    ],
)
def test_bad_options_exit_2(cli, arguments, message):
    result = cli(*arguments)
    assert (result.status, message in result.err, list(Path().iterdir())) == (2, True, [])


def test_a_name_that_the_terminal_cannot_encode_is_spelled_out(cli, monkeypatch):
    wf.save_scenario(market({"é": network(1)}), "a.toml")
    monkeypatch.setattr("sys.stdout", ascii_only := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert cli("optimize", "a.toml").status == 0
    assert rb"\xe9 @ 1" in ascii_only.buffer.getvalue()
