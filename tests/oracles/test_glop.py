import sys

import pytest

import wfstream as wf


def test_or_tools_that_cannot_be_loaded_is_one_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "ortools.linear_solver", None)  # which makes importing it fail
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(wf.InputError, match=r"cannot load OR-Tools.*highspy.*ucb-lp"):
        wf.run("synthetic", "ucb-glop", requests=100)
