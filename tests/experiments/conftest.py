import os
import sys

import pytest

MINE = """
import os, time
from pathlib import Path
from wfstream import Learner, Line

CALLER = {caller}

class Mine(Learner):
    def __init__(self, setting, rng, *, notes=None, wait=False, trouble=None):
        self.rng = rng
        self.notes = notes  # a file, to which each run adds its process id
        self.wait = wait
        self.trouble = trouble  # what to do in a worker: "die" or "fail"

    def propose(self, request):
        from neighbour import PRICE

        if request.request == 0 and self.notes:
            with open(self.notes, "a") as notes:
                print(os.getpid(), file=notes)
        # Slow only until a second process has joined in, so that no test depends on the machine's speed.
        if self.wait and len(set(Path(self.notes).read_text().split())) < 2:
            time.sleep(0.1)
        if self.trouble == "die" and os.getpid() != CALLER:
            os._exit(1)
        if self.trouble == "fail" and os.getpid() != CALLER:
            raise ZeroDivisionError
        return [Line("high", PRICE + self.rng.integers(3) / 10)]
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """The path of a learner that imports its neighbour, and can note the process of each of its runs."""
    folder = tmp_path / "code"
    folder.mkdir()
    (folder / "mine.py").write_text(MINE.format(caller=os.getpid()))
    (folder / "neighbour.py").write_text("PRICE = 0.4\n")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield folder / "mine.py"
    for name in ("mine", "neighbour"):
        sys.modules.pop(name, None)
