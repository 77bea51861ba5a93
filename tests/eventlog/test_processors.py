import json
from pathlib import Path

import numpy as np
import pytest
import structlog

import wfstream as wf

MARKET = wf.load_scenario("lifelike").replace(requests=30, learner="fixed")


def lines_of(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def test_added_fields_stand_beside_ours_on_every_line():
    def double(_logger, _method, entry):
        return entry | {"twice": np.float64(2) * entry["t"]}

    wf.run(MARKET, log="plain.jsonl")
    processors = [structlog.processors.add_log_level, double]
    wf.run(MARKET, log="more.jsonl", processors=processors, context={"team": "ads", "seed": "mine"})
    assert lines_of("more.jsonl") == [
        {"team": "ads", "seed": "mine", "level": "info", "twice": 2 * line["t"]} | line
        for line in lines_of("plain.jsonl")
    ]


@pytest.mark.parametrize("log", ["run.jsonl", "run.jsonl.zst"])
def test_such_a_log_replays_verifies_and_teaches(log):
    processors = [structlog.processors.TimeStamper(fmt="iso"), structlog.contextvars.merge_contextvars]
    with structlog.contextvars.bound_contextvars(job=object()):
        result = wf.run(MARKET, log=log, processors=processors, context={"scenario": "mine", "version": 2})
    assert wf.replay_log(log).revenue == result.revenue
    assert wf.replay_log(log, verify=True).verified
    assert wf.learn(log, learner="ucb-greedy").requests == 30


def drop(_logger, _method, _entry):
    raise structlog.DropEvent


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"context": {"group": "A"}}, "'group' is a field of our events"),
        ({"context": {"state": "CA"}}, "'state' of a run_started event was changed"),
        ({"processors": [structlog.processors.EventRenamer("message")]}, "'event' of a run_started"),
        ({"processors": [lambda _logger, _method, entry: entry | {"t": 5}]}, "'t' of a run_started"),
        ({"processors": [structlog.processors.JSONRenderer()]}, "leave out any renderer"),
        ({"processors": [drop]}, "dropped a run_started event"),
        ({"context": {"file": "\udc80"}}, "cannot be written as JSON"),
        ({"processors": drop}, "not a list"),
        ({"context": {"team": "ads"}, "log": False}, "there is none"),
    ],
)
def test_what_would_spoil_the_log_is_refused(options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.run(MARKET, **{"log": "run.jsonl"} | options)


def test_a_learner_that_edits_features_does_not_edit_the_log():
    class Meddler(wf.Learner):
        def propose(self, request):
            return []

        def observe(self, event):
            getattr(event, "features", {}).clear()

    wf.run(MARKET, Meddler, log="run.jsonl")
    requests = [line for line in lines_of("run.jsonl") if line["event"] == "request"]
    assert {tuple(line["features"]) for line in requests} == {tuple(MARKET.features)}
