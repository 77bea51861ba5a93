"""Runs the examples of each page in order, in a scratch folder, and compares the output that it shows.

The words after a block's opening fence say what is done with it:

    sh, python              It is run, and must succeed.
    output                  It must equal the standard output of the last block that was run. Spacing and
                            empty lines are ignored. `...` stands for any part of a line, and on a line of
                            its own for any number of lines.
    LANGUAGE title=NAME     It is saved as that file.
    text usage              It is a command's synopsis, whose flags must be those in the command's help.
    LANGUAGE not-run        It is for the reader to type, and needs a cluster, data or much time.
    text formula, diagram   Nothing is done.

Any other block fails, so that no output is shown unchecked by oversight.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import wfstream

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"^ *(```+|~~~+)([^\n]*)\n(.*?)^ *\1", re.MULTILINE | re.DOTALL)
KNOWN_LABEL = re.compile(
    r"sh|python|output|\w+ title=\S+|text (usage|formula|diagram)|(?!text|output)\w+ not-run"
)
RUN = ("sh", "python")


class Block(NamedTuple):
    label: str
    text: str


def blocks_of(markdown):
    return [Block(label.strip(), text) for _, label, text in FENCED.findall(markdown)]


def unchecked(blocks):
    """The blocks that have no known label, or that show output before anything was run."""
    found = []
    last_command = None
    for block in blocks:
        if block.label in RUN or block.label.endswith("not-run"):
            last_command = block.label
        if not KNOWN_LABEL.fullmatch(block.label) or (block.label == "output" and last_command not in RUN):
            found.append(block)
    return found


def tidy_lines(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def shows(shown, printed):
    """Whether an output block is true to what was printed."""
    pattern = ""
    for line in tidy_lines(shown):
        if line == "...":
            pattern += r"(?:.*\n)*"
        else:
            pattern += ".*".join(map(re.escape, line.split("..."))) + r"\n"
    return re.fullmatch(pattern, "".join(f"{line}\n" for line in tidy_lines(printed))) is not None


def run_shell(cli, script):
    commands = [shlex.split(line, comments=True) for line in script.replace("\\\n", " ").splitlines() if line]
    if all(words[:1] == ["wfstream"] for words in commands) and not re.search(r"[|<>*$]", script):
        printed = ""
        for words in commands:  # in this process, which saves a second each
            result = cli(*words[1:])
            assert result.status == 0, result.err
            printed += result.out
        return printed
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["bash", "-e", "-o", "pipefail", "-c", script]
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_python(code, page, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, page.name, "exec"), namespace)
    return printed.getvalue()


BLOCKS = {page: blocks_of(page.read_text("utf-8")) for page in PAGES}
RUNNABLE = [page for page in PAGES if any(block.label in RUN for block in BLOCKS[page])]
SYNOPSES = [block.text for page in PAGES for block in BLOCKS[page] if block.label == "text usage"]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run_and_print_what_the_page_shows(cli, page):
    for folder in ("scenarios", "docs/examples"):
        shutil.copytree(ROOT / folder, folder)
    namespace = {"__name__": "__main__"}
    printed = None  # by the last example, or None if that was skipped
    lacks_jq = False
    for label, text in BLOCKS[page]:
        if " title=" in label:
            Path(label.partition("=")[2]).write_text(text, "utf-8")
        elif label == "sh" and re.search(r"\bjq\b", text) and not shutil.which("jq"):
            printed = None
            lacks_jq = True
        elif label == "sh":
            printed = run_shell(cli, text)
        elif label == "python":
            printed = run_python(text, page, namespace)
        elif label == "output" and printed is not None:
            assert shows(text, printed), f"{page.name} shows:\n{text}\nbut the example prints:\n{printed}"
    if lacks_jq:
        pytest.skip(f"an example in {page.name} needs jq, which is not installed; the others passed")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_goes_unchecked(page):
    assert unchecked(BLOCKS[page]) == [], "label it in one of the ways listed at the top of this file"


@pytest.mark.parametrize(
    "markdown",
    [
        "```text\nRevenue 4.00\n```",
        "```\nRevenue 4.00\n```",
        "```text not-run\nRevenue 4.00\n```",
        '1. It prints:\n   ```json\n   {"sold": 1}\n   ```',
        "```output\nRevenue 4.00\n```",
        "```sh\ntrue\n```\n```sh not-run\nmake\n```\n```output\nRevenue 4.00\n```",
    ],
)
def test_output_that_nothing_checks_is_found(markdown):
    assert unchecked(blocks_of(markdown)) == blocks_of(markdown)[-1:] != []


@pytest.mark.parametrize(
    ("shown", "matches"),
    [
        ("a 1.5\nb 2\nc 3", True),
        ("...\nb ...\n...", True),
        ("a 1.5\n...\nb 2\nc 3", True),
        ("a 1.5\nb 2", False),
        ("a 1.6\n...", False),
        ("a 1\n...", False),
        ("a ... 3", False),
        ("...\nc 3\nb 2\n...", False),
    ],
)
def test_only_marked_cuts_are_forgiven(shown, matches):
    assert shows(shown, "a   1.5\n\nb 2\nc 3\n") == matches


@pytest.mark.parametrize("synopsis", SYNOPSES, ids=lambda synopsis: synopsis.split()[1])
def test_a_synopsis_has_the_flags_of_its_command(cli, synopsis):
    help_text = cli(synopsis.split()[1], "--help").out
    options = [set(names.split(", ")) for names in re.findall(r"^  (-[\w-]+(?:, -[\w-]+)?)", help_text, re.M)]
    shown = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", synopsis))
    described_once_for_all = {"--help", "--json", "--force"}
    assert shown <= set().union(*options)
    assert [names for names in options if not names & (shown | described_once_for_all)] == []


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
