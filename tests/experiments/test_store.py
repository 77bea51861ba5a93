import csv
import functools
import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import wfstream as wf
from tests.markets import market, network
from wfstream.experiments import store

(FIXTURE,) = (Path(__file__).parent.parent / "fixtures" / "comparison-1").glob("*.json")
FIXED = "fixed:lines=high@0.6"
SCRIPT = """
import re, wfstream as wf
PRICE = 0.5
ANY = re.compile("")
def price(): return ANY and PRICE
class Base(wf.Learner):
    buyers = {"high", "low1", "low2"}
    def propose(self, request): return [wf.Line(min(self.buyers), price() + self.extra())]
class Mine(Base):
    step = 0.1
    def extra(self): return self.step
"""


@pytest.fixture
def kept(tmp_path):
    """A function that runs a small comparison of one learner, always with the same `out` folder."""

    def compare(learner=FIXED, scenario="synthetic", **options):
        options = {"requests": 40, "replicates": 2, "jobs": 1, "out": tmp_path / "kept"} | options
        return wf.compare(scenario, [learner], **options)

    return compare


def test_more_replicates_reuse_the_finished_ones_and_change_no_figure(kept, plugin, tmp_path):
    name = f"{plugin}:Mine:notes={tmp_path}/notes"
    kept(f"{plugin}:Mine")
    resumed = kept(f"{plugin}:Mine", replicates=5)
    assert (resumed.reused, resumed) == (2, kept(f"{plugin}:Mine", replicates=5, out=None))
    kept(name)
    assert kept(name).reused == 2
    assert len((tmp_path / "notes").read_text().split()) == 2


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"requests": 41},
        {"engine": "simpy"},
        {"split": [1]},
        {"learner": "fixed:lines=high@0.7"},
        {"scenario": wf.load_scenario("synthetic").replace(networks={"high": {"fee": 0.1}})},
    ],
)
def test_a_changed_comparison_reuses_nothing(kept, change):
    assert [kept().reused, kept(**change).reused, kept().reused] == [0, 0, 2]


@pytest.mark.parametrize(("name", "value"), [("__version__", "99"), ("own_digest", lambda: "edited")])
def test_another_wfstream_reuses_nothing(kept, monkeypatch, name, value):
    kept()
    monkeypatch.setattr(store, name, value)
    assert kept().reused == 0


@pytest.mark.parametrize("edited", ["mine.py", "neighbour.py"])
@pytest.mark.parametrize("name", ["mine.py:Mine", "mine:Mine", "shiny"])
def test_an_edit_of_a_plugin_or_of_what_it_imports_reuses_nothing(kept, plugin, monkeypatch, name, edited):
    monkeypatch.chdir(plugin.parent)
    monkeypatch.syspath_prepend(plugin.parent)
    Path("shiny-1.dist-info").mkdir()
    Path("shiny-1.dist-info/METADATA").write_text("Name: shiny\nVersion: 1\n")
    Path("shiny-1.dist-info/entry_points.txt").write_text("[wfstream.learners]\nshiny = mine:Mine\n")
    assert [kept(name).reused, kept(name).reused] == [0, 2]
    Path(edited).write_text(Path(edited).read_text() + "# edited\n")
    for module in ("mine", "neighbour"):  # as in a new process
        sys.modules.pop(module, None)
    assert kept(name).reused == 0


@pytest.mark.parametrize(
    ("old", "new"),
    [("PRICE = 0.5", "PRICE = 0.6"), ("step = 0.1", "step = 0.2"), ("min(", "max("), ('"high", ', "")],
)
def test_a_class_without_a_file_is_known_by_its_code_and_the_values_that_it_uses(kept, old, new):
    def defined(text):
        names = {"__name__": "__main__"}
        exec(text, names)
        return names["Mine"]

    texts = SCRIPT, f"\n\n{SCRIPT}", SCRIPT.replace(old, new)
    assert [kept(defined(text)).reused for text in texts] == [0, 2, 0]


def test_a_file_that_an_option_names_counts_if_the_learner_reads_it(kept, plugin, tmp_path):
    plugin.write_text(
        plugin.read_text().replace("self.notes = notes", "open(notes).close(); self.notes = None")
    )
    table = tmp_path / "table"
    reused = []
    for content in ("1", "1", "2"):
        table.write_text(content)
        reused.append(kept(f"{plugin}:Mine:notes={table}").reused)
    assert reused == [0, 2, 0]


