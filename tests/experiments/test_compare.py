import re
from pathlib import Path

import numpy as np
import pytest

import wfstream as wf
from tests.markets import exponential, market, network
from wfstream.display.comparison_page import comparison_page

SURE = market({"a": network(1.0)}, requests=50)
LOW, HIGH, NOTHING = "fixed:lines=a@0.4", "fixed:lines=a@0.5", "fixed:lines=a@2"
PAIR = ("-l", "fixed:lines=high@0.2", "-l", "fixed:lines=high@0.6", "--requests", 300)


def test_the_first_replicate_is_the_run_with_that_seed():
    run = wf.run("synthetic", "ucb-greedy", requests=700, seed=5)
    learner = wf.compare("synthetic", ["ucb-greedy"], requests=700, seed=5, replicates=1).learners[0]
    assert (learner.mean_reward, learner.regret) == pytest.approx((run.mean_reward, run.regret))


def test_neighbouring_seeds_share_no_replicate():
    first, second = (wf.compare("synthetic", ["ucb-greedy"], requests=5000, seed=seed) for seed in (1, 2))
    assert len({*first.learners[0].replicate_rewards, *second.learners[0].replicate_rewards}) == 20


def test_a_market_without_chance_gives_exact_figures_and_curves():
    result = wf.compare(SURE.replace(price_unit="cpm"), [LOW, HIGH])
    high = result.learners[1]
    requests = high.curves.requests
    assert (high.lift, *high.lift_ci, high.regret, high.revenue) == pytest.approx(
        (0.25, 0.25, 0.25, 25, 0.025)
    )
    assert high.curves.regret.mean == pytest.approx(0.5 * requests)
    assert high.curves.revenue_difference.mean == pytest.approx(0.1 * requests / 1000)
    assert result.verdict == f"{HIGH} is ahead of {LOW} by 25.00% (95% interval 25.00% to 25.00%)."


def test_one_replicate_gives_no_intervals_and_no_winner():
    result = wf.compare(SURE, [LOW, HIGH], replicates=1)
    assert result.winner is None
    assert result.learners[1].lift_ci is None
    assert result.learners[1].mean_reward_ci is None
    assert result.learners[1].lift == pytest.approx(0.25)


def test_a_baseline_that_earns_nothing_gives_no_lift_but_still_a_winner():
    result = wf.compare(SURE, [NOTHING, HIGH])
    assert (result.winner, result.learners[1].lift, result.learners[1].lift_ci) == (HIGH, None, None)


def test_a_tie_at_the_top_still_names_who_is_behind():
    result = wf.compare(SURE, [LOW, HIGH, HIGH])
    assert result.winner is None
    assert result.verdict.endswith(f"exactly the same. {LOW} is clearly behind.")


def test_a_note_warns_when_the_learner_behind_is_catching_up():
    class Late(wf.Learner):
        def propose(self, request):
            return [wf.Line("a", 0.6)] if request.request >= 30 else []

    result = wf.compare(SURE, [HIGH, Late], replicates=2)
    assert (result.winner, "a longer run may reverse" in result.note) == (HIGH, True)
    assert "reverse" not in str(wf.compare(SURE, [LOW, HIGH], replicates=2).note)


def test_regret_is_unknown_where_a_run_has_none():
    slow = {name: network(latency=exponential(1)) for name in "ab"}
    scenario = market(slow, [("a", 0.5)], requests=50, traffic={"patience": {"kind": "fixed", "value": 1}})
    run = wf.run(scenario)
    result = wf.compare(scenario, ["fixed"], engine="simpy", replicates=2)
    assert (result.learners[0].regret, result.optimal_reward, result.note) == (None, None, run.note)


def test_the_arms_of_a_split_share_out_every_request_even_when_requests_overlap():
    scenario = market({"a": network(1.0, latency=exponential(1))}, requests=1000, traffic={"rate": 50})
    result = wf.compare(scenario, [HIGH] * 3, split=[6, 3, 1])
    served = [each.revenue / 0.5 for each in result.learners]
    assert (sum(served), served) == (1000, pytest.approx([600, 300, 100], abs=45))
    assert all(np.all(each.curves.mean_reward.mean[-50:] == 0.5) for each in result.learners)


def test_an_arm_without_traffic_has_no_figures():
    result = wf.compare(SURE, [LOW, HIGH], split=[1, 1], requests=1)
    assert sum(each.mean_reward is None for each in result.learners) == 1
    assert "no traffic" in result.verdict


@pytest.mark.parametrize("split", [(), ("--split", "70,30")])
def test_both_engines_give_the_same_figures(cli, split):
    def figures(*engine):
        learners = cli("compare", "synthetic", *PAIR, *split, *engine, "--json").json["learners"]
        return learners[1]["engine"], [(each["mean_reward"], each["lift_ci"]) for each in learners]

    assert (figures()[0], figures("--engine", "simpy")) == ("compiled", ("simpy", figures()[1]))


