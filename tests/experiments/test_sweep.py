import csv
import functools
import itertools
import json
import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import wfstream as wf
from tests.markets import UNIFORM, fixed, market, network
from tests.traces import fitted, plain_reward, random_auctions
from wfstream.display.sweep import sweep_table
from wfstream.display.sweep_page import sweep_page

SURE = market({"a": network(1.0)}, [("a", 0.5)], requests=4)  # every request sells, at any price up to 1
LOW, HIGH = "fixed:lines=a@0.25", "fixed:lines=a@0.75"
FEE = "networks.a.fee"
FIXTURES = Path(__file__).parent.parent / "fixtures" / "sweep-1"
PLUGINS = """
import wfstream as wf

class Flat(wf.Learner):
    def __init__(self, setting, rng, *, price=0.5, fails_at=None):
        self.price = price
        self.fails_at = fails_at

    def propose(self, request):
        assert request.request != self.fails_at
        return [wf.Line("a", self.price)]

class Tipping(wf.Network):
    def __init__(self, name, rng, *, tip=0, timeout=None):
        if tip < 0:
            raise ValueError("no such tip")
        self.tip = tip

    def answer(self, request, price, valuation):
        return price + self.tip

class Starred(Tipping):
    def __init__(self, *args, tip=0):
        super().__init__(*args, tip=tip)
"""
sweep = functools.partial(wf.sweep, replicates=2, jobs=1, engine="simpy")


@pytest.fixture
def plugins():
    """Write the plug-ins as mine.py, and the market as sure.toml, and return the classes by name."""
    Path("mine.py").write_text(PLUGINS)
    wf.save_scenario(SURE, "sure.toml")
    names = {"__name__": "__main__"}
    exec(PLUGINS, names)
    return names


def rewards(result):
    return [[learner.mean_reward for learner in point.learners] for point in result.points]


