"""Visitors who leave during a call count in what `fit` and `advise` make of a log."""

import math

import pytest

import wfstream as wf
from tests.markets import exponential, fixed, market, network

IN_TIME = 1 - math.exp(-1)  # the chance of an answer within its mean latency
IMPATIENT = {"requests": 5000, "traffic": {"patience": fixed(0.2)}}


def logged(networks, lines):
    return wf.run(market(networks, lines, **IMPATIENT), log="run.jsonl.zst")


def test_advice_counts_the_calls_that_visitors_cut_short():
    ran = logged({"a": network(latency=exponential(0.2))}, [("a", 0.5)])
    slot = wf.advise(ran.log).slots["default"]
    assert slot.requests == 5000
    assert slot.reported_reward == pytest.approx(ran.mean_reward)
    assert slot.current.expected_reward == pytest.approx(0.25 * IN_TIME, rel=0.05)


def test_advice_says_how_many_left_during_the_bidding():
    ran = logged({"a": network(), "b": network(role="bidder", latency=exponential(0.2))}, [("a", 0.5)])
    advice = wf.advise(ran.log)
    assert advice.slots["default"].requests == 5000 - ran.abandoned
    assert f"{ran.abandoned:,} of 5,000 requests" in " ".join(advice.reading.notes + advice.notes)


@pytest.mark.parametrize(("latency", "in_time"), [(exponential(0.2), IN_TIME), (fixed(0.3), 0)])
def test_fit_keeps_answers_that_take_longer_than_any_visitor_waits(latency, in_time):
    ran = logged({"quick": network(), "slow": network(latency=latency)}, [("quick", 0.8), ("slow", 0.5)])
    again = wf.run(wf.fit_scenario(ran.log).scenario, "fixed", requests=20_000)
    assert again.abandoned / 20_000 == pytest.approx(0.8 * (1 - in_time), abs=0.02)
    assert again.mean_reward == pytest.approx(0.2 * 0.8 + 0.8 * 0.25 * in_time, rel=0.05)
