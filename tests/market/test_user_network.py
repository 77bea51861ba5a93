"""Networks that users write."""

import math
from pathlib import Path

import numpy as np
import pytest
import simpy

import wfstream as wf
from tests.markets import exponential, fixed, market, network

ONE = market({"a": network(1.0)}, [("a", 0.5)], requests=5)
SOURCE = """
import wfstream

class Mine(wfstream.Network):
    def __init__(self, name, rng, *, extra=0.0):
        self.extra = extra

    def answer(self, request, price, valuation):
        return price + self.extra if self.rng.random() < 0.8 else None
"""


class Sharing(wf.Network):
    def answer(self, request, price, valuation):
        return max(price, 0.5 * valuation) if valuation >= price else None


def events(scenario, **networks):
    return list(wf.stream(scenario, networks=networks))[1:-1]


def test_it_can_be_a_line_a_bidder_and_a_member_and_does_what_the_built_in_rule_does():
    slow = network(bid_share=0.5, latency=exponential(0.2), fee=0.1)
    scenario = market(
        {"line": slow, "bidder": slow | {"role": "bidder"}, "member": slow, "other": slow},
        [("both", 0.6), ("bidder", 0.2), ("line", 0.4)],
        requests=300,
        aggregators={"both": {"members": ["member", "other"]}},
        traffic={"rate": 20, "patience": exponential(2)},
        publisher={"offer_timeout": 0.4, "bidder_floors": True},
    )
    own = events(scenario, line=Sharing, bidder=Sharing, member=Sharing)
    assert own == events(scenario)[: len(own)]
    assert sum(isinstance(event, wf.Sold | wf.Unsold | wf.Abandoned) for event in own) == 300


def test_it_hears_of_exactly_the_sales_that_went_to_it():
    class Counting(Sharing):
        def __init__(self):
            self.wins = []

        def won(self, request, paid):
            self.wins.append((request.request, paid))

    mine = Counting()
    scenario = market(
        {"a": network(latency=exponential(0.3)), "b": network(latency=exponential(0.3), show_rate=0)},
        [("both", 0.3)],
        requests=200,
        aggregators={"both": {"members": ["a", "b"]}},
        publisher={"offer_timeout": 0.4},
    )
    seen = events(scenario, a=mine)
    assert mine.wins == [(event.request, event.reward) for event in seen if getattr(event, "reward", 0)]
    assert len(mine.wins) < sum(isinstance(event, wf.Accept) and event.buyer == "a" for event in seen)


def test_it_sees_the_slot_and_features_but_not_the_waterfall():
    seen = []

    class Curious(wf.Network):
        def answer(self, request, price, valuation):
            seen.append((self.name, request.slot, request.features, request.waterfall, price, valuation))

    features = {"country": {"values": ["US"], "scales": [2]}}
    wf.run(ONE.replace(features=features), requests=1, networks={"a": Curious})
    assert seen == [("a", "default", {"country": "US"}, (), 0.5, 2.0)]


def test_answers_queue_for_a_resource_and_then_take_their_latency():
    class OneServer(wf.Network):
        def __init__(self, name, rng):
            self.server = simpy.Resource(self.env)

        def answer(self, request, price, valuation):
            with self.server.request() as turn:
                yield turn
                yield self.wait(10)
            return price

    seen = events(ONE.replace(traffic={"rate": 100}, networks={"a": {"latency": fixed(0.5)}}), a=OneServer)
    sold = [event.t - seen[0].t for event in seen if isinstance(event, wf.Sold)]
    assert sold == pytest.approx([10.5, 20.5, 30.5, 40.5, 50.5])


def test_a_process_of_its_own_may_run_for_ever():
    class Refilled(wf.Network):
        def __init__(self, name, rng):
            self.stock = 0
            self.env.process(self.refill())

        def refill(self):
            while True:
                yield self.wait(2.5)
                self.stock = 1

        def answer(self, request, price, valuation):
            return price if self.stock else None

        def won(self, request, paid):
            self.stock = 0

    seen = events(ONE.replace(requests=7, networks={"a": {"latency": fixed(1)}}), a=Refilled)
    assert [event.request for event in seen if isinstance(event, wf.Sold)] == [3, 5]


