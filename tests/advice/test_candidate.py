"""A waterfall that the publisher proposes, and the page that Python writes."""

from pathlib import Path

import pytest

import wfstream as wf
from tests.advice.floors.test_advise import records
from tests.advice.publishers import publisher, report_of, true_lift
from tests.benchmarks.publishers import bid_share
from tests.data.logs.samples import write as write_log
from wfstream import InputError, Line

TRUTH = publisher(bid_share, 0.7)
TWO_SLOTS = """slot,network,price,offers,accepts
top,elm,9,100000,10000
top,oak,2,90000,70000
top,gavel (bidding),,100000,5000
side,elm,3,50000,20000
"""


def saved(text, name="idea.csv"):
    Path(name).write_text(text)
    return name


def as_table(lines):
    return saved("network,price\n" + "".join(f"{line.buyer},{line.price}\n" for line in lines))


@pytest.mark.parametrize(
    "lines",
    [
        (Line("elm", 11.11), Line("oak", 7), Line("elm", 5), Line("yew", 2.5), Line("oak", 0.1)),
        (Line("yew", 1), Line("elm", 8)),
    ],
)
def test_the_interval_holds_the_true_lift_of_a_good_or_a_bad_idea(lines):
    own = wf.advise(report_of(TRUTH), candidate=as_table(lines)).slots["default"].candidate
    assert own.waterfall == lines
    assert own.lift_ci[0] < true_lift(TRUTH, lines) < own.lift_ci[1] < own.lift_ci[0] + 0.25


def test_todays_waterfall_has_no_lift_and_the_advised_one_has_the_advices():
    report = report_of(TRUTH)
    first = wf.advise(report, candidate=as_table(TRUTH.waterfall), out="out").slots["default"]
    again = wf.advise(report, candidate="out/waterfall.csv").slots["default"]
    assert (first.candidate.lift, first.candidate.lift_ci) == (0, (0, 0))
    assert (again.candidate.lift, again.candidate.lift_ci) == (first.lift, first.lift_ci)
    assert again.recommended == first.recommended


def test_the_command_prints_a_candidate_for_the_slots_that_have_one(cli):
    arguments = ["advise", saved(TWO_SLOTS, "report.csv"), "--candidate"]
    arguments.append(saved('Slot;Network;Price\nSIDE; Elm ;"$4,50"\n'))
    slots = cli(*arguments, "--json").json["slots"]
    assert slots["top"]["candidate"] is None
    assert set(slots["side"]["candidate"]) == {"waterfall", "expected_reward", "lift", "lift_ci"}
    assert slots["side"]["candidate"]["waterfall"] == [{"buyer": "elm", "price": 4.5}]
    assert cli(*arguments).out.count("With your candidate") == 1


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("slot,network,price\ntop,elk,3", "no line of 'elk' in the slot 'top'.*Did you mean 'elm'"),
        ("network,price\noak,3", "no line of 'oak' in the slot 'side'"),
        ("slot,network,price\ntop,gavel (bidding),3", "It is a bidder"),
        ("slot,network,price\ntip,elm,3", "no slot 'tip'"),
        ("network,price\nelm,3\nelm,3.0", "there twice"),
        ("slot,network,price\ntop,elm,", "Give the line's floor"),
        ("network,price\nelm,-1", "negative"),
        ("network,price\nelm,3\nelm,\n", "line 3: the row has only one cell"),
        ("network,price\nelm,3\nelm 2\n", "line 3: the row has only one cell"),
        ("network,slot\nelm,top", "needs the column price"),
        ("network,price\n", "no lines|no rows"),
    ],
)
def test_a_candidate_that_cannot_be_valued_is_refused_and_nothing_is_written(table, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        wf.advise(saved(TWO_SLOTS, "report.csv"), candidate=saved(table), out="out")
    assert "idea.csv" in str(refusal.value)
    assert not Path("out").exists()


def test_a_bidders_floor_is_valued_as_its_closed_form(cli):
    log = write_log(Path("log"), records(2000))
    idea = saved("slot,network,price\ntop,atlas,4\n")
    own = wf.advise(log, candidate=idea).slots["top"].candidate
    assert own.lift_ci[0] < (4 * 0.6) / (8 * 0.2) - 1 < own.lift_ci[1]
    assert "With your candidate" in cli("advise", log, "--candidate", idea).out
    with pytest.raises(InputError, match="no bidder 'beacon' in the slot 'top'"):
        wf.advise(log, candidate=saved("slot,network,price\ntop,beacon,4\n"))
    with pytest.raises(InputError, match="two floors"):
        wf.advise(log, candidate=saved("slot,network,price\ntop,atlas,4\ntop,atlas,5\n"))


def test_a_floor_is_not_valued_from_a_log_that_tried_only_one():
    log = write_log(Path("log"), records(skip_rate=0))
    advice = wf.advise(log, candidate=saved("slot,network,price\ntop,atlas,4\n"))
    assert advice.slots["top"].candidate is None
    assert any("candidate cannot be valued" in warning for warning in advice.warnings)


@pytest.mark.parametrize("has_lines", [True, False])
def test_python_writes_the_page_of_the_command(cli, has_lines):
    source = report_of(TRUTH) if has_lines else write_log(Path("log"), records())
    cli("advise", source, "--out", "out")
    wf.write_report(wf.advise(source), "page.html")
    assert Path("page.html").read_bytes() == Path("out/advice.html").read_bytes()
