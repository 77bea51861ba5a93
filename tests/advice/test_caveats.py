import re
from pathlib import Path

import pytest

from tests.data.samples import write
from wfstream import advise, fit_scenario
from wfstream.display.advice import advice_parts

HEADER = "network,price,offers,accepts,impressions,revenue\n"
TWO_LINES = "network,price,offers,accepts\nOak,9,100000,10000\n{},2,90000,70000\n"


def around(row):
    return write(f"{HEADER}Elm,10,50000,1000,1000,10\n{row}\nElm,2,46000,9000,9000,18\n")


@pytest.mark.parametrize(
    ("rows", "phrase"),
    [
        ("a,2,10000,5000,8000,16", "refreshed banners"),
        ("a,2,100,50,80,0.16", "refreshed banners"),
        ("a,2,10000,5000,5000,10\nx_BIDDING,,10000,1000,1000,9", "no room for all that the bidders earned"),
        ("a,2,10000,5000,5000,10\nb,1,9000,4500,4500,4.5", "simulated revenue differs"),
        ("a,2,10000,5000,5000,10\nb,1,4000,2000,2000,2", "visitors who leave"),
    ],
)
def test_advice_says_what_fit_says(rows, phrase):
    report = write(HEADER + rows)
    reading = fit_scenario(report).reading
    advice = advise(report)
    [remark] = [each for each in reading.notes + reading.warnings if phrase in each]
    assert remark in advice.notes + advice.warnings


@pytest.mark.parametrize(
    ("row", "phrase"), [("Oak,6,49000,3000,0,0", "never shown"), ("Oak,6,49000,3000,3000,0", "no revenue")]
)
def test_a_network_that_never_pays_is_flagged_and_gets_no_trial(row, phrase):
    advice = advise(around(row))
    assert [trial.buyer for trial in advice.slots["default"].try_next] == ["Elm"]
    assert any(phrase in warning and "'Oak' at 6" in warning for warning in advice.warnings)


@pytest.mark.parametrize(
    ("row", "is_tried"), [("Oak,6,49000,3000,3000,18", True), ("Oak,1,37000,0,0,0", False)]
)
def test_a_network_that_never_fills_the_lowest_floor_gets_no_trial(row, is_tried):
    trials = advise(around(row)).slots["default"].try_next
    assert ("Oak" in [trial.buyer for trial in trials]) == is_tried


@pytest.mark.parametrize(
    ("network", "max_lines", "warns"),
    [
        ("ADMOB_NETWORK", 4, True),
        ("Google Ad Manager", 4, True),
        ("ADMOB_NETWORK", None, False),
        ("Gamma", 4, False),
    ],
)
def test_more_lines_for_google_get_a_warning(network, max_lines, warns):
    advice = advise(write(TWO_LINES.format(network)), max_lines=max_lines, max_lines_per_buyer=max_lines)
    assert any("repeated calls" in warning for warning in advice.warnings) == warns


def test_a_new_floor_for_unity_gets_a_warning_unless_it_is_pinned():
    report = write("network,price,offers,accepts\nUnity Ads,9,100000,1000\nUnity Ads,1,99000,80000\n")
    assert "Unity Ads a new floor" in advise(report).warnings[0]
    assert advise(report, pins="Unity\xa0Ads ").warnings == ()


def test_python_is_told_of_no_flags():
    rows = "".join(f"s{at},a,1,10,1\n" for at in range(6))
    last = advice_parts(advise(write(f"slot,network,price,offers,accepts\n{rows}")), None)[-1]
    assert last == "Details of the other 1 slot are in `slots`, and in the files of out=DIR."


def test_the_terminal_and_the_page_list_the_same_slots_in_the_same_order(cli):
    rows = "".join(f"slot{at},a,1,{10 + at},1\n" for at in range(7))
    printed = cli("advise", write(f"slot,network,price,offers,accepts\n{rows}"), "--out", "out").out
    in_table = re.findall(r"^(slot\d) ", printed, re.MULTILINE)
    assert in_table == re.findall(r">Slot (slot\d)</h2>", Path("out/advice.html").read_text("utf-8"))
    assert len(in_table) == 7
