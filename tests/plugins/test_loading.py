from pathlib import Path

import pytest

import wfstream as wf
from wfstream.plugins import parse_name

MINE = """
from wfstream import Learner, Line

class Mine(Learner):
    def __init__(self, setting, rng, *, price=0.5, fail_at=None):
        self.lines, self.fail_at = [Line("high", price)], fail_at

    def propose(self, request):
        print("thinking")
        return self.lines if request.request != self.fail_at else 1 / 0
"""


class Flat(wf.Learner):
    def propose(self, request):
        return [wf.Line(buyer, self.setting.prices[1]) for buyer in self.setting.buyers][:2]


@pytest.mark.parametrize(
    ("text", "target", "options"),
    [
        ("exp2-lp:n0=5", "exp2-lp", {"n0": 5}),
        (
            "C:\\a b\\mine.py:Mine:x=0.5,on=TRUE,s=a,b",
            "C:\\a b\\mine.py:Mine",
            {"x": 0.5, "on": True, "s": "a,b"},
        ),
        ("fixed:lines=a:b@1/c@2", "fixed", {"lines": "a:b@1/c@2"}),
        ("pack.age:Mine", "pack.age:Mine", {}),
    ],
)
def test_names_are_read_with_typed_options(text, target, options):
    assert parse_name(text) == (target, options)


@pytest.mark.parametrize("name", ["mine.py:Mine", "own_module:Mine", "shiny"])
def test_a_learner_comes_from_a_file_a_module_or_an_entry_point(cli, monkeypatch, name):
    Path("mine.py").write_text(MINE)
    Path("own_module.py").write_text(MINE)
    Path("shiny-1.dist-info").mkdir()
    Path("shiny-1.dist-info/METADATA").write_text("Name: shiny\nVersion: 1\n")
    Path("shiny-1.dist-info/entry_points.txt").write_text("[wfstream.learners]\nshiny = own_module:Mine\n")
    monkeypatch.syspath_prepend(Path.cwd())
    result = cli("run", "synthetic", "-l", f"{name}:price=0.01", "--requests", 20, "--no-log", "--json")
    assert result.json["revenue"] == pytest.approx(0.2)


def test_an_exception_stops_the_run_with_its_traceback_and_a_log_so_far(cli):
    Path("mine.py").write_text(MINE)
    result = cli("run", "synthetic", "-l", "mine.py:Mine:fail_at=7", "--log", "a.jsonl")
    assert result.status == 1
    assert "learner mine.py:Mine:fail_at=7 failed in propose, at request 7: ZeroDivisionError" in result.err
    assert [line.split(",")[0] for line in result.err.splitlines() if "File" in line] == ['  File "mine.py"']
    replayed = wf.replay_log("a.jsonl")
    assert (replayed.requests, replayed.complete) == (7, False)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (None, "propose returned None"),
        ([("high", 0.5)], "is not a Line"),
        ([wf.Line(0.5, "high")], "wrong types"),
        ([wf.Line("high", [1])], "wrong types"),
        ([wf.Line("hihg", 0.5)], "Did you mean 'high'"),
        ([wf.Line("high", float("nan"))], "finite"),
        ([wf.Line("high", 10**400)], "too large"),
        ([wf.Line("high", -1)], "not negative"),
        ([wf.Line("high", 0.5)] * 2, "repeats"),
        ([wf.Line("high", 0.5), wf.Line("high", 0.4)], "max_lines_per_buyer"),
    ],
)
def test_an_invalid_waterfall_is_named_with_its_request(lines, message):
    class Bad(wf.Learner):
        def propose(self, request):
            return [] if request.request < 3 else lines

    with pytest.raises(wf.LearnerError, match=f"Bad proposed an invalid waterfall at request 3: .*{message}"):
        wf.run("synthetic", Bad)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ucb-gredy", "Did you mean 'ucb-greedy'"),
        ("exp2-lp:n=5", "Did you mean 'n0'"),
        ("exp2-lp:n0=many", "whole number"),
        ("exp2-lp:n0=-1", "n0 is -1"),
        ("exp2-lp:500", "key=value"),
        ("ucb", "as in ucb-greedy"),
        ("fixed", "no waterfall"),
        ("fixed:lines=high", "BUYER@PRICE"),
        ("fixed:lines=nobody@1", "not a buyer"),
        ("absent.py:Mine", "cannot be read"),
        ("mine.py", "the class is missing"),
        ("mine.py:Mien", "Did you mean 'Mine'"),
        ("mine.py:Mine:prize=1", "Did you mean 'price'"),
        ("no.such:Thing", "no module"),
    ],
)
def test_a_bad_name_is_bad_input_and_leaves_no_log(cli, name, message):
    Path("mine.py").write_text(MINE)
    result = cli("run", "synthetic", "-l", name)
    assert (result.status, message in result.err, Path("logs").exists()) == (2, True, False)


def test_our_names_take_any_letter_case_and_an_object_can_be_run():
    assert wf.run("synthetic", "Joint-UCB-Greedy", requests=5).learner == "joint-ucb-greedy"
    learner = Flat(wf.Setting.of(wf.load_scenario("synthetic")), None)
    assert wf.run("synthetic", learner, requests=5).revenue == pytest.approx(0.5)
