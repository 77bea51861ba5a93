import copy
import pickle

import msgspec
import numpy as np
import pytest

import wfstream as wf
from tests.markets import market, network

SURE = market({"a": network(1.0)}, requests=3)
PAIR = ["fixed:lines=a@0.25", "fixed:lines=a@0.5"]


def replaced(result):
    learners = tuple(msgspec.structs.replace(learner) for learner in result.learners)
    return msgspec.structs.replace(result, learners=learners)


def pickled(result):
    return pickle.loads(pickle.dumps(result))


def through_json(result):
    return msgspec.json.decode(msgspec.json.encode(result), type=wf.Comparison)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, replaced, pickled, through_json])
def test_a_copy_of_a_comparison_is_whole(duplicate):
    wf.compare(SURE, PAIR, replicates=1, out="kept")
    original = wf.compare(SURE, PAIR, replicates=1, out="kept")
    result = duplicate(original)
    assert result == original
    assert result.reused == 2
    assert result.learners[1].replicate_rewards.tolist() == [0.5]
    curves = result.learners[1].curves
    assert curves.requests.dtype == np.int64
    assert curves.requests.tolist() == [1, 2, 3]
    assert curves.revenue.mean.tolist() == [0.5, 1, 1.5]
    assert np.isnan(curves.revenue.low).all()  # one replicate gives no interval
    np.testing.assert_equal(curves, original.learners[1].curves)


def test_the_command_prints_no_curves(cli):
    wf.save_scenario(SURE, "market.toml")
    printed = cli("compare", "market.toml", "-l", PAIR[0], "--json").json
    assert "reused" not in printed
    assert not [key for key in printed["learners"][0] if "curve" in key or "replicate" in key]
