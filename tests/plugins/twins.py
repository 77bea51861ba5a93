"""Pairs of plug-ins whose helper modules have one name and different prices."""

from pathlib import Path

# For each way to import a helper: the helper's file, the plug-in's first lines, and how it gets the price.
STYLES = {
    "at the top": ("tuning.py", "from tuning import PRICE", "return PRICE"),
    "lazily": ("tuning.py", "", "import tuning; return tuning.PRICE"),
    "by importlib": ("tuning.py", "import importlib", "return importlib.import_module('tuning').PRICE"),
    "by a pickle": ("tuning.py", "import pickle", r"return pickle.loads(b'ctuning\nPRICE\n.')"),
    "from a package": ("tuning/__init__.py", "", "from tuning import PRICE; return PRICE"),
    "from a bare folder": ("tuning/values.py", "", "from tuning.values import PRICE; return PRICE"),
    "from an added folder": (
        "lib/tuning.py",
        "import os, sys; sys.path.insert(0, os.path.join(os.path.dirname(__file__), 'lib'))",
        "import tuning; return tuning.PRICE",
    ),
    "by a folder added in a call": (
        "lib/tuning.py",
        "import os, sys",
        "sys.path.insert(0, os.path.dirname(__file__) + '/lib'); import tuning; return tuning.PRICE",
    ),
}
PLUGIN = """
import wfstream as wf
{top}

def tuned():
    {body}

class Mine(wf.Learner):
    def propose(self, request):
        return [wf.Line("a", tuned())]

class Paying(wf.Network):
    def answer(self, request, price, valuation):
        return price + tuned()

class Waiting(wf.Network):
    def __init__(self, name, rng):
        self.env.process(self.refresh())

    def refresh(self):
        while True:
            yield self.wait(0.7)
            self.extra = tuned()

    def answer(self, request, price, valuation):
        yield self.wait(1)
        return price + self.extra + tuned()
"""


def write_twin(folder, price, style="lazily"):
    """Write a plug-in and its helper, and return the plug-in's path."""
    helper, top, body = STYLES[style]
    Path(folder, helper).parent.mkdir(parents=True, exist_ok=True)
    Path(folder, helper).write_text(f"PRICE = {price}\n")
    Path(folder, "mine.py").write_text(PLUGIN.format(top=top, body=body))
    return f"{folder}/mine.py"
