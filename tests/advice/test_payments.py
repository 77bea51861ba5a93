"""Networks that pay above their floors: the advice, and the scenarios that give a report back."""

import csv
from pathlib import Path

import pytest

import wfstream as wf
from tests.advice.publishers import MEDIANS, publisher, report_of, true_lift
from tests.benchmarks.attainable import best_waterfall
from tests.benchmarks.publishers import bid_share, mark_up, part_of_surplus, price_ladder

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "report.csv"


def expected_reward(scenario, waterfall):
    """Return what the simulator's own formulas say that a waterfall earns."""
    lines = "/".join(f"{line.buyer}@{line.price}" for line in waterfall)
    result = wf.run(scenario, f"fixed:lines={lines}", requests=1)
    return result.optimal_reward - result.regret


@pytest.mark.parametrize(
    ("rule", "share", "name"),
    [
        (bid_share, 0.8, "bid_share"),
        (part_of_surplus, 0.4, "surplus"),
        (mark_up, 0.3, "mark_up"),
    ],
)
def test_the_rule_and_share_come_from_the_ecpms_and_give_the_lift(rule, share, name):
    truth = publisher(rule, share, correlation=0.3)
    [slot] = wf.advise(report_of(truth)).slots.values()
    assert {payment.rule for payment in slot.payments.values()} == {name}
    assert [each.share for each in slot.payments.values()] == pytest.approx([share] * 3, abs=0.07)
    assert slot.current.expected_reward == pytest.approx(slot.reported_reward, rel=0.01)
    lift = true_lift(truth, slot.recommended.waterfall)
    assert abs(slot.lift - lift) < slot.lift_ci[1] - slot.lift_ci[0] < 0.1
    assert lift > 0.85 * true_lift(truth, best_waterfall(truth)) - 0.001  # small changes are not advised


@pytest.mark.parametrize(("rule", "share"), [(bid_share, 1.0), (price_ladder, 0.7)])
def test_advice_gains_where_networks_pay_their_valuation_or_by_an_unknown_rule(rule, share):
    truth = publisher(rule, share)
    [slot] = wf.advise(report_of(truth)).slots.values()
    assert 0 < true_lift(truth, slot.recommended.waterfall) < slot.lift_ci[1] < 0.25


@pytest.mark.parametrize(("revenue", "cause"), [(False, "has no revenue"), (True, "publisher's own rate")])
def test_without_a_sign_of_higher_pay_the_assumption_and_its_cost_are_said(revenue, cause):
    advice = wf.advise(report_of(publisher(), revenue=revenue))
    [slot] = advice.slots.values()
    [note] = [note for note in advice.notes if "assumes that lines pay their floor" in note]
    assert cause in note
    assert f"{slot.lift_if_paying_more:+.1%}" in note
    paying_more = true_lift(publisher(part_of_surplus, 0.5), slot.recommended.waterfall)
    # It is an estimate on the same uncertain curves as the lift.
    assert abs(slot.lift_if_paying_more - paying_more) < (slot.lift_ci[1] - slot.lift_ci[0]) / 2
    assert slot.lift_if_paying_more < slot.lift / 2
    assert slot.payments == {}


@pytest.mark.parametrize("share", [0.5, 0.8, 1.0])
def test_fit_finds_the_bid_share(share):
    networks = wf.fit_scenario(report_of(publisher(bid_share, share))).scenario.networks
    assert [networks[name].bid_share for name in MEDIANS] == pytest.approx([share] * 3, abs=0.05)


@pytest.mark.parametrize("rule", [part_of_surplus, mark_up])
def test_scenarios_give_back_the_report_and_the_lift_under_rules_that_they_lack(rule):
    report = report_of(publisher(rule, 0.3))
    [slot] = wf.advise(report, out="out").slots.values()
    rehearsal = wf.load_scenario("out/scenario.toml")
    today = expected_reward(rehearsal, slot.current.waterfall)
    fitted = expected_reward(wf.fit_scenario(report).scenario, slot.current.waterfall)
    assert [today, fitted] == pytest.approx([slot.reported_reward] * 2, rel=0.005)
    assert expected_reward(rehearsal, slot.recommended.waterfall) / today - 1 == pytest.approx(
        slot.lift, abs=0.004
    )


def test_a_scenario_that_cannot_pay_as_much_as_the_report_says_by_how_much():
    advice = wf.advise(report_of(publisher(mark_up, 4)), out="out")
    [slot] = advice.slots.values()
    today = expected_reward(wf.load_scenario("out/scenario.toml"), slot.current.waterfall)
    [warning] = [each for each in advice.warnings if "other than the report's revenue" in each]
    assert float(warning.split()[-1].rstrip("%).")) == pytest.approx(
        100 * (today / slot.reported_reward - 1), abs=0.5
    )


def test_the_example_has_one_figure_for_today_and_one_lift():
    with EXAMPLE.open() as file:
        reported = 1000 * sum(float(row["revenue"]) for row in csv.DictReader(file)) / 210_000
    slot = wf.advise(EXAMPLE, out="out").slots["interstitial"]
    rehearsal = wf.load_scenario("out/scenario.toml")
    today = expected_reward(rehearsal, slot.current.waterfall)
    fitted = expected_reward(wf.fit_scenario(EXAMPLE).scenario, slot.current.waterfall)
    assert slot.reported_reward == pytest.approx(reported)
    assert [slot.current.expected_reward, today, fitted] == pytest.approx([reported] * 3, rel=0.005)
    assert expected_reward(rehearsal, slot.recommended.waterfall) / today - 1 == pytest.approx(
        slot.lift, abs=0.004
    )


def test_a_lesser_slot_of_a_large_report_gets_quick_advice_that_is_nearly_as_good(monkeypatch):
    truth = publisher(part_of_surplus, 0.2)
    [thorough] = wf.advise(report_of(truth)).slots.values()
    monkeypatch.setattr("wfstream.advice.advise._THOROUGH_LINES", 0)
    [quick] = wf.advise("report.csv").slots.values()
    assert quick.curves != thorough.curves
    assert true_lift(truth, quick.recommended.waterfall) > 0.9 * true_lift(
        truth, thorough.recommended.waterfall
    )
