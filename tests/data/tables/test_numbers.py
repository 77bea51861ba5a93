import pytest

from tests.data.samples import HEADER, delimited, lines_in, read, refusal


def report(*rows, separator=";", header=HEADER):
    return delimited([header, *([f"n{at}", *row] for at, row in enumerate(rows))], separator)


@pytest.mark.parametrize(
    "cell",
    [
        "1234.5",
        "1234,5",
        "1,234.50",
        "1.234,50",
        "1\u202f234,5",
        "1'234.5",
        "$1,234.50",
        "1.234,5 €",
        "USD 1234.5",
        "1.2345E+03",
    ],
)
def test_a_price_is_read_however_it_is_written(cell):
    assert lines_in(read(report([cell, 100, 5])))[0].price == 1234.5


@pytest.mark.parametrize(
    "cell", ["1,234,567", "1.234.567", "1 234 567", "12,34,567", "1234567.0", "1.234567E+06"]
)
def test_a_count_is_read_however_it_is_written(cell):
    assert lines_in(read(report([1, cell, 5])))[0].offers == 1_234_567


@pytest.mark.parametrize(
    ("other_row", "price"),
    [(["0,5", 90, 1], 1.234), (["0.5", 90, 1], 1234), ([1, "9,000", 1], 1234), ([1, "9.000", 1], 1.234)],
)
def test_another_cell_settles_an_ambiguous_price(other_row, price):
    assert lines_in(read(report(["1,234", 99_999, 5], other_row)))[0].price == price


def test_a_percentage_in_an_unused_column_settles_it_too():
    assert lines_in(read(report(["1,234", 100, 5, "5,00%"], header=[*HEADER, "Fill"])))[0].price == 1.234


def test_scientific_notation_has_no_thousands_separator():
    assert lines_in(read(report([1, "1.234E+06", 5])))[0].offers == 1_234_000


def test_a_point_is_decimal_where_commas_separate_cells():
    assert lines_in(read(report(["1.234", 100, 5], separator=",")))[0].price == 1.234


@pytest.mark.parametrize("separator", ",;\t")
def test_a_price_that_nothing_settles_is_refused(separator):
    message = refusal(read, report([2, 1000, 5], ["1,234", 995, 5], separator=separator))
    assert "report.csv: line 3, column 'price': '1,234' is ambiguous" in message


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (["NaN", 10, 1], "'price': 'NaN' is not a finite number"),
        (["-inf", 10, 1], "'price': '-inf' is not a finite number"),
        (["1e999", 10, 1], "'price': '1e999' is not a finite number"),
        (["-$2", 10, 1], "'price': '-$2' is negative"),
        (["(2.50)", 10, 1], "'price': '(2.50)' is negative"),
        (["1,2,3", 10, 1], "'price': '1,2,3' is not a number"),
        (["1e13", 10, 1], "'price': 1e+13 is over the limit"),
        ([1, 10, "0.5"], "'accepts': '0.5' is not a whole number"),
        ([1, 10, 11], "'accepts': more accepts (11) than offers (10)"),
        ([1, "", 1], "'offers': the cell is empty"),
        ([1, 10, ""], "'accepts': the cell is empty"),
    ],
)
def test_a_bad_cell_is_named(row, cause):
    assert f"line 2, column {cause}" in refusal(read, report(row))


def test_mixed_currencies_name_both_cells():
    message = refusal(read, report(["$2", 10, 1], ["USD 1", 9, 1], ["€0.5", 8, 1]))
    assert "line 4, column 'price': mixed currencies: 'EUR' here, and 'USD' in report.csv, line 3" in message


def test_a_sign_must_agree_with_the_header():
    header = ["network", "Price (EUR)", "offers", "accepts"]
    assert read(report(["2 €", 10, 1], header=header)).currency == "EUR"
    assert "mixed currencies" in refusal(read, report(["$2", 10, 1], header=header))


MAX_HEADER = ("network", "price", "attempts", "responses", "revenue", "ecpm")


@pytest.mark.parametrize(
    "error", ["#DIV/0!", "#N/A", "#VALUE!", "#NAME?", "#¡REF!", "#NV", "#####", "Err:502"]
)
@pytest.mark.parametrize("position", range(4))
def test_a_spreadsheets_error_is_quoted(error, position):
    row = ["a", 2, 100, 5, 0.01, 2]
    row[position] = error
    message = refusal(read, delimited([MAX_HEADER, row]))
    assert f"column {MAX_HEADER[position]!r}" in message
    assert repr(error) in message


def test_a_spreadsheets_error_elsewhere_is_unknown_and_not_zero():
    rows = [
        ["a", 2, 100, 5, "#REF!", "#REF!"],
        ["b", 1, 95, 0, 0, "#DIV/0!"],
        ["c_BIDDING", "#N/A", "#N/A", 1, 1, 1],
    ]
    found = read(delimited([MAX_HEADER, *rows]))
    assert [line.revenue for line in found.slots["default"].lines] == [None, 0]
    assert "'#REF!' in report.csv, line 2, column 'revenue'" in found.reading.warnings[0]
