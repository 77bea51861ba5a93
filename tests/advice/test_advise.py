"""`advise` and its command, from a report on disk to the advice and its files."""

import csv
import runpy
import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.benchmarks.publishers import TUNING
from wfstream import InputError, Line, advise, load_scenario

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "report.csv"
HEADER = ("network", "price", "offers", "accepts")
# Each buyer's valuation is uniform from 0 to 10.
ROWS = [
    ("a", 9, 100_000, 10_000),
    ("b", 8, 90_000, 18_000),
    ("a", 2, 72_000, 56_000),
    ("b", 1, 16_000, 14_000),
]


def write(path, rows, header=HEADER):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


@pytest.fixture
def advised(tmp_path):
    def call(rows=ROWS, header=HEADER, **options):
        [slot] = advise(write(tmp_path / "report.csv", rows, header), **options).slots.values()
        return slot

    return call


def simulated(seed):
    """Return a publisher with known demand, and the rows of its report."""
    rng = np.random.default_rng(seed)
    publisher = list(TUNING.values())[seed % len(TUNING)].publisher(rng)
    lines = publisher.report(200_000, rng).lines
    return publisher, [(line.buyer, line.price, line.offers, line.accepts) for line in lines]


def applied(slot):
    """Make the changes to today's waterfall, as the docs tell a reader to."""
    leaving = {change.old_position for change in slot.changes}
    lines = [line for position, line in enumerate(slot.current.waterfall, 1) if position not in leaving]
    for change in sorted((change for change in slot.changes if change.position), key=lambda c: c.position):
        lines.insert(change.position - 1, Line(change.buyer, change.price))
    return tuple(lines)


def test_advice_gains_on_the_true_demand_and_its_interval_holds_the_gain(advised):
    held = 0
    for seed in range(14):
        publisher, rows = simulated(seed)
        slot = advised(rows)
        today = publisher.reward(slot.current.waterfall)
        lift = publisher.reward(slot.recommended.waterfall) / today - 1
        assert slot.current.expected_reward == pytest.approx(today, rel=0.02)
        assert lift > 0
        held += slot.lift_ci[0] <= lift <= slot.lift_ci[1]
    assert held >= 12


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"max_changes": 2},
        {"max_lines": 9},
        {"max_lines_per_buyer": 2},
        {"max_lines_per_buyer": 5},
        {"max_lines": 18, "max_lines_per_buyer": 5},
        {"max_lines_per_buyer": 5, "max_changes": 3},
    ],
    ids=str,
)
def test_changes_keep_the_limits_and_turn_todays_waterfall_into_the_recommended(advised, limits):
    slot = advised(simulated(1)[1], **limits)
    lifts = [change.lift for change in slot.changes]
    lines = slot.recommended.waterfall
    assert applied(slot) == lines
    assert 0 < len(lifts) <= limits.get("max_changes", 30)
    assert lifts == sorted(lifts, reverse=True)
    assert sum(lifts) == pytest.approx(slot.lift)
    assert len(set(lines)) == len(lines) <= limits.get("max_lines", 15)
    assert max(Counter(line.buyer for line in lines).values()) <= limits.get("max_lines_per_buyer", 3)


def test_wider_limits_add_lines(advised):
    wider = advised(max_lines=6, max_lines_per_buyer=3)
    assert [change.kind for change in wider.changes].count("add") == 2
    assert wider.lift > advised().lift


def test_no_buyer_gets_more_lines_than_it_has_today(advised):
    slot = advised([("a", 9, 100_000, 0), ("a", 8, 100_000, 0), ("b", 3, 100_000, 70_000)])
    assert [line.buyer for line in slot.recommended.waterfall].count("b") == 1


def test_a_cheap_line_on_top_is_moved_down(advised):
    rows = [("a", 1, 100_000, 90_000), ("b", 8, 10_000, 5_000), ("c", 6, 5_000, 2_500)]
    slot = advised(rows, pins=["a", "b", "c"])
    [move] = slot.changes
    assert (move.kind, move.buyer, move.old_position, move.position) == ("move", "a", 1, 3)
    # Independent networks give the least: correlated ones value more what `a` used to take from them.
    independent = (4 + 1.5 + 0.225) / (0.9 + 0.4 + 0.15) - 1
    b_takes_all_of_a = (0.95 * 8 + 0.025 * 6) / (0.9 + 0.4 + 0.15) - 1
    assert 0.96 * independent < slot.lift_ci[0] < independent < slot.lift < slot.lift_ci[1] < b_takes_all_of_a


def test_a_buyer_whose_ads_are_seldom_shown_is_called_later(advised):
    rows = [("a", 6, 100_000, 50_000, 10_000), ("b", 5, 50_000, 25_000, 25_000)]
    slot = advised(rows, (*HEADER, "impressions"), pins=["a", "b"])
    assert slot.recommended.waterfall == (Line("b", 5), Line("a", 6))
    assert slot.current.expected_reward == pytest.approx(0.6 + 1.25, rel=0.002)
    independent = (2.5 + 0.3) / (0.6 + 1.25) - 1
    b_takes_all_of_a = 0.75 * 5 / (0.6 + 1.25) - 1
    assert 0.9 * independent < slot.lift_ci[0] < independent < slot.lift < slot.lift_ci[1] < b_takes_all_of_a


