"""The scripts in scenarios/ run from any folder, and print what they promise."""

import ast
import csv
import gzip
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import astuple

import wfstream as wf

SCRIPTS = Path(__file__).parent.parent / "scenarios"


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Runs a script in this process, in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(name, arguments=""):
        monkeypatch.setattr(sys, "argv", [name, *arguments.split()])
        runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def numbers(output, start):
    """The decimal numbers in the first line that starts so."""
    line = next(line for line in output.splitlines() if " ".join(line.split()).startswith(start))
    return [float(number) for number in re.findall(r"\d+\.\d+", line)]


@pytest.mark.parametrize("path", sorted(SCRIPTS.glob("*.py")), ids=lambda path: path.stem)
def test_a_script_uses_only_public_names(path):
    used = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        match node:
            case ast.Import(names=aliases):
                used.update(alias.name for alias in aliases)
            case ast.ImportFrom(module=module, names=aliases):
                used.update(f"{module}.{alias.name}" for alias in aliases)
            case ast.Attribute(value=ast.Name(id="wf" | "wfstream"), attr=name):
                used.add(f"wfstream.{name}")
    ours = {name.removeprefix("wfstream.") for name in used if name.startswith("wfstream.")}
    assert ours
    assert ours <= set(wf.__all__)


def test_ab_test(script):
    output = script("ab_test")
    early, late = numbers(output, "ucb-greedy mean reward")[:2]
    assert early < late < 0.518
    assert output.splitlines()[-1].startswith("ucb-greedy is ahead of fixed")


def test_aggregated(script):
    output = script("aggregated")
    direct, two, charged = (numbers(output, name)[0] for name in ("nine", "two aggregators", "two, with"))
    assert direct == pytest.approx(0.552681, abs=1e-4)
    assert two < direct
    assert charged == pytest.approx(0.9 * two, abs=1e-4)
    networks = wf.load_scenario("aggregated").networks.values()
    at_one_price = 0.7 * (1 - np.prod([1 - each.bid_rate for each in networks if each.valuation.value]))
    assert numbers(output, "one aggregator")[0] == pytest.approx(at_one_price, abs=1e-4)


def test_example_report(script):
    rows = list(csv.DictReader(script("example_report", "700").splitlines()))
    assert len(rows) == 7 * (15 + 2)
    assert sum(int(row["accepts"]) for row in rows) == wf.run("mobile-app", "fixed", requests=700).sold


def test_example_log(script, tmp_path):
    printed = script("example_log", "200")
    assert (
        gzip.decompress((SCRIPTS.parent / "docs/examples/max.jsonl.gz").read_bytes())
        .decode()
        .startswith(printed)
    )
    (tmp_path / "max.jsonl").write_text(printed)
    ran = wf.run(wf.load_scenario("mobile-app").replace(traffic={"patience": None}), "fixed", requests=200)
    replayed = wf.replay_log("max.jsonl")
    assert [each[:5] for each in map(astuple, replayed.lines)] == [
        ("interstitial", *each[1:5]) for each in map(astuple, ran.lines)
    ]
    assert replayed.mean_time_to_fill == pytest.approx(ran.mean_time_to_fill, rel=0.001)


def test_multi_slot(script):
    output = script("multi_slot", "20 --requests 3000")
    [apart], [joint], [best] = (numbers(output, name) for name in ("ucb-greedy", "joint-ucb", "optimum"))
    assert apart < joint < best == pytest.approx(0.59634, abs=1e-4)


def test_own_learner(script):
    output = script("own_learner")
    assert numbers(output, "Mine mean reward")[0] > 0.95 * 0.517939
    assert "Mine is ahead of ucb-greedy" in output


