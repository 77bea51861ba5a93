import pytest

from tests.data.samples import delimited, lines_in, read, refusal, write


def report(*lines):
    """A MAX report of lines given as name and eCPM. Those without an eCPM never fill."""
    header = ["network", "network_placement", "attempts", "responses", "ecpm"]
    rows = (
        [f"n{at}", name, 1000 - 10 * at, 10 if ecpm else 0, ecpm] for at, (name, ecpm) in enumerate(lines)
    )
    return delimited([header, *rows])


def prices(content, **options):
    return [line.price for line in lines_in(read(content, **options))]


@pytest.mark.parametrize(
    "name",
    [
        "Inter_$12.5",
        "$12.50_v2",
        "320x50 12,5€",
        "iOS_2_12.5$",
        "inter_USD_12.5",
        "inter_12.5",
        "inter_12_5",
        "$12_5",
    ],
)
def test_a_floor_is_read_from_the_name(name):
    assert prices(report((name, 13))) == [12.5]


@pytest.mark.parametrize(
    "names", [("line_1", "line_2"), ("banner_320x50", "v2.1"), ("ca-app-pub-1/2049", "default")]
)
def test_other_numbers_in_names_are_not_floors(names):
    found = read(report((names[0], 2.6), (names[1], 1.9)))
    assert [line.price for line in lines_in(found)] == [2.6, 1.9]
    assert found.reading.files[0].prices_from == ("observed eCPM (2 lines)",)
    assert "prices=FILE" in found.reading.warnings[0]


def test_bare_numbers_that_follow_the_ecpm_also_price_a_line_that_never_filled():
    assert prices(report(("inter_50", ""), ("inter_20", 23), ("inter_5", 6.1))) == [50, 20, 5]


def test_an_ambiguous_floor_in_a_name_is_refused():
    assert "line 2, column 'network_placement'" in refusal(read, report(("a_$1,234", 2)))


def test_a_line_with_no_price_is_left_out_only_if_it_never_filled():
    found = read(report(("high", ""), ("low", 2)))
    assert [line.price for line in lines_in(found)] == [2]
    assert found.reading.files[0].left_out[0].places == ("line 2",)
    assert "prices=FILE" in refusal(read, "network,line,price,offers,accepts\na,high,,10,1\n")


def test_the_ecpm_of_several_days_is_weighted_by_impressions():
    assert prices("network,ecpm,offers,accepts,impressions\na,2,100,40,30\na,6,100,40,10\n") == [3]


def test_a_table_of_floors_comes_before_the_name():
    floors = write("Line;Floor\nHIGH_$9;7,5\nunknown;1\n", "floors.csv")
    found = read(report(("high_$9", 9), ("low_$2", 2)), prices=floors)
    assert [line.price for line in lines_in(found)] == [7.5, 2]
    assert found.reading.files[0].prices_from == ("the file floors.csv (1 line)", "line names (1 line)")
    assert "'unknown'" in found.reading.warnings[0]


@pytest.mark.parametrize("header", ["Network Placement,CPM", "Ad source instance,Floor (USD)", "name,price"])
def test_a_table_of_floors_may_have_other_titles(header):
    assert prices(report(("high", 9)), prices=write(f"{header}\nhigh,7\n", "floors.csv")) == [7]


def test_a_floor_typed_without_a_separator_is_warned_of():
    floors = write("line,price\nhigh_$9,7\nlow_$2 1.5\n", "floors.csv")
    found = read(report(("high_$9", 9), ("low_$2", 2)), prices=floors)
    assert found.reading.warnings == ("A row of the floors has only one cell, and gives no price (line 3).",)


def test_the_closest_row_of_a_table_of_floors_wins():
    floors = write("network,line,price\n,same,1\nn0,same,3\n", "floors.csv")
    assert prices(report(("same", 3), ("same", 1)), prices=floors) == [3, 1]


@pytest.mark.parametrize(
    ("floors", "cause"),
    [
        ("line,price\na,1\na,2\n", "line 3, column 'price': the line 'n0 a' has two prices"),
        ("x,y\na,1\n", "a table of floors needs"),
    ],
)
def test_a_bad_table_of_floors_is_refused(floors, cause):
    assert f"floors.csv: {cause}" in refusal(read, report(("a", 2)), prices=write(floors, "floors.csv"))


def test_one_empty_price_among_a_lines_rows_is_refused():
    content = "network,price,offers,accepts,revenue\na,2,1000,500,1\na,,1000,500,1.1\n"
    assert "line 3, column 'price': the cell is empty" in refusal(read, content)