@pytest.mark.parametrize("pin", ["b@1.0", "last", Line("b", 1), "b", " B @1", "LAST"])
def test_a_pinned_line_stays(advised, pin):
    rows = [(*row, name) for row, name in zip(ROWS, ("top", "second", "third", "last"), strict=True)]
    assert Line("b", 1) not in advised(rows, (*HEADER, "line")).recommended.waterfall
    assert Line("b", 1) in advised(rows, (*HEADER, "line"), pins=[pin]).recommended.waterfall


def test_a_pin_that_begins_a_networks_name_is_offered_that_network(advised):
    with pytest.raises(InputError, match="Did you mean 'Alder Monetize'"):
        advised([("Alder Monetize", 9, 1000, 100, "Alder_9")], (*HEADER, "line"), pins="Alder")


def test_a_line_that_earns_without_a_floor_stays(advised):
    rows = [("a", 9, 100_000, 10_000, 90), ("a", 2, 90_000, 70_000, 140), ("b", 0, 20_000, 15_000, 9)]
    assert Line("b", 0) in advised(rows, (*HEADER, "revenue")).recommended.waterfall


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pins": ["b@1.5"]}, "no line of the report is 'b@1.5'. Did you mean 'b@1'"),
        ({"pins": ["a"], "max_lines_per_buyer": 1}, "more lines are pinned"),
        ({"max_lines": 2, "max_changes": 1}, "need 2 changes"),
        ({"max_lines": 0}, "^max_lines: it is 0"),
        ({"max_changes": -1}, "^max_changes: it is -1"),
    ],
)
def test_limits_that_cannot_be_kept_are_refused(advised, options, cause):
    with pytest.raises(InputError, match=cause):
        advised(**options)


def test_python_is_told_of_arguments_and_the_command_of_flags(cli, tmp_path):
    report = write(tmp_path / "report.csv", ROWS)
    assert "max_lines alone adds no line" in advise(report, max_lines=9).warnings[0]
    assert "--max-lines alone adds no line" in cli("advise", report, "--max-lines", "9").err
    with pytest.raises(InputError, match=r"^pins: no line"):
        advise(report, pins="c")
    assert "--pin: no line" in cli("advise", report, "--pin", "c").err
    assert "--max-changes: it is -1" in cli("advise", report, "--max-changes=-1").err


@pytest.mark.parametrize(
    ("rows", "options", "reason"),
    [
        (
            [(buyer, price, offers // 500, accepts // 500) for buyer, price, offers, accepts in ROWS],
            {},
            "little",
        ),
        ([("a", 9, 100_000, 0)], {}, "little"),
        ([("a", 0, 100_000, 500)], {}, "No line has a floor"),
        ([("a", 200 - at, 10**6 - at, 1) for at in range(151)], {}, "limit is 150"),
        ([("a", 2, 100_000, 10_000), ("a", 9, 90_000, 9_000)], {}, "had just refused a lower price"),
        ([(buyer, 5, 100_000, 95_000) for buyer in "abc"], {}, "not those of one waterfall"),
        (ROWS, {"max_changes": 0}, "within the limits"),
    ],
)
def test_without_grounds_the_advice_is_to_change_nothing(advised, rows, options, reason):
    slot = advised(rows, **options)
    assert (slot.recommended, slot.lift, slot.lift_ci, slot.changes) == (slot.current, 0, (0, 0), ())
    assert reason in slot.reason


def test_prices_to_try_are_untried(advised):
    slot = advised()
    assert 0 < len(slot.try_next) <= 3
    assert {Line(trial.buyer, trial.price) for trial in slot.try_next}.isdisjoint(slot.current.waterfall)


def test_advice_depends_on_neither_row_order_nor_price_unit(advised):
    rows = simulated(3)[1]
    slot = advised(rows)
    assert advised(rows[::-1]) == slot
    for factor, tolerance in ((1000, 1e-6), (330, 0.04)):  # only powers of ten keep round prices round
        scaled = advised([(buyer, price * factor, *counts) for buyer, price, *counts in rows])
        assert scaled.reported_reward == pytest.approx(slot.reported_reward * factor)
        assert scaled.current.expected_reward == pytest.approx(scaled.reported_reward, rel=0.001)
        assert scaled.lift == pytest.approx(slot.lift, rel=tolerance)


def test_the_best_bid_is_told_apart_from_visitors_who_leave():
    market = load_scenario("mobile-app")
    bid = advise(EXAMPLE).slots["interstitial"].best_bid
    prices = np.array([3.0, 5, 10, 20])
    below = [
        1 - market.networks[name].acceptance(prices / (1 - market.fees[name])) for name in market.bidders
    ]
    assert np.interp(prices, bid.prices, bid.accept) == pytest.approx(1 - np.prod(below, axis=0), abs=0.04)


def test_a_bidder_earns_what_the_report_says_and_makes_low_floors_worth_less(advised):
    lines = [("a", 9, 100_000, 10_000, 90), ("a", 4, 45_000, 25_000, 100)]
    slot = advised([*lines, ("x (bidding)", "", 100_000, 65_000, 330)], (*HEADER, "revenue"))
    alone = advised([lines[0], ("a", 4, 90_000, 50_000, 200)], (*HEADER, "revenue"))
    assert slot.current.expected_reward == pytest.approx(5.2, rel=0.005)
    assert slot.recommended.waterfall[-1].price > alone.recommended.waterfall[-1].price


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ([("a", 9, 100_000, 10_000, 90), ("b", 2, 50_000, 9_000, 18)], "leave before the end"),
        ([("a", 2, 100_000, 10_000, 20), ("a", 9, 90_000, 9_000, 81)], "after refusing a lower price"),
    ],
)
def test_a_report_that_breaks_an_assumption_is_warned_of(tmp_path, rows, warning):
    found, *_ = advise(write(tmp_path / "report.csv", rows, (*HEADER, "revenue"))).warnings
    assert warning in found


