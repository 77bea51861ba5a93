import json
from pathlib import Path

import numpy as np
import pytest

import wfstream as wf
from tests.data.logs.prebid_samples import auction_end, bid
from tests.data.logs.samples import FORMATS, day, write

SCENARIO = """
prices = [1, 2]
[publisher]
bidder_floors = true
[networks.atlas]
role = "bidder"
bid_share = 0.4
fee = 0.2
valuation = { kind = "uniform", low = 0, high = 10 }
"""


def records(auctions=800, skip_rate=0.3, top="top"):
    """Invent a log. The bidder for the top ad unit meets floors, and the one for the side ignores them."""
    rng = np.random.default_rng(0)
    for second in range(auctions):
        skipped = rng.random() < skip_rate
        top_floor, side_floor = (0, 0) if skipped else (8, 1)
        value = rng.uniform(0, 10)
        answers = {
            top: {"atlas": bid(max(value / 4, top_floor), top_floor) if value >= top_floor else None},
            "side": {"beacon": bid(rng.uniform(0.2, 1.5), side_floor)},
        }
        yield auction_end(answers, skipped="random" if skipped else None, second=second)


def groups_in(folder):
    data = json.loads(Path(folder, "floors.json").read_text())
    return data, {group["modelVersion"]: group for group in data["modelGroups"]}


def test_each_ad_unit_gets_a_floor_and_the_file_keeps_a_control_group(cli):
    result = cli("advise", write(Path("log"), records()), "--out", "advice", "--json")
    top, side = (result.json["slots"][name] for name in ("top", "side"))
    assert (top["current"]["floor"], side["current"]["floor"]) == (8, 1)
    assert top["recommended"]["floor"] == pytest.approx(5, abs=1.5)
    assert side["recommended"]["floor"] < 0.3
    assert top["reported_reward"] == pytest.approx(0.7 * 1.6 + 0.3 * 1.25, rel=0.15)

    data, groups = groups_in("advice")
    assert (data["floorsSchemaVersion"], data["currency"], data["skipRate"]) == (2, "USD", 10)
    assert sum(group["modelWeight"] for group in groups.values()) == 100
    assert groups["control"]["values"] == {"top": 8, "side": 1}
    assert groups["advised"]["values"] == {
        "top": top["recommended"]["floor"],
        "side": side["recommended"]["floor"],
    }
    assert sorted(path.name for path in Path("advice").iterdir()) == ["advice.html", "floors.json"]


def test_the_terminal_and_the_page_say_what_to_do_and_obey_no_name(cli):
    result = cli("advise", write(Path("log"), records(top="<b>a|b")), "--out", "advice")
    page = Path("advice/advice.html").read_text()
    for text in (result.out, page):
        assert "Lower the floor from 8 to" in text
        assert "early lifts overstate" in text
    assert "<b>a" not in page
    assert "<polyline" in page
    assert groups_in("advice")[1]["advised"]["schema"]["delimiter"] not in "<b>a|b"


def test_a_log_that_cannot_tell_claims_no_lift_and_gets_a_trial():
    advice = wf.advise(write(Path("log"), records(200, skip_rate=1)), out="advice")
    top = advice.slots["top"]
    assert (advice.lift, advice.lift_ci, top.recommended.floor) == (0, (0, 0), 0)
    assert "cannot tell" in top.reason
    floors = [group["values"]["top"] for group in groups_in("advice")[1].values()]
    assert floors == [0, 0, *top.floors.trial]
    assert len(set(floors)) == 4


def test_a_converted_log_gets_the_same_advice():
    wf.convert(write(Path("log"), records(400)), "events.jsonl")
    original, converted = wf.advise("log"), wf.advise("events.jsonl")
    assert (converted.slots, converted.currency) == (original.slots, original.currency)


def test_floors_that_ran_at_different_times_earn_a_warning():
    before = list(records(100, skip_rate=1))
    after = list(records(200, skip_rate=0))[100:]
    [warning] = wf.advise(write(Path("log"), before + after)).warnings
    assert "different times" in warning


def test_an_existing_file_is_kept():
    Path("advice").mkdir()
    Path("advice/floors.json").write_text("mine")
    with pytest.raises(wf.InputError, match=r"floors\.json"):
        wf.advise(write(Path("log"), records(10)), out="advice")
    assert Path("advice/floors.json").read_text() == "mine"


def test_a_log_with_waterfalls_and_bidders_gets_both_kinds_of_advice(cli):
    vendor = next(iter(FORMATS))
    log = write(Path("log"), [*map(vendor, day(300)), *records(100)])
    result = cli("advise", log, "--out", "advice")
    assert "Slot inter" in result.out
    assert "Ad unit top" in result.out
    assert set(groups_in("advice")[1]["control"]["values"]) == {"top", "side"}
    assert "top" not in Path("advice/waterfall.csv").read_text()
    assert "Ad unit top" in Path("advice/floors.html").read_text()


class SkippingFloor(wf.Learner):
    def propose(self, request):
        return [wf.Line("atlas", 8)] if request.request % 3 else []


def test_the_log_of_a_simulated_market_gives_the_closed_form_after_fees():
    Path("market.toml").write_text(SCENARIO)
    wf.run("market.toml", SkippingFloor, requests=6000, log="run.jsonl")
    [slot] = wf.advise("run.jsonl", out="advice").slots.values()
    assert slot.current.expected_reward == pytest.approx(0.8 * 1.6, rel=0.08)
    assert slot.recommended.expected_reward == pytest.approx(0.8 * 2.5, rel=0.08)
    [in_cpm] = groups_in("advice")[1]["advised"]["values"].values()
    assert in_cpm == pytest.approx(1000 * slot.recommended.floor)
    assert slot.recommended.floor == pytest.approx(5, abs=0.8)