def test_the_arguments_of_a_partial_count(kept):
    class Flat(wf.Learner):
        def __init__(self, setting, rng, prices):
            self.lines = [wf.Line("high", prices[1000])]

        def propose(self, request):
            return self.lines

    tables = [np.zeros(2000), np.zeros(2000), np.eye(2000)[1000]]  # which all print alike
    assert [kept(functools.partial(Flat, prices=table)).reused for table in tables] == [0, 2, 0]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data, other: b"",
        lambda data, other: data[: len(data) // 2],
        lambda data, other: data.replace(b"[40.0,", b"[41.0,"),
        lambda data, other: data.replace(b'"format":1', b'"format":2'),
        lambda data, other: b"[" * 100_000,
        lambda data, other: other,
    ],
)
def test_a_damaged_run_is_reported_and_redone(kept, tmp_path, damage):
    whole = kept()
    first, second = (tmp_path / "kept/runs").glob("*.json")
    first.write_bytes(damage(first.read_bytes(), second.read_bytes()))
    with pytest.warns(UserWarning, match=f"{first.name}.* run again"):
        redone = kept()
    assert (redone, redone.reused, kept().reused) == (whole, 1, 2)


def test_a_run_of_format_1_opens():
    run = store.read_run(FIXTURE)
    assert run.optimal_reward == 1
    assert {name: values.tolist() for name, values in run.totals._asdict().items()} == {
        "served": [1, 2, 3],
        "reward": [0.5, 1, 1.5],
        "squared_reward": [0.25, 0.5, 0.75],
        "regret": [0.5, 1, 1.5],
        "largest_reward": [0.5, 0.5, 0.5],
    }


def test_a_run_that_lists_the_files_which_its_plugin_read_opens():
    (file,) = (FIXTURE.parent.parent / "comparison-1-inputs").glob("*.json")
    run = store.read_run(file)
    assert run.totals.reward.tolist() == [0.5, 1, 1.5]
    assert list(run.inputs) == ["best price.txt"]


def test_a_folder_of_the_first_release_is_used_without_force_and_keeps_its_runs(kept, tmp_path):
    runs = tmp_path / "kept/runs"
    runs.mkdir(parents=True)
    shutil.copy(FIXTURE, runs)
    (runs / "README.txt").write_text(
        "wfstream compare keeps finished runs here, to reuse them. Any of these files may be deleted.\n"
    )
    (runs.parent / "curves.csv").write_text("earlier")
    assert [kept().reused, kept().reused] == [0, 2]
    assert (runs / FIXTURE.name).read_bytes() == FIXTURE.read_bytes()


def test_a_checkpoint_is_stored_in_the_order_of_format_1(kept, tmp_path):
    sure = market({"a": network(1.0)})  # every request sells at 0.75, where 1 is the optimum
    kept("fixed:lines=a@0.75", sure, requests=4, replicates=1)
    (file,) = (tmp_path / "kept/runs").glob("*.json")
    assert json.loads(file.read_text())["run"]["totals"][-1] == [4, 3, 2.25, 1, 0.75]


def test_the_folder_holds_tidy_curves_in_which_names_stay_text(kept, plugin, tmp_path, monkeypatch):
    monkeypatch.chdir(plugin.parent)
    plugin.rename("=1+1.py")
    result = kept("=1+1.py:Mine")
    with (tmp_path / "kept/curves.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["learner"], row["requests"]) for row in rows] == [
        ("'=1+1.py:Mine", str(n)) for n in range(1, 41)
    ]
    assert math.isclose(float(rows[-1]["mean_reward"]), result.learners[0].mean_reward)
    assert not list((tmp_path / "kept").rglob("*=*"))


def test_only_files_that_a_comparison_wrote_are_replaced_unasked(cli):
    arguments = "compare", "synthetic", "-l", FIXED, "--requests", 10, "--out", "."
    Path("report.html").write_text("mine")
    assert (cli(*arguments).status, Path("report.html").read_text()) == (2, "mine")
    assert cli(*arguments, "--force").status == 0
    again = cli(*arguments)
    assert (again.status, "reused from .: 10" in again.err) == (0, True)
    assert "only learner" in Path("report.html").read_text()
    assert cli(*arguments[:-1], "report.html").status == 2
