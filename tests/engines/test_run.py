"""The result of a run, and the stream of its events."""

import copy
import pickle

import msgspec
import pytest

import wfstream as wf
from tests.markets import exponential, market, network


@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, msgspec.structs.replace, lambda result: pickle.loads(pickle.dumps(result))],
)
def test_a_copy_of_a_result_keeps_its_history(duplicate):
    result = wf.run("synthetic", "fixed:lines=high@0.5", requests=50, history=True, log="run.jsonl")
    for original in (result, wf.replay_log("run.jsonl", history=True)):
        twin = duplicate(original)
        assert twin == original
        assert twin._history.curve.checkpoints[-1].reward == result.revenue
        assert twin._history == original._history
        assert msgspec.json.decode(msgspec.json.encode(twin))["revenue"] == result.revenue


def test_a_history_changes_neither_equality_nor_what_is_shown():
    plain, kept = (
        wf.run("synthetic", "fixed:lines=high@0.5", requests=50, history=on) for on in (False, True)
    )
    assert (plain, repr(plain)) == (kept, repr(kept))


class Recorder(wf.Learner):
    def __init__(self):
        self.proposed = []
        self.observed = []

    def propose(self, request):
        self.proposed.append(request.request)
        return [wf.Line("a", 0.8), wf.Line("a", 0.3)]

    def observe(self, event):
        self.observed.append(event)


@pytest.mark.parametrize("traffic", [{}, {"rate": 20}])
@pytest.mark.parametrize("keys", [{}, {"latency": exponential(0.2), "timeout": 0.3}])
def test_a_learner_never_runs_ahead_of_the_stream(traffic, keys):
    learner = Recorder()
    scenario = market({"a": network(**keys)}, requests=30, traffic=traffic)
    yielded = []
    for event in wf.stream(scenario, learner):
        yielded += [event] if hasattr(event, "request") else []
        assert learner.observed == yielded
        assert learner.proposed == [each.request for each in yielded if isinstance(each, wf.Request)]
    ran = Recorder()
    wf.run(scenario, ran)
    assert ran.observed == yielded


def test_the_events_before_a_failure_are_yielded():
    class Failing(wf.Network):
        def answer(self, request, price, valuation):
            raise KeyError

    yielded = []
    with pytest.raises(wf.NetworkError):
        yielded.extend(wf.stream(market({"a": network()}, [("a", 0.5)]), networks={"a": Failing}))
    assert [type(event) for event in yielded] == [wf.RunStarted, wf.Request, wf.Offer]
