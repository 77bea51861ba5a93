"""Which days, files and A/B groups of a report are one period."""

from pathlib import Path

import pytest

from wfstream import Line
from wfstream.data.reports.report import read_reports

OLD = [("a", 9, 10_000, 1_000), ("b", 5, 9_000, 3_000), ("a", 2, 6_000, 3_000)]
NEW = [("a", 7, 10_000, 2_000), ("b", 5, 8_000, 2_500), ("a", 2, 5_500, 2_500)]
MOVED = [("b", 5, 10_000, 3_300), ("a", 9, 6_700, 700), ("a", 2, 6_000, 3_000)]


def saved(name, column, parts):
    rows = [f"{label},{','.join(map(str, line))}\n" for label, lines in parts.items() for line in lines]
    Path(name).write_text(f"{column},network,price,offers,accepts\n{''.join(rows)}")
    return name


def periods(*files):
    [slot] = read_reports(files).slots.values()
    return [(each.period, each.requests, each.waterfall) for each in (*slot.earlier, slot)]


def waterfall(lines):
    return tuple(Line(buyer, price) for buyer, price, *_ in lines)


@pytest.mark.parametrize("changed", [NEW, MOVED], ids=["repriced", "moved"])
@pytest.mark.parametrize(
    "days",
    [
        ("2025-01-30", "2025-01-31", "2025-02-01"),
        ("30/01/2025", "31/01/2025", "01/02/2025"),
        ("1/30/25", "1/31/25", "2/1/25"),
        ("30 Jan 2025", "31 Jan 2025", "1 Feb 2025"),
        ("20250130", "20250131", "20250201"),
        ("2025-01-30", "2025-01-31", "2/1/2025"),
        ("30/01/2025", "31/01/2025", "2025-02-01"),
        ("Jan 30 2025", "Jan 31 2025", "01/02/2025"),
    ],
)
def test_the_latest_days_are_today_wherever_their_rows_stand(days, changed):
    first, second, third = days
    assert periods(saved("r.csv", "date", {third: changed, first: OLD, second: OLD})) == [
        (f"{first} to {second}", 20_000, waterfall(OLD)),
        (third, 10_000, waterfall(changed)),
    ]


def test_without_dates_the_last_file_is_today():
    files = saved("z.csv", "note", {"": OLD}), saved("a.csv", "note", {"": NEW})
    assert periods(*files) == [("z.csv", 10_000, waterfall(OLD)), ("a.csv", 10_000, waterfall(NEW))]


def test_files_with_one_waterfall_are_summed():
    doubled = [(buyer, price, 2 * offers, 2 * accepts) for buyer, price, offers, accepts in OLD]
    files = saved("z.csv", "note", {"": OLD}), saved("a.csv", "note", {"": doubled})
    assert [period[1:] for period in periods(*files)] == [(30_000, waterfall(OLD))]


def test_the_pages_of_one_report_are_one_period():
    files = saved("z.csv", "note", {"": OLD[:2]}), saved("a.csv", "note", {"": OLD[2:]})
    assert [period[1:] for period in periods(*files)] == [(10_000, waterfall(OLD))]


def test_of_two_ab_groups_the_control_is_the_earlier():
    found = periods(saved("r.csv", "A/B group", {"bold": NEW, "control": OLD}))
    assert [(name, lines) for name, _, lines in found] == [
        ("group 'control'", waterfall(OLD)),
        ("group 'bold'", waterfall(NEW)),
    ]


def test_the_day_of_the_change_is_left_out():
    both = [("a", 9, 5_000, 500), ("a", 7, 5_000, 1_000), ("b", 5, 8_500, 2_750), ("a", 2, 5_750, 2_750)]
    file = saved("r.csv", "date", {"2025-01-01": OLD, "2025-01-02": both, "2025-01-03": NEW})
    assert [name for name, *_ in periods(file)] == ["2025-01-01", "2025-01-03"]
    assert "the waterfall changed" in read_reports([file]).reading.files[0].left_out[0].reason


def test_a_rare_line_that_misses_a_day_starts_no_period():
    days = {"2025-01-01": [("c", 50, 10_002, 2), *OLD], "2025-01-02": OLD}
    assert len(periods(saved("r.csv", "date", days))) == 1


@pytest.mark.parametrize(("revenue", "is_warned"), [(6, True), (17, False)])
def test_a_floor_that_changed_under_its_old_name_is_warned_of(revenue, is_warned):
    header = "network,line,offers,accepts,revenue\n"
    Path("old.csv").write_text(f"{header}a,top,10000,1000,9\nb,low,9000,3000,6\n")
    Path("new.csv").write_text(f"{header}a,top,10000,2000,{revenue}\nb,new,8000,3000,3\n")
    Path("floors.csv").write_text("line,price\ntop,3\nlow,2\nnew,1\n")
    warnings = read_reports(["old.csv", "new.csv"], prices="floors.csv").reading.warnings
    assert ["('top' from 9 to 3)" in warning for warning in warnings] == [True] * is_warned
