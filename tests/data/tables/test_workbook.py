import datetime
import io
import zipfile

import pytest
import xlsxwriter

from tests.data.samples import HEADER, LINES, lines_in, read, refusal
from wfstream import caps
from wfstream.data.reports.report import read_reports


def workbook(*, far_cell=None, **sheets):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 1, row)
            if far_cell is not None:
                sheet.write(5_000, 16_000, far_cell, book.add_format({"bold": True}))
    return content.getvalue()


def with_member(content, name, change):
    old = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(changed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for each in old.namelist():
            new.writestr(each, change(old.read(each)) if each == name else old.read(each))
    return changed.getvalue()


def test_the_table_is_found_below_a_title_on_a_later_sheet():
    report = read(workbook(Notes=[["For the board"]], Empty=[], Data=[["May"], [], HEADER, *LINES]))
    assert lines_in(report) == LINES
    assert report.reading.files[0].file == "report.csv, sheet 'Data'"


def test_numbers_may_be_text_and_names_may_be_numbers():
    rows = [HEADER, [1458, "12,5", "90.000", 3000], ["b", 1.234, 87_000, "4"]]
    assert lines_in(read(workbook(Data=rows))) == [("1458", 12.5, 90_000, 3000), ("b", 1.234, 87_000, 4)]


def test_sheets_with_the_same_columns_are_summed():
    months = {f"m{m}": [["date", *HEADER], [datetime.date(2024, m, 1), "a", 2, 100, 10]] for m in (4, 5)}
    assert lines_in(read(workbook(**months))) == [("a", 2, 200, 20)]


def test_an_error_gives_the_row_as_the_spreadsheet_numbers_it():
    assert "row 4, column 'price': -1.0 is negative" in refusal(
        read, workbook(Data=[[], [], HEADER, ["a", -1, 9, 1]])
    )


def test_a_far_cell_is_refused_but_far_formatting_is_not():
    assert "cells, over the limit" in refusal(read, workbook(Data=[HEADER, *LINES], far_cell="x"))
    assert lines_in(read(workbook(Data=[HEADER, *LINES], far_cell=""))) == LINES


def test_the_decompressed_size_is_limited(monkeypatch):
    monkeypatch.setattr(caps, "WORKBOOK_BYTES", 1 << 20)
    padded = with_member(workbook(Data=[HEADER, *LINES]), "xl/styles.xml", lambda xml: xml + b" " * (1 << 20))
    one_string_many_times = workbook(Data=[["x" * 30_000] * 40])
    assert "over the limit of 1 MiB" in refusal(read, padded)
    assert "over the limit of 1 MiB" in refusal(read, one_string_many_times)


@pytest.mark.parametrize("member", ["xl/worksheets/sheet1.xml", "xl/workbook.xml", None])
def test_a_damaged_workbook_is_refused(member):
    whole = workbook(Data=[HEADER, *LINES])
    damaged = with_member(whole, member, lambda xml: xml[: len(xml) // 2]) if member else whole[:-200]
    assert "damaged" in refusal(read, damaged)


def test_a_failed_formula_is_not_an_empty_cell():
    with xlsxwriter.Workbook("report.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["network", "price", "attempts", "responses"])
        sheet.write_row(1, 0, ["a", 2, 100])
        sheet.write_formula(1, 3, "=1/0", None, "#DIV/0!")
    assert "row 2, column 'responses': the cell holds '#DIV/0!'" in refusal(read_reports, "report.xlsx")