def read_csv(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def test_every_combination_is_run_with_the_last_key_changing_fastest():
    result = sweep(SURE, [LOW, "fixed"], {FEE: [0, 0.5], "waterfall[0].price": np.array([0.125, 1])})
    assert [list(point.values.values()) for point in result.points] == [
        [0, 0.125],
        [0, 1],
        [0.5, 0.125],
        [0.5, 1],
    ]
    assert rewards(result) == [[0.25, 0.125], [0.25, 1], [0.125, 0.0625], [0.125, 0.5]]
    assert result.verdict == f"{LOW} is ahead at 2 of the 4 points, fixed at 2."


@pytest.mark.parametrize("options", [{}, {"split": [1, 3], "replicates": None}])
def test_each_point_is_the_comparison_that_compare_gives(options):
    options = {"requests": 60, "seed": 7, "replicates": 3, "jobs": 1} | options
    vary = {"networks.high.valuation.a": [2, 8], "learner.n0": [1, 3]}
    result = wf.sweep("synthetic", {"A": "ucb-greedy", "B": "exp2-greedy"}, vary, **options)
    for point, (a, n0) in zip(result.points, itertools.product(*vary.values()), strict=True):
        scenario = wf.load_scenario("synthetic").replace(networks={"high": {"valuation": {"a": a}}})
        alone = wf.compare(scenario, {"A": "ucb-greedy", "B": f"exp2-greedy:n0={n0}"}, **options)
        assert (point.learners, point.verdict) == (alone.learners, alone.verdict)


def test_all_points_meet_the_same_demand():
    result = sweep(market({"a": network()}, requests=200), [HIGH], {FEE: [0, 0.5]}, replicates=4)
    whole, halved = (point.learners[0].replicate_rewards for point in result.points)
    assert len(set(whole)) > 1
    assert halved.tolist() == (whole / 2).tolist()


@pytest.mark.parametrize(
    ("key", "values", "expected"),
    [
        ("networks.a.valuation", [fixed(0.25), fixed(0.75)], [0.125, 0.5]),
        ("networks.a.valuation.value", [0.25, 0.75], [0.125, 0.5]),
        ('networks."b.c".fee', [0, 0.5], [0.5, 0.5]),
        ("publisher.offer_timeout", [0.5, None, 2], [0.125, 0.5, 0.5]),
        ("waterfall.0.price", [0.25, 2], [0.25, 0.125]),
        ("waterfall[0]", [None, {"price": 1}], [0.125, 1]),
        ("requests", range(1, 3), [0.5, 0.5]),
        ("requests", np.logspace(0, 1, 2), [0.5, 0.5]),
    ],
)
def test_a_key_reaches_any_part_of_the_scenario(key, values, expected):
    scenario = market({"a": network(1.0, after=1), "b.c": network(1.0)}, [("a", 0.5), ("b.c", 0.125)])
    assert rewards(sweep(scenario, ["fixed"], {key: values})) == [[each] for each in expected]


@pytest.mark.parametrize("by_name", [True, False])
def test_options_of_a_users_learner_and_network(plugins, by_name):
    flat, tipping = ("mine.py:Flat", "mine.py:Tipping") if by_name else (plugins["Flat"], plugins["Tipping"])
    vary = {"learner.price": [0.5, 1], "networks.a.tip": [1, 2], FEE: [0.5]}
    result = sweep(SURE, [LOW, flat], vary, networks={"a": tipping})
    assert rewards(result) == [[0.625, 0.75], [1.125, 1.25], [0.625, 1], [1.125, 1.5]]
    assert {point.learners[1].label for point in result.points} == {"mine.py:Flat" if by_name else "Flat"}


@pytest.mark.parametrize("by_name", [True, False])
def test_an_option_may_follow_star_args(plugins, by_name):
    tipping = "mine.py:Starred" if by_name else plugins["Starred"]
    assert rewards(sweep(SURE, [LOW], {"networks.a.tip": [1, 2]}, networks={"a": tipping})) == [
        [1.25],
        [2.25],
    ]


def test_whole_floats_can_be_a_built_in_learners_counts():
    result = sweep(SURE, ["exp2-greedy"], {"learner.n0": np.logspace(0, 1, 2)})
    assert [point.learners[0].learner for point in result.points] == ["exp2-greedy:n0=1", "exp2-greedy:n0=10"]


def test_a_stated_option_holds_as_long_as_another_learner_leaves_it_open():
    vary = {"learner.lines": ["a@0.5", "a@1"]}
    assert rewards(sweep(SURE, [LOW, "fixed"], vary)) == [[0.25, 0.5], [0.25, 1]]
    alone = sweep(SURE, [LOW], vary)
    assert rewards(alone) == [[0.5], [1]]
    assert alone.verdict == "fixed had its highest mean reward at learner.lines=a@1."


def test_a_lone_learners_verdict_picks_no_winner_among_equal_points():
    assert sweep(SURE, [LOW], {"seed": [1, 2]}).verdict == f"{LOW} earned exactly the same at every point."
    assert "nothing to compare" in sweep(SURE, [LOW], {"seed": [1]}).verdict
    verdict = sweep(SURE, [LOW], {"seed": [1, 2], FEE: [0.5, 0]}).verdict
    assert verdict.endswith(f"at seed=1, {FEE}=0, and the same at 1 other point.")


def test_a_learner_that_no_key_touches_runs_once():
    totals = set()
    vary = {"learner.lines": ["a@0.5", "a@0.75", "a@1"]}
    sweep(SURE, [LOW, "fixed"], vary, progress=lambda done, total: totals.add(total))
    assert totals == {(1 + 3) * 2 * 4}


def test_rows_begin_with_the_values_and_give_each_column_one_type(plugins):
    vary = {"learner.fails_at": [None, 9, "never"], "prices": [[1]], FEE: [0, 0.5], "requests": [1]}
    result = sweep(SURE, {"mine": plugins["Flat"]}, vary)
    frame = pytest.importorskip("polars").DataFrame(result.rows())
    assert frame.select(*vary, "label", "mean_reward").rows()[1:5] == [
        (None, "[1]", 0.5, 1, "mine", 0.25),
        ("9", "[1]", 0.0, 1, "mine", 0.5),
        ("9", "[1]", 0.5, 1, "mine", 0.25),
        ("never", "[1]", 0.0, 1, "mine", 0.5),
    ]
    assert [row["optimal_reward"] for row in result.rows("points")] == [1, 0.5] * 3
    assert {"point.requests", "requests", "label"} < set(result.rows("curves")[0])
    assert result.verdict in result._repr_html_().replace("&#x27;", "'")


def test_a_trace_is_played_at_every_point(tmp_path):
    auctions = random_auctions(60)
    vary = {"learner.lines": ["a@1", "a@2"], "requests": [30, 60]}
    result = sweep(fitted(tmp_path, auctions), ["fixed"], vary, replicates=1)
    expected = [
        np.mean([plain_reward(auction, [wf.Line("a", price)]) for auction in auctions[:count]])
        for price, count in itertools.product([1, 2], [30, 60])
    ]
    assert np.ravel(rewards(result)) == pytest.approx(expected)
    with pytest.raises(wf.InputError, match="more than the 60 that the trace recorded"):
        sweep("real.toml", [LOW], {"requests": [60, 61]})
    assert sweep("real.toml", [LOW], {"trace.order": ["resampled"]}, requests=61).points[0].requests == 61


def test_runs_are_shared_with_a_wider_sweep_and_with_compare():
    kept = functools.partial(sweep, SURE, [LOW, HIGH], out="kept")
    assert kept({FEE: [0, 0.5]}).reused == 0
    wider = kept({FEE: [0.25, 0.5, 0]})
    assert (wider.reused, [point.reused for point in wider.points]) == (8, [0, 4, 4])
    assert wider == kept({FEE: [0.25, 0.5, 0]}, out=None)
    halved = SURE.replace(networks={"a": {"fee": 0.5}})
    assert wf.compare(halved, {"any label": LOW}, replicates=2, engine="simpy", out="kept").reused == 2


def test_ctrl_c_keeps_the_finished_points_and_the_same_call_goes_on():
    def press_ctrl_c(done, total):
        if done == 3 * 4 and not pressed:
            pressed.append(os.kill(os.getpid(), signal.SIGINT))

    pressed = []
    kept = functools.partial(sweep, SURE, [LOW], {FEE: [0, 0.25, 0.5]}, out="kept")
    cut_short = kept(progress=press_ctrl_c)
    assert (cut_short.interrupted, [point.replicates for point in cut_short.points]) == (True, [2, 1])
    assert "was interrupted" in sweep_page(cut_short)
    resumed = kept()
    assert (resumed.reused, resumed.interrupted, rewards(resumed)) == (3, False, [[0.25], [0.1875], [0.125]])


def test_a_sweep_replaces_no_file_that_it_did_not_write():
    wf.compare(SURE, [LOW], engine="simpy", out="kept")
    Path("kept/sweep.csv").write_text("mine")
    kept = functools.partial(sweep, SURE, [LOW], {FEE: [0]}, out="kept")
    with pytest.raises(wf.InputError, match=r"sweep\.csv: the file exists"):
        kept()
    assert Path("kept/sweep.csv").read_text() == "mine"
    assert kept(force=True) == kept()


def test_the_json_and_the_csv_files_keep_all_that_the_fixtures_hold(cli, plugins):
    def holds(now, then):
        if isinstance(then, dict):
            return all(key in now and holds(now[key], value) for key, value in then.items())
        if isinstance(then, list):
            return len(now) == len(then) and all(map(holds, now, then))
        return now == then

    learners = "-l", LOW, "--label", "low", "-l", "fixed", "--label", "today"
    vary = "--vary", f"{FEE}=none,0.5", "--vary", "requests=2"
    options = "--replicates", 2, "--engine", "simpy", "--out", "kept", "--json"
    printed = cli("sweep", "sure.toml", *learners, *vary, *options).json
    assert [point["values"] for point in printed["points"]] == [
        {FEE: fee, "requests": 2} for fee in (None, 0.5)
    ]
    assert [(row[FEE], row["label"], row["mean_reward"]) for row in read_csv("kept/sweep.csv")] == [
        ("", "low", "0.25"),
        ("", "today", "0.5"),
        ("0.5", "low", "0.125"),
        ("0.5", "today", "0.25"),
    ]
    assert holds(printed, json.loads((FIXTURES / "sweep.json").read_text()))
    for name in ("sweep.csv", "curves.csv", "replicates.csv"):
        assert holds(read_csv(f"kept/{name}"), read_csv(FIXTURES / name))


def test_values_on_the_command_line_may_be_tables_lists_and_text(cli, plugins):
    vary = [
        'networks.a.valuation={kind="fixed", value=0.1}, {kind="fixed", value=1}',
        "prices=[0.5, 1]",
        'learner.lines="a@0.75",a@1',
    ]
    arguments = "sweep", "sure.toml", "-l", "fixed", "--engine=simpy", *(f"--vary={each}" for each in vary)
    points = cli(*arguments, "--json").json["points"]
    assert list(points[0]["values"].values()) == [fixed(0.1), [0.5, 1], "a@0.75"]
    assert [point["learners"][0]["mean_reward"] for point in points] == [0, 0, 0.75, 1]
    assert re.search(r"fixed\(value=1\) +\[0.5, 1] +a@0.75 +fixed +0.75000 +1.00\n", cli(*arguments).out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary traffic.rat=1", "Did you mean 'rate'?"),
        ("--vary rate=1", "Did you mean 'traffic.rate'?"),
        ("--vary lines=a@1", "Did you mean 'learner.lines'?"),
        ("--vary a.tip=1 --network a=mine.py:Tipping", "Did you mean 'networks.a.tip'?"),
        ("--vary network.a.tip=1 --network a=mine.py:Tipping", "Did you mean 'networks.a.tip'?"),
        ("--vary networks.aa.fee=0", "unknown network 'aa'"),
        ("--vary slots.home.weight=1,2", "unknown slot 'home'"),
        ("--vary networks.b=none", "no such key to remove"),
        (f"--vary {FEE}=0,0.5,1", f"1 is outside the limits (at {FEE}=1)"),
        (f"--vary {FEE}=0,half", "'half' is not a number"),
        (f"--vary {FEE}=0,nan", "not a finite number"),
        (f"--vary {FEE}=0,0.0", "given twice"),
        (f"--vary {FEE}=0,", "a value is empty"),
        (f"--vary {FEE}=0 --vary {FEE}=0.5", "given twice"),
        (f"--vary {FEE}=0 --vary networks.a={{}}", "set the same key"),
        (f"--vary {FEE}", "is not KEY=a,b,c"),
        ("--vary prices=[1,2", "not a TOML value"),
        ("--vary traffic..rate=1", "not a dotted key"),
        ("--vary waterfall[1].price=1", "a list of 1, which has no 1"),
        ("--vary traffic[0]=1", "no list here"),
        ("--vary seed.low=1", "one value, with no key 'low'"),
        ("--vary prices.min=0,2", "is not below max"),
        ("--vary learner=fixed,thompson", "cannot be varied"),
        ("--vary trace.path=a,b", "cannot be varied"),
        ("--vary requests=1,2 --requests 5", "--requests sets it too"),
        ("--vary learner.line=a@1", "Did you mean 'lines'?"),
        ("--vary learner.lines=a@1,b@1", "(at learner.lines=b@1)"),
        ("--vary learner.n0=5 -l exp-greedy", "there is no such learner"),
        ("--vary learner.n0=1e2,1.5 -l exp2-greedy", "n0 is 1.5"),
        ("--vary networks.a.budget=none,1 --engine compiled", "cannot serve"),
        ("--vary networks.a.tp=1 --network a=mine.py:Tipping", "Did you mean 'tip'?"),
        ("--vary networks.a.budget=1 --network a=mine.py:Tipping", "takes the place of this key"),
        (
            "--vary networks.a.timeout=1 --network a=mine.py:Tipping",
            "both a key of the scenario and an option",
        ),
        ("--vary seed=1,2 --replicates 50001", "points times learners times replicates is over the limit"),
        ("--vary seed=1 --label one --label two", "2 labels cannot name 1 learner"),
        ("--vary seed=1 -l fixed --label one --label one", "'one' is given twice"),
        ("--vary seed=1 --label=", "'' is not a label"),
        ("--vary seed=1 --report kept/sweep.csv", "already uses the file"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, plugins, arguments, message):
    result = cli("sweep", "sure.toml", "-l", "fixed", *arguments.split(), "--out", "kept")
    assert (result.status, result.out, result.err.count("\n"), Path("kept").exists()) == (2, "", 1, False)
    assert message in result.err


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "not a dictionary of keys"),
        ({"seed": 5}, "not a list of values"),
        ({"seed": np.array(5)}, "not a list of values"),
        ({"seed": "12"}, "not a list of values"),
        ({"seed": []}, "there are no values"),
        ({"seed": [print]}, "not plain data"),
        ({"learner.lines": [["a@1"]]}, "is a name, in which lines cannot be"),
        ({"learner.lines": ["007"]}, "is a name, in which lines cannot be '007'"),
        ({"learner.lines": ["a@1,b=2"]}, "is a name, in which lines cannot be"),
        ({"seed": itertools.count()}, "more points than the limit of 1,000"),
        ({"seed": range(40), "requests": range(1, 27)}, "more points than the limit of 1,000"),
    ],
)
def test_a_bad_grid_in_python_names_no_flag(vary, message):
    with pytest.raises(wf.InputError, match=message) as raised:
        sweep(SURE, ["fixed"], vary)
    assert "--" not in str(raised.value)


