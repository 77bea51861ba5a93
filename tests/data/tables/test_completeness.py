import json

import pytest

from tests.data.samples import HEADER, LINES, PLAIN, delimited, lines_in, read, refusal, write
from wfstream import fit_scenario
from wfstream.data.reports.report import read_reports
from wfstream.data.tables import completeness

ROWS = [dict(zip(HEADER, line, strict=True)) for line in LINES]
STREAM = [{"header": {}}, *({"row": row} for row in ROWS)]


def page(number, rows):
    return json.dumps({"data": rows, "page": number, "pageSize": 2, "totalResults": 3})


def files(*contents):
    return [write(content, f"part{at}") for at, content in enumerate(contents)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (page(1, ROWS[:2]), "it has 2 rows of the 3 that it states"),
        (page(1, ROWS[:2]) + page(2, ROWS[1:2]), "it has 2 rows of the 3"),
        ({"data": ROWS, "meta": {"page": 2}}, "of 2 pages or more, it has only page 2"),
        ({"data": ROWS, "page": 1, "total_pages": 4}, "of 4 pages"),
        ({"rows": ROWS, "nextPageToken": "x"}, "a next page"),
        ({"response": [{"results": ROWS, "has_more": True}]}, "a next page"),
        ([*STREAM, {"error": {"code": 503, "message": "Try later"}}], "stopped with the error 'Try later'"),
        ({"results": ROWS, "errors": [{"message": "Timed out"}]}, "stopped with the error 'Timed out'"),
        ({"error": {"message": "No access", "details": [{"a": 1}]}}, "error message, 'No access'"),
        ([{"error": {"status": "UNAVAILABLE"}}], "error message, 'UNAVAILABLE'"),
        ({"code": 400, "message": "Bad dates", "results": []}, "error message, 'Bad dates'"),
        ({"error": "invalid_grant", "error_description": "Expired"}, "'Expired'; 'invalid_grant'"),
        ({"message": "Unauthorized"}, "error message, 'Unauthorized'"),
        (PLAIN + "Page 1 of 3\n", "of 3 pages"),
        ("Showing 1-3 of 1,200 rows\n" + PLAIN, "3 rows of the 1,200"),
    ],
    ids=lambda _: "",
)
def test_a_report_that_surely_lacks_rows_is_refused(content, cause):
    assert cause in refusal(read, content if isinstance(content, str) else json.dumps(content))


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (json.dumps([*STREAM, {"footer": {"matchingRowCount": "7"}}]), "3 rows of the 7"),
        (json.dumps({"code": 200, "count": 7, "results": ROWS}), "3 rows of the 7"),
        (json.dumps(STREAM), "no footer"),
        (json.dumps([*STREAM, {"footer": {"warnings": [{"type": "DATA_DELAYED"}]}}]), "DATA_DELAYED"),
        (PLAIN + "Total,,,20000\n", "20,000 in all, and 14,000 in the rows"),
    ],
    ids=lambda _: "",
)
def test_one_that_may_lack_rows_gets_a_warning(content, phrase):
    found = read(content)
    [warning] = found.reading.warnings
    assert (lines_in(found), phrase in warning) == (LINES, True)


def test_a_report_at_admobs_limit_of_rows_is_refused(monkeypatch):
    monkeypatch.setattr(completeness, "_MOST_ADMOB_ROWS", 3)
    assert "the platform's limit" in refusal(read, json.dumps([*STREAM, {"footer": {"matchingRowCount": 7}}]))


def test_a_table_of_prices_is_checked_too():
    assert "1 row of the 3" in refusal(fit_scenario, write(page(1, [{"network": "a", "price": 1}])))


@pytest.mark.parametrize(
    "contents",
    [
        [page(1, ROWS[:2]), page(2, ROWS[2:])],
        [page(1, ROWS[:2]), page(2, ROWS[1:])],
        [f"[{page(0, ROWS[:2])}, {page(1, ROWS[1:])}]"],
        [json.dumps({"rows": ROWS[:2], "next": "x"}), json.dumps({"rows": ROWS[2:], "next": None})],
        [json.dumps({"count": 2, "error": None, "results": rows}) for rows in (ROWS[:2], ROWS[1:])],
        [delimited([HEADER, *LINES[:2]]), delimited([HEADER, *LINES[1:]])],
        [delimited([HEADER, *LINES[:2], HEADER, *LINES[1:]])],
        [delimited([("date", *HEADER), *(("d1", *line) for line in LINES + LINES[2:])])],
        [json.dumps([row | {"error": "No fill", "status": "failed"} for row in ROWS])],
    ],
    ids=lambda _: "",
)
def test_all_the_pages_give_each_row_once(contents):
    found = read_reports(files(*contents))
    assert (lines_in(found), found.reading.warnings) == (LINES, ())


def test_rows_that_may_be_equal_by_chance_are_summed():
    small = ("a", 1, 5, 1)
    found = read_reports(files(delimited([HEADER, small]), delimited([HEADER, small, small])))
    assert lines_in(found) == [("a", 1, 15, 3)]
    undated = read(delimited([HEADER, LINES[0], LINES[0]]))
    assert (lines_in(undated)[0].offers, "Equal rows" in undated.reading.warnings[0]) == (180_000, True)
