"""The result of a run."""

import copy
import pickle

import msgspec
import pytest

import wfstream as wf


@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, msgspec.structs.replace, lambda result: pickle.loads(pickle.dumps(result))],
)
def test_a_copy_of_a_result_keeps_its_history(duplicate):
    result = wf.run("synthetic", "fixed:lines=high@0.5", requests=50, history=True, log="run.jsonl")
    for original in (result, wf.replay_log("run.jsonl", history=True)):
        twin = duplicate(original)
        assert twin == original
        assert twin.history.curve.checkpoints[-1].reward == result.revenue
        assert msgspec.json.encode(twin) == msgspec.json.encode(original)


def test_a_history_changes_neither_equality_nor_what_is_shown():
    plain, kept = (
        wf.run("synthetic", "fixed:lines=high@0.5", requests=50, history=on) for on in (False, True)
    )
    assert (plain, repr(plain)) == (kept, repr(kept))
