"""Plug-ins share neither modules nor the import path."""

import importlib
import itertools
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import wfstream as wf
from tests.markets import market, network
from tests.plugins.twins import PLUGIN, STYLES, write_twin
from wfstream.experiments.compare import plan_comparison
from wfstream.experiments.executors.payload import pack_workload, unpack_workload
from wfstream.experiments.replicates import Task, Workload
from wfstream.plugins.imports import PrivateImports

SURE = market({"a": network(1.0)}, requests=4)


@pytest.fixture
def callers_tuning(monkeypatch):
    """The caller's own `tuning`, imported from v0."""
    write_twin("v0", 0.125)
    monkeypatch.syspath_prepend(Path("v0").absolute())
    yield importlib.import_module("tuning")
    del sys.modules["tuning"]


@pytest.mark.parametrize("style", STYLES)
def test_twins_each_use_their_own_helper_and_leave_nothing_behind(style):
    path = sys.path.copy()
    twins = [f"{write_twin(folder, price, style)}:Mine" for folder, price in (("v1", 0.25), ("v2", 0.5))]
    result = wf.compare(SURE, twins, replicates=2, jobs=1)
    assert [each.mean_reward for each in result.learners] == [0.25, 0.5]
    assert (sys.path, "tuning" in sys.modules) == (path, False)


@pytest.mark.parametrize("style", STYLES)
def test_twins_stay_apart_in_a_worker(style):
    twins = [f"{write_twin(folder, price, style)}:Mine" for folder, price in (("v1", 0.25), ("v2", 0.5))]
    plan = plan_comparison(SURE, twins, {"a": f"{write_twin('v3', 2, style)}:Paying"}, None)
    payload = pack_workload(Workload((plan,)))
    if "by " not in style:  # the imports that the text shows travel with the plan
        for folder in ("v1", "v2", "v3"):
            Path(folder).rename(f"hidden-{folder}")
    workload = unpack_workload(payload)
    runs = [workload.run(Task(0, (learner,), 1, None))[0] for learner in (0, 1)]
    assert [run.totals.reward[-1] / 4 for run in runs] == [2.25, 2.5]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(("kind", "reward"), [("Paying", 2.25), ("Waiting", 4.25)])
def test_a_learner_and_a_network_stay_apart_within_one_run(style, kind, reward):
    learner = f"{write_twin('v1', 0.25, style)}:Mine"
    assert wf.run(SURE, learner, networks={"a": f"{write_twin('v2', 2, style)}:{kind}"}).mean_reward == reward


def test_the_callers_module_of_the_same_name_is_neither_used_nor_disturbed(callers_tuning):
    class Callers(wf.Learner):
        def propose(self, request):
            import tuning

            return [wf.Line("a", tuning.PRICE)]

    twin = write_twin("v1", 0.25)
    assert wf.run(SURE, Callers, networks={"a": f"{twin}:Paying"}).mean_reward == 0.375
    for event in wf.stream(SURE, f"{twin}:Mine"):
        assert sys.modules["tuning"] is callers_tuning
        assert getattr(event, "price", 0.25) == 0.25


def test_a_module_that_the_caller_imported_from_the_same_file_stays_shared(callers_tuning):
    callers_tuning.PRICE = 0.75
    assert wf.run(SURE, "v0/mine.py:Mine").mean_reward == 0.75


@pytest.mark.parametrize("style", ["lazily", "from a package", "from a bare folder"])
@pytest.mark.parametrize("is_imported", [False, True])
def test_a_neighbour_comes_before_its_namesake_on_the_callers_path(monkeypatch, style, is_imported):
    write_twin("v0", 0.125, style)
    monkeypatch.syspath_prepend(Path("v0").absolute())
    try:
        if is_imported:
            importlib.import_module("tuning.values" if "bare" in style else "tuning")
        assert wf.run(SURE, f"{write_twin('v1', 0.25, style)}:Mine").mean_reward == 0.25
    finally:
        for name in ("tuning", "tuning.values"):
            sys.modules.pop(name, None)