def test_the_table_says_which_engine_and_why_and_ends_in_the_verdict(cli, plugin):
    arguments = "compare", "synthetic", *PAIR, "-l", f"{plugin}:Mine", "--replicates", 3
    out = cli(*arguments).out
    assert re.search(r"high@0.6: compiled.\nEngine for .*Mine: simpy, since .* is Python code", out)
    assert out.splitlines()[-1] == cli(*arguments, "--json").json["verdict"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("-l", "ucb-gredy"), "Did you mean 'ucb-greedy'?"),
        (("-l", "ucb-glop", "--engine", "compiled"), "calls OR-Tools"),
        (("--engine", "fast"), "unknown engine"),
        (("--replicates", 0), "--replicates: 0 is not a count"),
        (("--replicates", 10**10), "limit of 100,000"),
        (("--jobs", -1), "--jobs: -1 is not a count"),
        (("--jobs", 2, "--scheduler", "127.0.0.1:1"), "--jobs and --scheduler contradict"),
        (("--split", "100"), "--split: there are 1 shares for 2 learners"),
        (("--split", "50,half"), "--split: '50,half' is not a list of numbers"),
        (("--split", "100,0"), "above 0"),
        (("--split", "nan,1"), "above 0"),
        (("--split", "inf,1"), "too large"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, arguments, message):
    result = cli("compare", "synthetic", *PAIR, *arguments, "--out", "kept")
    assert (result.status, result.out, Path("kept").exists()) == (2, "", False)
    assert message in result.err


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        ({"replicates": 0}, "replicates: 0 is not a count"),
        ({"jobs": -1}, "jobs: -1 is not a count"),
        ({"jobs": 2, "scheduler": "127.0.0.1:1"}, "jobs and scheduler contradict"),
        ({"scheduler": " "}, "scheduler: ' ' is not an address"),
        ({"split": [100]}, "split: there are 1 shares"),
    ],
)
def test_an_error_in_python_names_the_argument_and_no_flag(arguments, start):
    with pytest.raises(wf.InputError, match=f"^{start}") as raised:
        wf.compare(SURE, [LOW, HIGH], **arguments)
    assert "--" not in str(raised.value)


@pytest.mark.parametrize("split", [0.5, iter([1, 1])])
def test_a_split_must_be_a_list(split):
    with pytest.raises(wf.InputError, match="Give a number above 0 for each learner"):
        wf.compare(SURE, [LOW, HIGH], split=split)


@pytest.mark.parametrize(
    ("unit", "heading"),
    [("impression", "(as revenue)"), ("cpm", "(CPM \N{MULTIPLICATION SIGN} requests)")],
)
def test_the_heading_of_regret_has_its_unit(cli, unit, heading):
    wf.save_scenario(SURE.replace(price_unit=unit), "market.toml")
    assert heading in cli("compare", "market.toml", "-l", LOW, "--replicates", 1).out


def test_a_class_that_fails_when_a_replicate_builds_it_is_named():
    class Fragile(wf.Learner):
        built = 0

        def __init__(self, setting, rng):
            Fragile.built += 1
            if Fragile.built > 1:  # the first is built only to check it
                raise OSError("worn out")

    with pytest.raises(wf.LearnerError, match=r"Fragile failed when built .*: OSError: worn out"):
        wf.compare(SURE, [Fragile], jobs=1)


def test_a_learner_that_is_already_built_is_refused():
    with pytest.raises(wf.InputError, match="needs a fresh one"):
        wf.compare(SURE, [LOW, wf.Learner(None, None)])


def test_a_scenario_cannot_make_a_comparison_run_code(cli):
    Path("trap.py").write_text("open('sprung', 'w')")
    wf.save_scenario(SURE.replace(learner="trap.py:Trap"), "market.toml")
    assert cli("compare", "market.toml", "-l", LOW, "-l", HIGH, "--json").json["winner"] == HIGH
    assert not Path("sprung").exists()


def test_labels_take_the_place_of_names_in_the_verdict_and_the_files(cli):
    wf.save_scenario(SURE, "market.toml")
    arguments = "compare", "market.toml", "-l", LOW, "--label", "cheap", "-l", HIGH, "--label", "dear"
    printed = cli(*arguments, "--json", "--out", "kept").json
    assert [(each["label"], each["learner"]) for each in printed["learners"]] == [
        ("cheap", LOW),
        ("dear", HIGH),
    ]
    assert (printed["winner"], printed["verdict"][:22]) == ("dear", "dear is ahead of cheap")
    assert "\ndear,0," in Path("kept/replicates.csv").read_text()
    for text in cli(*arguments).out, Path("kept/report.html").read_text():
        assert (text.count(HIGH), f"dear is {HIGH}." in text) == (1, True)
    assert f"is {HIGH}." not in cli("compare", "market.toml", "-l", HIGH, "-l", HIGH).out


def test_a_split_tests_difference_in_revenue_is_plotted_to_its_own_scale():
    result = wf.compare(market({"a": network(1.0)}, requests=20_000), [LOW, HIGH], split=[9, 1])
    plot = comparison_page(result).rpartition("<svg")[2]
    ticks = [float(each.replace(",", "")) for each in re.findall(r"text-anchor: end[^>]*>([-\d,.]+)<", plot)]
    gain = 20_000 * (result.learners[1].mean_reward - result.learners[0].mean_reward)
    assert min(ticks) == 0
    assert gain / 2 < max(ticks) < 1.5 * gain


def test_the_page_opens_with_the_verdict_and_keeps_names_as_text():
    name = "<script>$x^$"
    scenario = market({name: network()}, requests=20_000, name="<img src=x>")
    learners = [f"fixed:lines={name}@{price}" for price in (0.2, 0.5)]
    page = comparison_page(wf.compare(scenario, learners, split=[1, 1]))
    assert re.search(r'<body>\s*<p class="verdict">[^<]* is ahead of', page)
    assert (page.count("<svg"), "Confidence sequence" in page, "clear after" in page) == (6, True, True)
    assert not re.search(r"<script|<img|(src|href)=\"[^#]", page)
