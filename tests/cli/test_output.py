"""With --json, standard output holds the JSON alone."""

import json
from pathlib import Path

import pytest

LOUD = """
import atexit, ctypes, os, sys
import wfstream

class Loud(wfstream.Learner):
    def propose(self, request):
        ctypes.CDLL(None).puts(b"from C")
        os.system("echo from a child")
        print("from the original stream", file=sys.__stdout__)
        atexit.register(print, "at exit")
        return []
"""
EVENT = '{"event": "reject", "request": 1, "buyer": "a", "price": 2}\n'


@pytest.mark.parametrize(
    "command",
    [
        ["run", "synthetic", "--requests", 1],
        ["compare", "synthetic", "--requests", 1, "--replicates", 1],
        ["learn", "events.jsonl"],
    ],
    ids=lambda command: command[0],
)
def test_whatever_a_plugin_prints_goes_to_standard_error(spawn, command):
    Path("loud.py").write_text(LOUD)
    Path("events.jsonl").write_text(EVENT)
    out, err = spawn("-m", "wfstream", *command, "--learner", "loud.py:Loud", "--json").communicate()
    assert isinstance(json.loads(out), dict)
    assert {"from C", "from a child", "from the original stream", "at exit"} <= set(err.splitlines())
