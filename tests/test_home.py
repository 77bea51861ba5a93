import inspect
from pathlib import Path

import pytest

import wfstream as wf
from wfstream.home import expand_argument

LEARNER = """
import wfstream as wf

class Mine(wf.Learner):
    def propose(self, request):
        return [wf.Line("high", 0.0)]
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    folder = tmp_path / "home"
    folder.mkdir()
    monkeypatch.setenv("HOME", str(folder))
    yield folder
    assert not Path("~").exists()


@pytest.mark.parametrize(
    "argument", ["~", "~/x", "--log=~/x", "-o~/x", "--network=atlas=~/a.py:A", "atlas=~/a.py:A:share=1"]
)
def test_an_argument_is_expanded_wherever_a_path_can_start(home, argument):
    assert expand_argument(argument) == argument.replace("~", str(home))


@pytest.mark.parametrize(
    "argument", ["~$report.xlsx", "a~/x", "./~/x", "~no-such-user/x", "--pin=~ 5", "x.csv~"]
)
def test_any_other_tilde_stays(home, argument):
    assert expand_argument(argument) == argument


def test_commands_read_and_write_in_the_home_folder(home, cli):
    (home / "mine.py").write_text(LEARNER)
    run = ("run", "synthetic", "--requests=5", "--learner=~/mine.py:Mine", "--log=~/x.jsonl")
    assert cli(*run).status == 0
    assert cli("replay", "~/x.jsonl", "--json").json["requests"] == 5
    assert "exists" in cli(*run).err
    assert (home / "x.jsonl").exists()


def test_python_reads_and_writes_in_the_home_folder(home):
    (home / "mine.py").write_text(LEARNER)
    (home / "bids.csv").write_text("network,price\natlas,1\natlas,2\n")
    wf.save_scenario(wf.load_scenario("synthetic"), Path("~/market.toml"))
    assert wf.run("~/market.toml", "~/mine.py:Mine", requests=5, log="~/x.jsonl").log == str(home / "x.jsonl")
    assert wf.fit_scenario(name for name in ["~/bids.csv"]).scenario.buyers == ("atlas",)


def test_every_exported_function_that_takes_a_path_expands_it():
    functions = [each for name in wf.__all__ if inspect.isfunction(each := getattr(wf, name))]
    taking_paths = [each for each in functions if "PathLike" in str(inspect.signature(each))]
    assert wf.run in taking_paths
    assert [each.__name__ for each in taking_paths if not hasattr(each, "__wrapped__")] == []
