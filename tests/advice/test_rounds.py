"""Advice from several periods, the review of the last change, and the prices to test."""

from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import wfstream as wf
from tests.advice.publishers import publisher, report_of, true_lift
from tests.benchmarks.advice import follow_advice, paying_publishers
from tests.benchmarks.attainable import best_waterfall
from tests.benchmarks.publishers import TUNING, part_of_surplus

FIRST = publisher(part_of_surplus, 0.3, correlation=0.3)


@pytest.fixture(scope="module")
def first_advice(tmp_path_factory):
    return wf.advise(report_of(FIRST, tmp_path_factory.mktemp("first") / "first.csv")).slots["default"]


def second_round(second):
    return wf.advise([report_of(FIRST, "first.csv"), report_of(second, "second.csv", seed=1)])


@pytest.mark.parametrize("level", [1, 1.3])
def test_the_last_change_is_told_apart_from_the_season(first_advice, level):
    now = FIRST.at_level(level)
    second = now._replace(waterfall=first_advice.recommended.waterfall)
    advice = second_round(second)
    slot = advice.slots["default"]
    change = slot.last_change
    before = FIRST.reward(FIRST.waterfall)

    assert slot.current.waterfall == second.waterfall
    assert (change.before, change.after, change.reacted) == ("first.csv", "second.csv", ())
    assert change.predicted_lift == pytest.approx(first_advice.lift)
    assert change.reported_lift == pytest.approx(second.reward(second.waterfall) / before - 1, abs=0.01)
    assert change.demand_change == pytest.approx(now.reward(now.waterfall) / before - 1, abs=0.02)
    assert change.lift == pytest.approx(true_lift(now, second.waterfall), abs=0.015)
    assert true_lift(now, slot.recommended.waterfall) > 0.95 * true_lift(now, best_waterfall(now))
    assert advice.warnings == ()


def test_an_earlier_period_narrows_the_band_at_its_floors(first_advice):
    both = second_round(FIRST._replace(waterfall=first_advice.recommended.waterfall))

    def width(advice):
        curve = advice.slots["default"].curves["elm"]
        return np.interp(2, curve.prices, np.subtract(curve.high, curve.low))

    assert width(both) < width(wf.advise("second.csv")) / 2


def test_a_network_that_halves_its_bids_after_the_change_is_named(first_advice):
    networks = FIRST.networks | {"oak": FIRST.networks["oak"]._replace(bid_rate=0.3)}
    advice = second_round(FIRST._replace(networks=networks, waterfall=first_advice.recommended.waterfall))
    assert advice.slots["default"].last_change.reacted == ("oak",)
    assert any("seems to have reacted" in warning and "'oak'" in warning for warning in advice.warnings)


@pytest.mark.parametrize("number", [9, 60])  # on these, the search for the level of demand stalls easily
def test_steady_demand_is_found_to_be_steady(number, tmp_path):
    first, rng = next(islice(paying_publishers(TUNING, 10), number, None))
    _, (_, slot) = islice(follow_advice(first, rng, tmp_path, seasons=0), 2)
    assert slot.last_change.reacted == ()
    assert slot.last_change.demand_change == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("first_has_revenue", [True, False])
def test_revenue_is_not_compared_with_floors(first_advice, first_has_revenue):
    second = FIRST._replace(waterfall=first_advice.recommended.waterfall)
    reports = [
        report_of(FIRST, "first.csv", revenue=first_has_revenue),
        report_of(second, "second.csv", revenue=not first_has_revenue),
    ]
    advice = wf.advise(reports, max_changes=0)
    assert advice.slots["default"].last_change is None
    assert any("Only one of the last two periods has revenue" in warning for warning in advice.warnings)


def test_a_fall_in_demand_at_all_networks_after_the_change_is_a_warning(first_advice):
    advice = second_round(FIRST.at_level(0.75)._replace(waterfall=first_advice.recommended.waterfall))
    assert any("less than predicted" in each and "reacted" in each for each in advice.warnings)


def test_prices_to_try_lie_where_the_band_is_wider_than_at_any_floor(first_advice):
    assert first_advice.try_next
    for trial in first_advice.try_next:
        curve = first_advice.curves[trial.buyer]
        widths = dict(zip(curve.prices, np.subtract(curve.high, curve.low) / curve.accept, strict=True))
        at_floors = [widths[line.price] for line in FIRST.waterfall if line.buyer == trial.buyer]
        assert widths[trial.price] > max(at_floors)


@pytest.mark.parametrize("later", ["period-with-a-trial.csv", "period-after-advice.csv"])
def test_periods_of_the_mobile_app_are_pooled_and_not_summed(shared_data, later):
    folder = Path(shared_data.parent, "cases", "reports")
    advice = wf.advise([folder / later, folder / "period-first.csv"])
    slot = advice.slots["interstitial"]
    assert slot.requests == 60_000
    assert slot.current.expected_reward == pytest.approx(slot.reported_reward, rel=0.01)
    assert advice.warnings == ()