@pytest.mark.parametrize(("revenue", "unit"), [(1.0, "cpm"), (1000, "impression"), ("", "cpm")])
def test_revenue_shows_the_unit_of_a_plain_price(revenue, unit):
    assert read(f"network,price,offers,accepts,revenue\na,2,1000,500,{revenue}\n").price_unit == unit


@pytest.mark.parametrize(
    ("name", "ecpm", "floor"),
    [
        ("top_7_5$", 7.7, 7.5),
        ("top_1_5$", 5.2, 5),
        ("top_$7_50_ios", 7.7, 7.5),
        ("top_$7_2", 7.1, 7),
        ("top_$0_4_ios", 0.5, 0.4),
        ("top-7-50-usd", 7.7, 7.5),
        ("top_$7p5", 7.7, 7.5),
        ("top_7€50", 7.7, 7.5),
        ("top_2_USD_7.5", 7.7, 7.5),
        ("top_2_USD_7", 7.2, 7),
        ("top_7_USD_2", 7.2, 7),
        ("320x50_7$", 7.2, 7),
        ("top_$7_320x50", 7.2, 7),
        ("top-7-5", 7.7, 7.5),
        ("floor7_ios", 7.2, 7),
    ],
)
def test_the_ecpm_chooses_among_the_readings_of_a_name(name, ecpm, floor):
    assert prices(report((name, ecpm))) == [floor]


@pytest.mark.parametrize(
    ("name", "ecpm"), [("top_$750", 7.7), ("top_$1", 7.7), ("top_$7_5", ""), ("$7_1", 8)]
)
def test_a_name_that_the_ecpm_does_not_bear_out_is_quoted(name, ecpm):
    assert repr(name) in read(report((name, ecpm))).reading.warnings[0]


def test_ranks_are_not_floors_even_if_the_ecpm_rises_with_them():
    assert prices(report(("tier_3", 7), ("tier_2", 4), ("tier_1", 2))) == [7, 4, 2]


@pytest.mark.parametrize(
    ("header", "chosen"),
    [("eCPM,Bid floor", "Bid floor"), ("CPM,Price", "Price"), ("Old floor,New floor", "New floor")],
)
def test_the_choice_between_columns_of_floors_is_said(header, chosen):
    found = read(report(("high", 9)), prices=write(f"line,{header}\nhigh,9,7\n", "floors.csv"))
    assert lines_in(found)[0].price == 7
    assert f"took {chosen!r}" in found.reading.warnings[0]


def test_an_advised_waterfall_gives_its_floors_without_a_warning():
    advised = "slot,position,network,price,change,old_price,old_position,line\n,1,n0,7,reprice,9,1,high\n"
    found = read(report(("high", 9)), prices=write(advised, "waterfall.csv"))
    assert (lines_in(found)[0].price, list(found.reading.warnings)) == (7, [])


def test_the_choice_between_a_reports_columns_is_said():
    found = read("network,offers,accepts,CPM,Bid floor\na,100,5,9,7\n")
    assert (lines_in(found)[0].price, "took 'Bid floor', and not 'CPM'" in found.reading.notes[0]) == (
        7,
        True,
    )
    unused = read("network,offers,accepts,eCPM,Our floors\na,100,5,9,7\n").reading.warnings[0]
    assert "columns={'price': 'NAME'} ('Our floors')" in unused


def test_a_table_of_floors_matches_names_whatever_their_spaces():
    floors = write("line,price\nvery\xa0high\u200b ,7\n", "floors.csv")
    assert prices(report(("very high\xa0", 9)), prices=floors) == [7]


def test_two_prices_by_name_and_by_id_are_given_in_the_order_of_the_file():
    content = "network,line,line id,offers,accepts\na,high,51,100,5\n"
    message = refusal(read, content, prices=write("line,price\n51,1\nhigh,2\n", "floors.csv"))
    assert "line 3, column 'price': the line 'a high' has two prices, 1 and 2" in message


def test_an_empty_table_of_floors_gets_a_warning():
    found = read(report(("high_$9", 9)), prices=write("line,price\n", "floors.csv"))
    assert found.reading.warnings == ("The table of floors has no price in it (floors.csv).",)


def test_the_least_float_is_no_floor():
    assert prices("network,offers,accepts,price\na,100,5,9\nb,95,5,4.9e-324\n") == [9, 0]