def test_threads_may_run_one_plugin_side_by_side():
    name = write_twin("v1", 0.25)
    Path(name).write_text(
        Path(name).read_text().replace("import tuning", "import time; time.sleep(0.001); import tuning")
    )
    with ThreadPoolExecutor(3) as threads:
        results = threads.map(
            lambda requests: wf.run(SURE, f"{name}:Mine", requests=requests), range(1, 30, 4)
        )
        assert {result.mean_reward for result in results} == {0.25}
    assert "tuning" not in sys.modules


def test_a_plugin_cannot_import_the_neighbour_of_another():
    wf.run(SURE, f"{write_twin('v1', 0.25)}:Mine")
    write_twin("v2", 0.5)
    Path("v2/tuning.py").unlink()
    with pytest.raises(wf.LearnerError, match="No module named 'tuning'"):
        wf.run(SURE, "v2/mine.py:Mine")


def test_a_neighbour_hides_no_library():
    name = f"{write_twin('v1', 0.25)}:Mine"
    for library in ("numpy", "colorsys", "mypy_extensions"):
        Path(f"v1/{library}.py").write_text("raise RuntimeError")
    Path("v1/tuning.py").write_text("import numpy, colorsys, mypy_extensions\nPRICE = 0.25")
    assert wf.run(SURE, name).mean_reward == 0.25


@pytest.mark.parametrize("style", STYLES)
def test_an_edited_helper_takes_effect_in_the_same_process(style):
    rewards = [wf.run(SURE, f"{write_twin('v1', price, style)}:Mine").mean_reward for price in (0.25, 0.75)]
    assert rewards == [0.25, 0.75]


@pytest.fixture
def forgets_tuning():
    yield
    for name in ("tuning", "tuning.values", "unused"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("is_on_path", [False, True])
def test_after_a_run_the_caller_can_import_a_neighbour_as_the_plugin_left_it(
    monkeypatch, forgets_tuning, is_on_path
):
    name = write_twin("v1", 0.25)
    Path(name).write_text(
        Path(name).read_text().replace("import tuning", "import tuning; tuning.USED = True")
    )
    Path("v1/unused.py").write_text("from tuning import PRICE")
    if is_on_path:
        monkeypatch.syspath_prepend(Path("v1").absolute())
    wf.run(SURE, f"{name}:Mine")
    assert importlib.import_module("tuning").USED
    assert importlib.import_module("unused").PRICE == 0.25
    assert wf.run(SURE, f"{write_twin('v2', 0.5)}:Mine").mean_reward == 0.5


@pytest.mark.parametrize("style", ["at the top", "lazily"])
@pytest.mark.parametrize("events_before", [0, 1, 6])
def test_a_namesake_that_the_caller_imports_during_a_stream_stays_apart(
    monkeypatch, forgets_tuning, style, events_before
):
    write_twin("v0", 0.125)
    monkeypatch.syspath_prepend(Path("v0").absolute())
    events = wf.stream(SURE, f"{write_twin('v1', 0.25, style)}:Mine")
    seen = list(itertools.islice(events, events_before))
    assert importlib.import_module("tuning").PRICE == 0.125
    assert {event.price for event in [*seen, *events] if isinstance(event, wf.Offer)} == {0.25}


def test_an_abandoned_stream_leaves_nothing_behind():
    events = wf.stream(SURE, f"{write_twin('v1', 0.25)}:Mine")
    assert any(isinstance(event, wf.Sold) for event in events)
    del events
    assert "tuning" not in sys.modules


@pytest.mark.parametrize("style", ["at the top", "lazily", "from an added folder"])
def test_plugins_whose_names_do_not_clash_are_not_swapped_for_each_call(monkeypatch, style):
    learner = f"{write_twin('v1', 0.25, style)}:Mine"
    Path("paying.py").write_text(PLUGIN.format(top="", body="return 2"))
    swaps = []
    show = PrivateImports.show_modules
    monkeypatch.setattr(PrivateImports, "show_modules", lambda imports: (swaps.append(1), show(imports)))
    events = wf.stream(SURE, learner, requests=100, networks={"a": "paying.py:Paying"})
    assert list(events)[-1].mean_reward == 2.25
    assert len(swaps) < 20
