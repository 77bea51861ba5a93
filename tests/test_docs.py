"""Runs the examples of each page in order, in a scratch folder.

`sh` and `python` blocks are run, and a block marked `title=NAME` is saved as that file.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wfstream

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNNABLE = [page for page in PAGES if re.search("^```(sh|python)", page.read_text(), re.MULTILINE)]


def run_shell(cli, script):
    commands = [shlex.split(line, comments=True) for line in script.replace("\\\n", " ").splitlines() if line]
    if all(words[:1] == ["wfstream"] for words in commands) and not re.search(r"[|<>*$]", script):
        for words in commands:  # in this process, which saves a second each
            result = cli(*words[1:])
            assert result.status == 0, result.err
    elif "jq" not in script or shutil.which("jq"):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = subprocess.run(
            ["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(cli, page):
    for folder in ("scenarios", "docs/examples"):
        shutil.copytree(ROOT / folder, folder)
    namespace = {"__name__": "__main__"}
    for language, title, code in BLOCK.findall(page.read_text()):
        if title:
            Path(title).write_text(code)
        elif language == "sh":
            run_shell(cli, code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_every_exported_name_exists_and_is_documented():
    reference = (ROOT / "docs/python.md").read_text()
    assert [
        name for name in wfstream.__all__ if f"`{getattr(wfstream, name).__name__}" not in reference
    ] == []