def test_the_command_prints_the_changes_and_the_contracts_keys(cli, tmp_path):
    report = write(tmp_path / "report.csv", ROWS)
    slot = cli("advise", report, "--json").json["slots"]["default"]
    assert {"current", "recommended", "lift", "lift_ci", "try_next"} <= set(slot)
    assert slot["current"]["waterfall"][0] == {"buyer": "a", "price": 9}
    assert slot["current"]["expected_reward"] == pytest.approx(0.9 + 1.44 + 1.12 + 0.14, rel=0.002)
    assert "{old_price:g} -> {price:g}".format(**slot["changes"][0]) in cli("advise", report).out


def test_the_scenario_holds_the_advice(cli, tmp_path):
    report = write(tmp_path / "report.csv", ROWS)
    command = shlex.split(cli("advise", report, "--out", "my advice").out.splitlines()[-1])
    slot = advise(report).slots["default"]
    scenario = load_scenario(command[2])
    lines = command[-1].removeprefix("fixed:lines=").split("/")
    assert tuple(Line(line[0], float(line[2:])) for line in lines) == slot.recommended.waterfall
    assert scenario.waterfall == slot.current.waterfall
    for line in slot.recommended.waterfall:
        curve = slot.curves[line.buyer]
        at = curve.prices.index(line.price)
        assert curve.low[at] < scenario.networks[line.buyer].acceptance(np.array(line.price)) < curve.high[at]


def test_advice_and_its_files_are_made_without_loading_numba(tmp_path):
    arguments = ["advise", EXAMPLE, "--out", tmp_path / "out"]
    command = [sys.executable, "-X", "importtime", "-m", "wfstream", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "wfstream.advice.search" in imported
    assert "numba" not in imported


def test_names_stay_text_in_every_file(cli, tmp_path):
    names = {"a": "=cmd|<script>", "b": "'quoted\x1b[31m"}
    rows = [(names[buyer], *rest, slot) for slot in ("@top", "侧栏") for buyer, *rest in ROWS]
    report = write(tmp_path / "report.csv", rows, (*HEADER, "slot"))
    printed = cli("advise", report, "--out", "out").out
    page = (tmp_path / "out" / "advice.html").read_text("utf-8")
    table = (tmp_path / "out" / "waterfall.csv").read_text("utf-8")
    assert "\x1b" not in printed + page
    assert "<script>" not in page
    assert page.count('class="band" points') == 4
    assert not any(cell.startswith(("=", "@")) for row in csv.reader(table.splitlines()) for cell in row)
    assert printed.endswith("out/recommended.py:Recommended\n")
    scenario = load_scenario("out/scenario.toml")
    learner = runpy.run_path("out/recommended.py")["Recommended"](SimpleNamespace(slots=scenario.slots), None)
    for name, slot in advise(report).slots.items():
        assert tuple(learner.propose(SimpleNamespace(slot=name))) == slot.recommended.waterfall


@pytest.mark.parametrize("name", ["advice.html", "waterfall.csv", "scenario.toml", "recommended.py"])
def test_nothing_is_written_if_any_file_exists(cli, tmp_path, name):
    report = write(tmp_path / "report.csv", ROWS)
    kept = tmp_path / "out" / name
    kept.parent.mkdir()
    kept.write_text("mine")
    assert cli("advise", report, "--out", "out").status == 2
    assert (list(kept.parent.iterdir()), kept.read_text()) == ([kept], "mine")
    assert cli("advise", report, "--out", "out", "--force").status == 0
    assert kept.read_text() != "mine"


def test_not_even_force_replaces_the_report(cli, tmp_path):
    result = cli("advise", write(tmp_path / "waterfall.csv", ROWS), "--out", ".", "--force")
    assert (result.status, "already uses the file" in result.err) == (2, True)
