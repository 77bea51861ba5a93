import pytest

from tests.data.samples import HEADER, LINES, PLAIN, delimited, lines_in, read, refusal, write
from wfstream.data.reports.observed import ObservedBidder
from wfstream.data.reports.report import read_reports

DOUBLED = [(buyer, price, 2 * offers, 2 * accepts) for buyer, price, offers, accepts in LINES]


def report(titles, segments):
    rows = ([*labels.split(","), *line] for labels, lines in segments.items() for line in lines)
    return delimited([[*titles.split(","), *HEADER], *rows])


@pytest.mark.parametrize("column", ["date", "country", "os version"])
def test_repeats_of_the_same_lines_are_summed(column):
    found = read(report(column, {"x": LINES, "y": LINES[::-1]}))
    assert (list(found.slots), lines_in(found)) == (["default"], DOUBLED)


def test_a_small_country_may_lack_lines_but_one_with_its_own_is_a_slot():
    countries = {"US": LINES, "IS": [("Café", 8, 7, 1)], "IN": [("Unity", 0.5, 900, 90)], "BR": LINES[1:]}
    found = read(report("country", countries))
    assert list(found.slots) == ["US and 1 more", "BR", "IN"]
    assert lines_in(found)[1] == ("Café", 8, 87_007, 4_001)


def test_countries_can_be_kept_apart():
    found = read(report("Country", {"US": LINES, "FR": LINES}), columns={"slot": "Country"})
    assert list(found.slots) == ["FR", "US"]


def test_a_slot_is_named_by_the_columns_that_tell_it_apart():
    segments = {"Top,All,Banner": LINES, "Inter,Tier 1,Full": LINES, "Inter,Tier 2,Full": LINES}
    found = read(report("Ad unit,Mediation group,Format", segments))
    assert list(found.slots) == ["Inter / Tier 1", "Inter / Tier 2", "Top"]


def test_names_that_differ_in_case_are_one():
    assert lines_in(read(PLAIN + PLAIN.upper().split("\n", 1)[1])) == DOUBLED


def test_one_country_in_two_spellings_is_one_waterfall():
    assert lines_in(read(report("country", {"SPAIN": LINES[:1], "Spain": LINES[1:]}))) == LINES


def test_overlapping_files_count_each_day_once():
    first = write(report("date", {"d1": LINES}), "first.csv")
    both = write(report("date", {"d1": LINES, "d2": LINES}), "both.csv")
    found = read_reports([first, both, first])
    assert lines_in(found) == DOUBLED
    assert [(file.rows, file.used) for file in found.reading.files] == [(3, 3), (6, 3)]
    assert "same content" in found.reading.warnings[0]


@pytest.mark.parametrize(
    ("rows", "order"),
    [
        ("x,a,1,90,9\nx,b,2,100,10", "ba"),
        ("x,a,2,90,9\nx,b,2,100,10", "ba"),
        ("2,a,2,100,0\n1,b,1,100,0", "ba"),
        ("x,a,5,90,9\nx,b,1,100,10", "ba"),
        ("1,a,1,70,9\n2,b,2,100,10", "ba"),
    ],
    ids=["falling price", "offers break a tie", "line numbers", "offers prove it", "numbers are only ids"],
)
def test_the_order_of_lines(rows, order):
    found = read(f"line,{','.join(HEADER)}\n{rows}\n")
    assert ("".join(line.buyer for line in lines_in(found)), found.reading.warnings) == (order, ())


def test_offers_that_fit_no_order_get_a_warning():
    found = read(delimited([HEADER, ("a", 2, 100, 10), ("b", 1, 500, 10)]))
    assert "more offers than one above it" in found.reading.warnings[0]


def test_two_calls_at_one_price_become_one_line():
    assert lines_in(read(f"line,{','.join(HEADER)}\nx,a,2,1000,100\ny,a,2,900,9\n")) == [("a", 2, 1000, 109)]


def test_a_line_without_offers_is_left_out():
    found = read(PLAIN + "Idle,0.1,0,0\n")
    assert lines_in(found) == LINES
    assert "never offered" in found.reading.files[0].left_out[0].reason


def test_a_floor_that_moved_with_too_few_offers_to_tell_periods_apart_is_not_two_lines():
    days = {"d1,top": [("a", 2, 20, 2)], "d2,top": [("a", 3, 20, 1)]}
    assert "line 3, column 'price': the line 'a top' is at 3 here" in refusal(read, report("date,line", days))
    assert "No day has all the lines" in read(report("date,note", days)).reading.warnings[0]


@pytest.mark.parametrize(
    ("name", "column", "cell"),
    [
        ("META_BIDDING", "x", ""),
        ("Meta (bidding)", "x", ""),
        ("Meta", "isBidder", "true"),
        ("Meta", "Bid requests", 99),
    ],
)
def test_a_bidder_is_not_a_line(name, column, cell):
    header = ["Ad source", "Ad source instance", "Requests", "Matched requests", column]
    (slot,) = read(
        delimited([header, ["Unity", "$2", 90, 9, ""], [name, "$5", 100, 10, cell]])
    ).slots.values()
    assert ([line.buyer for line in slot.lines], slot.bidders) == (
        ["Unity"],
        (ObservedBidder(name, 100, 10),),
    )


def test_a_report_of_bidders_alone_is_refused():
    assert "no fixed-price line" in refusal(read, delimited([HEADER, ("Meta (bidding)", "", 100, 10)]))


@pytest.mark.parametrize(
    ("title", "cells"), [("latency", (0.1, 0.5)), ("Latency (ms)", (100, 500)), ("latency", (100, 500))]
)
def test_latency_is_in_seconds_and_weighted_by_offers(title, cells):
    found = read(delimited([[*HEADER, title], ["a", 1, 300, 1, cells[0]], ["a", 1, 100, 1, cells[1]]]))
    assert found.slots["default"].lines[0].latency == pytest.approx(0.2)


def test_one_calls_revenue_does_not_pass_for_that_of_both():
    def merged(second_call):
        content = (
            f"line,{','.join(HEADER)},impressions,revenue\nx,a,2,1000,100,100,0.2\ny,a,2,900,{second_call}\n"
        )
        (line,) = read(content).slots["default"].lines
        return line.impressions, line.revenue

    assert [merged(cells) for cells in ("9,,", "9,9,", "0,,")] == [(None, None), (109, None), (100, 0.2)]


def test_a_report_may_have_as_many_networks_as_a_scenario():
    rows = [(f"s{at % 2}", f"n{at}", 1, 10, 1) for at in range(1001)]
    assert len(read(delimited([("slot", *HEADER), *rows[:1000]])).slots) == 2
    assert "over the limit of 1,000" in refusal(read, delimited([("slot", *HEADER), *rows]))
