"""Every result that a public function returns: its rows, its repr, and its table in Jupyter."""

import inspect
import math
import os
import pickle
import sys
import typing
from pathlib import Path

import msgspec
import nbformat
import pandas as pd
import polars as pl
import pytest
from nbclient import NotebookClient

import wfstream as wf
from tests.markets import market, network
from wfstream.rows import with_steady_types

ROOT = Path(__file__).parent.parent
REPORT = ROOT / "docs/examples/report.csv"
SURE_SALE = market(
    {"a": network(8), "b": network(3)}, [("b", 3)], prices=[3, 8], price_unit="cpm", requests=50
)
LEARNERS = ["fixed:lines=b@3", "fixed:lines=a@8"]


def logged():
    return wf.run(SURE_SALE, "fixed", log="run.jsonl").log


EXAMPLES = {
    "Advice": lambda: wf.advise(REPORT, max_changes=1),
    "Catalog": wf.catalog,
    "Comparison": lambda: wf.compare(SURE_SALE, LEARNERS, replicates=2, engine="simpy", jobs=1),
    "Conversion": lambda: wf.convert(logged(), "events.jsonl"),
    "FitResult": lambda: wf.fit_scenario(REPORT),
    "LearnResult": lambda: wf.learn(logged(), learner="ucb-greedy"),
    "Optimum": lambda: wf.optimize(SURE_SALE),
    "ReplayResult": lambda: wf.replay_log(logged(), learner=LEARNERS[1], request=0, history=True),
    "RunResult": lambda: wf.run(SURE_SALE, "fixed", history=True),
    "Sweep": lambda: wf.sweep(SURE_SALE, LEARNERS, {"seed": [1, 2]}, replicates=2, engine="simpy", jobs=1),
}


def test_every_record_that_a_public_function_returns_has_an_example():
    functions = filter(inspect.isfunction, (getattr(wf, name) for name in wf.__all__))
    returned = [inspect.signature(each).return_annotation for each in functions]
    kinds = {kind for each in returned for kind in (each, *typing.get_args(each))}
    names = {kind.__name__ for kind in kinds if isinstance(kind, type) and issubclass(kind, msgspec.Struct)}
    assert names - {"Scenario", "Event"} == set(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_result_has_flat_rows_a_table_and_a_short_repr(name):
    result = EXAMPLES[name]()
    rows = result.rows()
    assert type(result).__name__ == name
    assert len({tuple(row) for row in rows}) == 1
    assert {type(value) for row in rows for value in row.values()} <= {str, int, float, bool, type(None)}
    assert pd.DataFrame(rows).shape == (len(rows), len(rows[0]))
    assert pl.DataFrame(rows).to_dicts() == rows
    assert result._repr_html_().count("<tr>") > 1
    assert repr(result).startswith(f"{name}(")
    assert len(repr(result)) <= 160
    assert pickle.loads(pickle.dumps(result)).rows() == rows


def test_rows_hold_the_figures_under_the_names_of_the_json():
    comparison = EXAMPLES["Comparison"]()
    columns = "learner", "mean_reward", "mean_reward_ci_low", "regret"
    assert pl.DataFrame(comparison.rows()).select(columns).rows() == [
        (LEARNERS[0], 3, 3, 250),
        (LEARNERS[1], 8, 8, 0),
    ]
    assert pl.DataFrame(comparison.rows("curves")).select("requests", "regret").row(-1) == (50, 0)
    run = EXAMPLES["RunResult"]()
    assert [(row["buyer"], row["sold"]) for row in run.rows("buyers")] == [("a", 0), ("b", 50)]
    assert [(row["price"], row["offers"]) for row in run.rows("lines")] == [(3, 50)]
    with pytest.raises(wf.InputError, match="Did you mean 'lines'"):
        run.rows("line")
    for result in (run, comparison):
        with pytest.raises(wf.InputError, match="Did you mean 'curves'"):
            result.rows("curve")


def test_a_table_says_once_what_every_row_shares():
    table = EXAMPLES["Sweep"]()._repr_html_()
    assert table.count("engine") == table.count("engine = simpy") == 1
    assert "<th>label</th>" not in table
    labelled = wf.compare(SURE_SALE, dict(zip("AB", LEARNERS, strict=True)), engine="simpy", replicates=1)
    assert f"<td>{LEARNERS[0]}</td><td>A</td>" in labelled._repr_html_()


def test_a_waterfall_in_a_row_can_be_played():
    [row] = wf.optimize("synthetic").rows()
    assert wf.run("synthetic", f"fixed:lines={row['waterfall']}", requests=10).regret == 0


def test_a_run_with_history_has_curves():
    curves = EXAMPLES["RunResult"]().curves
    assert curves.requests.tolist() == list(range(1, 51))
    assert curves.mean_reward == pytest.approx(3)
    assert curves.revenue == pytest.approx(curves.requests * 3 / 1000)
    assert curves.regret == pytest.approx(curves.requests * 5)
    with_budget = wf.run(SURE_SALE.replace(networks={"a": {"budget": 1}}), "fixed", history=True)
    assert with_budget.rows("curves")[-1] == {
        "requests": 50,
        "mean_reward": 3,
        "revenue": 0.15,
        "regret": None,
    }
    plain = wf.run(SURE_SALE, "fixed")
    assert plain.curves is None
    with pytest.raises(wf.InputError, match="history=True"):
        plain.rows("curves")


def test_polars_loses_nothing_that_comes_late_in_a_long_table():
    rows = [{"a": 1, "b": None, "c": None, "d": None} for _ in range(150)]
    frame = pl.DataFrame(with_steady_types([*rows, {"a": 1.5, "b": 2, "c": "late", "d": None}]))
    assert frame.row(-1) == (1.5, 2, "late", None)
    assert math.isnan(frame["b"][0])


def test_a_table_escapes_names_is_cut_short_and_keeps_the_notes():
    slots = {f"<script>{n}": {} for n in range(70)}
    changes = [{"at_request": 5, "network": "a", "bid_rate": 0.5}]
    table = wf.optimize(SURE_SALE.replace(slots=slots, changes=changes))._repr_html_()
    assert "<script>" not in table
    assert table.count("&lt;script&gt;") == 60
    assert "first 60 of 70 rows" in table
    assert "Demand changes" in table


def test_results_show_as_tables_in_a_jupyter_kernel(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    cells = [
        "import wfstream as wf, pandas",
        'result = wf.run("synthetic", "fixed:lines=high@0.5", requests=100, history=True)\nresult',
        'pandas.DataFrame(result.rows("curves")).tail(1)',
        'wf.compare("synthetic", ["fixed:lines=high@0.5", "fixed:lines=high@0"], requests=100, replicates=2, '
        'engine="simpy", jobs=2)',
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, kernel_name="python3", timeout=600).execute()
    notice = notebook.cells[1].outputs.pop(0)
    assert (notice["name"], notice["text"].count("Compiling kernels")) == ("stderr", 1)
    [], [run], [curves], [comparison] = ([each["data"] for each in cell.outputs] for cell in notebook.cells)
    assert "<th>requests</th><td>100</td>" in run["text/html"]
    assert run["text/plain"].startswith("RunResult(scenario='synthetic'")
    assert "<td>100</td>" in curves["text/html"]
    assert "<td>fixed:lines=high@0</td>" in comparison["text/html"]