def test_a_plugins_failure_names_its_point(plugins):
    with pytest.raises(wf.NetworkError, match=r"no such tip \(at networks.a.tip=-1\)"):
        sweep(SURE, [LOW], {"networks.a.tip": [1, -1]}, networks={"a": "mine.py:Tipping"}, out="kept")
    assert not Path("kept").exists()
    with pytest.raises(wf.LearnerError, match=r"at request 2: .*\(at learner.fails_at=2\)"):
        sweep(SURE, ["mine.py:Flat"], {"learner.fails_at": [9, 2]})


def test_the_table_gives_the_wider_side_of_each_interval():
    result = sweep(
        market({"a": network()}, requests=50), [LOW, "fixed:lines=a@0.5"], {FEE: [0]}, replicates=5
    )
    second = result.points[0].learners[1]
    ((_, (*_, reward, lift, _)),) = sweep_table(result).points
    margin = stats.t.ppf(0.975, 4) * stats.sem(second.replicate_rewards)
    assert reward == f"{second.replicate_rewards.mean():.5f} ±{margin:.5f}"
    assert lift == f"{second.lift:+.2%} ±{np.abs(np.subtract(second.lift_ci, second.lift)).max():.2%}"


def test_an_estimate_at_any_point_is_called_one_and_stays_so_when_reused(cli, plugins):
    arguments = "sweep", "sure.toml", "-l", LOW, "--replicates=1", "--engine=simpy", "--out=kept"
    arguments += ("--vary=traffic.cycle=none,{requests=4, amplitude=0.5}",)
    assert "Estimated regret" in cli(*arguments).out
    assert "estimated optimum" in Path("kept/report.html").read_text()
    again = cli(*arguments, "--json")
    assert [point["estimated"] for point in again.json["points"]] == [False, True]
    assert again.err.count("reused from kept: 2") == 1


def test_the_page_plots_each_key_and_keeps_names_as_text():
    scenario = market({"a": network()}, requests=50, name="<img src=x>")
    vary = {FEE: [0.5, 0], "networks.a.valuation": [UNIFORM]}
    result = sweep(scenario, {"<script>$x^$": LOW, "high": HIGH}, vary | {"seed": [1, 2]})
    page = sweep_page(result)
    assert re.findall("<h2>Against (.*)</h2>", page) == [FEE, "seed"]
    assert page.count("<svg") == 2 * 2 * 3  # keys, settings of the other key, and figures
    assert not re.search(r"<script|<img|(src|href)=\"[^#]", page)
