import gzip

import pytest

from tests.data.samples import HEADER, LINES, PLAIN, delimited, lines_in, read, refusal
from wfstream import caps
from wfstream.data.reports.report import read_reports

EUROPEAN = """Network;Price (€);OFFERS;Accepts
Unity;12,50;90.000;3.000
Café;8;87.000;4.000
Unity;1,125;83.000;7.000
"""
SAVED = {
    **{
        name: PLAIN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs": delimited([HEADER, *LINES], "\t", "\r\n"),
    "bars": delimited([HEADER, *LINES], "|", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "european": EUROPEAN.encode("cp1252"),
    "stated separator": "sep=^\n" + delimited([HEADER, *LINES], "^"),
    "title": 'Waterfall; May 1, 2024, all apps, "final", v2\n\n' + PLAIN,
    "empty rows and columns": ",,,,\n" + PLAIN.replace("\n", ",\n,,,,\n"),
    "spaces": PLAIN.replace(",", " , "),
    "total": PLAIN + "Total,,260000,14000\n",
    "header again": PLAIN.replace("Café", ",".join(HEADER) + "\nCafé"),
    "footer": PLAIN + "\nExported on Monday\n",
    "decomposed accent": PLAIN.replace("é", "e\u0301"),
    "gzip": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(form):
    assert lines_in(read(SAVED[form])) == LINES


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Главный баннер", "cp1251"),
        ("バナー広告", "cp932"),
        ("穿山甲", "gbk"),
        ("优量汇", "gbk"),
        ("전면 광고", "cp949"),
    ],
)
def test_a_code_page_is_guessed_with_a_warning(name, page):
    report = read(PLAIN.replace("Café", name).encode(page))
    assert lines_in(report)[1].buyer == name
    assert "code page" in report.reading.warnings[0]


def test_one_stray_byte_does_not_garble_the_rest():
    content = PLAIN.replace("Unity", "Ünity").encode().replace("é".encode(), b"\xe9")
    assert [line.buyer for line in lines_in(read(content))] == ["Ünity", "Café", "Ünity"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("\ufeff \n", "the file is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "wrong kind of file"),
        (b"%PDF-1.7\n", "wrong kind of file"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Save it as xlsx"),
        ('name = "a scenario"\nprices = [1, 2]\n', "wrong kind of file"),
        (PLAIN.encode("utf-16")[:-1], "cut short"),
        (PLAIN + "Last,0.5,76", "line 5: the row has 3 cells"),
        (PLAIN + "Last,0,5,76000,10\n", "line 5: the row has 5 cells"),
        (PLAIN.replace("Café", '"Café'), "line 3: a quotation mark"),
        (PLAIN.replace("accepts", "accepts,price"), "'price' is there twice"),
        (gzip.compress(b"x" * (4 << 20)), "line 1: the line is over the limit"),
        (gzip.compress(PLAIN.encode() + b"\n" * caps.TABLE_ROWS), "rows are over the limit"),
    ],
    ids=lambda _: "",
)
def test_a_bad_file_is_refused_with_the_cause(content, cause):
    message = refusal(read, content)
    assert message.startswith("report.csv: ")
    assert cause in message


def test_content_over_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(caps, "TABLE_BYTES", 1 << 20)
    assert "over the limit of 1 MiB" in refusal(read, gzip.compress(PLAIN.encode() * 20_000))


def test_a_directory_and_a_missing_file_are_refused(tmp_path):
    assert "directory" in refusal(read_reports, tmp_path)
    assert "No such file" in refusal(read_reports, "absent.csv")
