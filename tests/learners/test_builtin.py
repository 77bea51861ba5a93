"""Our own learners under events that a simulated market never sends, but real traffic does."""

import json

import pytest

import wfstream as wf
from tests.markets import market, network
from wfstream.engines.setup import learner_for

NETWORKS = {"a": network(), "bidder": network(role="bidder")}
TWO_SLOTS = market(NETWORKS, prices=[0, 0.5], slots={"x": {}, "y": {}})


def learned(tmp_path, name, events, **request):
    """Learn from a log that ends within a request of the slot y, and return the learner that was saved."""
    first = [{"event": "request", "request": 0, "slot": "x"}, {"event": "unsold", "request": 0}]
    second = [{"event": "request", "slot": "y", **request}, *events]
    log = [*first, *({"request": 1, **event} for event in second)]
    (tmp_path / "log.jsonl").write_text("".join(json.dumps({"t": 0, **event}) + "\n" for event in log))
    wf.learn(tmp_path / "log.jsonl", scenario=TWO_SLOTS, learner=name, state=tmp_path / "state.json")
    return wf.load_learner(tmp_path / "state.json")


BIDDER_FAILS = {"event": "timeout", "buyer": "bidder", "price": 0}
OFFER, REJECT = ({"event": kind, "buyer": "a", "price": 0.5} for kind in ("offer", "reject"))


def test_a_bidders_timeout_is_not_counted_as_a_call(tmp_path):
    learner = learned(tmp_path, "ucb-greedy", [BIDDER_FAILS, REJECT])
    assert learner.memory["offers"].tolist() == [[0, 0], [0, 1]]


@pytest.mark.parametrize("asked", [[], ["bidder"]])
@pytest.mark.parametrize("events", [[BIDDER_FAILS, OFFER, REJECT], [OFFER, BIDDER_FAILS, REJECT]])
def test_a_bidders_timeout_is_not_taken_for_a_lines_answer(tmp_path, events, asked):
    learner = learned(tmp_path, "thompson", events, bidders=asked)
    learner.observe(wf.Unsold(0.0, 1))
    assert learner.memory["account.calls"].tolist() == [[0, 0], [1, 0]]
    assert not learner.memory["account.timeouts"].any()


@pytest.mark.parametrize("name", ["ucb-greedy", "thompson"])
def test_an_unknown_slot_or_request_is_named(name):
    learner = learner_for(TWO_SLOTS, name)
    with pytest.raises(wf.InputError, match="no slot 'z'"):
        learner.propose(wf.Request(0.0, 0, "z", ()))
    with pytest.raises(wf.InputError, match="no open request, slot or buyer 7"):
        learner.observe(wf.Reject(0.0, 7, "a", 0.5))


@pytest.mark.parametrize("name", ["ucb-greedy", "thompson"])
def test_messages_within_an_aggregator_are_passed_over(name):
    learner = learner_for(TWO_SLOTS, name)
    before = learner.get_state()
    learner.observe(wf.Reject(0.0, 7, "member", 0.5, via="a"))  # such a one may follow its request's end
    assert learner.get_state() == before