def answering(answer):
    return type(
        "Faulty",
        (wf.Network,),
        {"answer": lambda self, request, price, valuation: answer(self) if request.request == 3 else None},
    )


def waits_for_ever(self):
    yield self.env.event()


def yields_seconds(self):
    yield 0.5


def waits_half_a_tick(self):
    yield self.env.timeout(0.5)


def fails_later(self):
    yield self.wait(1)
    raise KeyError("later")


def starts_a_failing_process(self):
    self.env.process(fails_later(self))
    yield self.wait(2)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda self: 1 / 0, "ZeroDivisionError"),
        (lambda self: 0.4, "0.4 is below the price 0.5"),
        (lambda self: math.nan, "not finite"),
        (lambda self: math.inf, "not finite"),
        (lambda self: True, "not a number"),
        (lambda self: "1", "not a number"),
        (waits_for_ever, "never answered"),
        (yields_seconds, "no SimPy event"),
        (waits_half_a_tick, "whole microseconds"),
        (fails_later, "KeyError"),
        (starts_a_failing_process, "KeyError"),
    ],
)
def test_a_fault_stops_the_run_with_the_name_the_request_and_the_cause(answer, cause):
    with pytest.raises(
        wf.NetworkError, match=f"network 'a' .* request 3.*{cause}|network 'a' .*{cause} request 3"
    ):
        wf.run(ONE, networks={"a": answering(answer)})


def test_the_command_exits_1_with_the_users_traceback(cli):
    Path("mine.py").write_text(SOURCE)
    wf.save_scenario(ONE, "one.toml")
    result = cli("run", "one.toml", "--network", "a=mine.py:Mine:extra=text")
    assert result.status == 1
    assert 'File "mine.py", line 9, in answer' in result.err
    assert "network 'a' (mine.py:Mine:extra=text) failed in answer, at request 0: TypeError" in result.err


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("a", "is not NAME=CLASS"),
        ("b=mine.py:Mine", "not in the scenario"),
        ("a=mine.py:Min", "Did you mean 'Mine'"),
        ("a=mine.py:Mine:extr=1", "Did you mean 'extra'"),
        ("a=mine.py", "names no class"),
    ],
)
def test_a_network_that_cannot_be_named_is_bad_input(cli, value, message):
    Path("mine.py").write_text(SOURCE)
    wf.save_scenario(ONE, "one.toml")
    result = cli("run", "one.toml", "--network", value)
    assert (result.status, message in result.err) == (2, True)


@pytest.mark.parametrize("log", ["run.jsonl", "run.jsonl.zst"])
def test_its_log_replays_without_it_and_verifies_only_with_it(cli, log):
    Path("mine.py").write_text(SOURCE)
    ran = wf.run(ONE, requests=50, networks={"a": "mine.py:Mine:extra=2"}, log=log)
    assert (ran.revenue, ran.regret) == (2.5 * ran.sold, None)
    replayed = cli("replay", log, "--json").json
    assert (replayed["revenue"], replayed["optimal_reward"], replayed["note"]) == (
        ran.revenue,
        None,
        ran.note,
    )
    unnamed = cli("replay", log, "--verify")
    assert (unnamed.status, "--network a=" in unnamed.err) == (2, True)
    assert cli("replay", log, "--verify", "--network", "a=mine.py:Mine:extra=2").status == 0
    assert cli("replay", log, "--verify", "--network", "a=mine.py:Mine:extra=1").status == 1


def test_a_scenario_cannot_make_a_file_run():
    Path("mine.py").write_text("open('ran', 'w')")
    with pytest.raises(wf.InputError, match="a file cannot name code"):
        wf.run(ONE.replace(networks={"a": {"plugin": "mine.py:Mine"}}))
    assert not Path("ran").exists()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64])
def test_a_price_in_a_narrower_float_is_paid_in_full(kind):
    class Narrow(wf.Network):
        def answer(self, request, price, valuation):
            return kind(price)  # 0.7 as a float32 is a little less

    assert wf.run(ONE, "fixed:lines=a@0.7", requests=1, networks={"a": Narrow}).revenue == 0.7