def test_shared_budget(script):
    output = script("shared_budget")
    assert numbers(output, "Paired") == pytest.approx([0.1, 0.1], abs=0.002)
    # A price p earns p (1 - p / factor), and the factor settles where the two arms average the budget.
    factor = (0.5**2 + 0.3**2) / (0.5 + 0.3 - 2 * 0.1)
    assert numbers(output, "Split") == pytest.approx([p * (1 - p / factor) for p in (0.5, 0.3)], abs=0.008)
    assert output.splitlines()[-1].startswith("fixed:lines=atlas@0.3 is ahead")


def test_strategic_network(script):
    output = script("strategic_network")
    assert numbers(output, "Takes") == pytest.approx([0.5 * 0.5, (0.75 + 0.5 + 0.25) / 4], abs=0.005)
    assert numbers(output, "Learns") == pytest.approx([0.5 * 0.5, 0.25 * 0.75], abs=0.005)


def test_waterfall_length(script):
    rows = np.loadtxt(script("waterfall_length").splitlines()[3:])
    limit, with_bidders, used, without, _ = rows.T
    assert (np.diff(rows[:, [1, 3]], axis=0) > 0).all()
    assert (with_bidders > without).all()
    assert (used <= limit).all()


def test_paper(script, tmp_path):
    output = script("paper", "--scale 0.02 --runs 1 --jobs 1 --out here")
    ours, _, _, published = numbers(output, "| synthetic | offline-greedy |")
    assert (ours, published) == (pytest.approx(0.504778, abs=0.015), 0.504)
    assert numbers(output, "| nine of 1 | offline-lp |")[0] == pytest.approx(0.552681, abs=0.015)
    assert numbers(output, "| 20 slots | joint-ucb-greedy")[0] > numbers(output, "| 20 slots | ucb-greedy")[0]
    # The rule at n = 2,000: the square root of 2000 / (123.3 + 0.632).
    assert numbers(output, "| ucb-lp | 2,000 |")[0] == 4.0
    assert [path.read_bytes()[1:4] for path in (tmp_path / "here").iterdir()] == [b"PNG"] * 8


def table_rows(markdown):
    """The rows of every table, as tuples of cells, without the rules under their headers."""
    rows = [line.strip("|").split("|") for line in markdown.splitlines() if re.match(r"\|.*\w", line)]
    return {tuple(cell.strip() for cell in row) for row in rows}


def test_the_manual_shows_the_tables_that_paper_prints(spawn):
    output, errors = spawn(SCRIPTS / "paper.py", "--jobs", 1).communicate()
    printed = table_rows(output)
    assert printed, errors
    page = (SCRIPTS.parent / "docs/paper.md").read_text("utf-8")
    assert printed == table_rows(page)
    gains = re.compile(r"earns (\S+) dollars more .*?single runs:?\s+(\S+) to ([\d,]+)", re.DOTALL)
    assert gains.findall(output) == gains.findall(page.replace("\N{MINUS SIGN}", "-")) != []


def test_the_papers_markets_are_the_busiest_slots_and_whole_partitions():
    market = runpy.run_path(str(SCRIPTS / "paper.py"))["market"]
    assert wf.optimize(market("5 slots", 0)).expected_reward == pytest.approx(0.61678, abs=1e-5)
    top_ten = [wf.optimize(market("top ten", run)).expected_reward for run in range(10)]
    assert np.mean(top_ten) == pytest.approx(0.60818, abs=1e-5)
    assert [len(group.members) for group in market("4+4+1", 0).aggregators.values()] == [4, 4, 1]
    assert market("6+3", 0).aggregators != market("6+3", 1).aggregators


def test_paper_replaces_no_figure_unasked(script, tmp_path):
    (tmp_path / "regret.png").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        script("paper", "--out .")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_gym_agent_plays_most_the_price_that_earns_most(script):
    rows = re.findall(r"high @ (\S+): +(\d+) plays, mean reward (\S+)", script("gym_agent"))
    price, _, reward = max(rows, key=lambda row: int(row[1]))
    # Beta(5, 2) is above p with the chance 1 - 6p^5 + 5p^6, which is 57/64 at a half.
    assert (price, float(reward)) == ("0.5", pytest.approx(57 / 128, abs=0.01))
