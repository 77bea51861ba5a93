"""A stored run is reused only while the files that its plug-ins read are unchanged."""

import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

import wfstream as wf
from tests.markets import market, network

SURE = market({"a": network(1.0)}, requests=4)
READER = """
import functools, pathlib, sqlite3, subprocess
import numpy as np
import wfstream as wf

FILE = pathlib.Path(__file__).with_name("price.txt")
def read(): return float(FILE.read_text())
once = functools.cache(read)
{top}

class Mine(wf.Learner):
    def __init__(self, setting, rng, file=None):
        self.price = {built}
    def propose(self, request):
        return [wf.Line("a", {proposed})]

class Paying(wf.Network):
    def answer(self, request, price, valuation):
        return read()
"""


def write_reader(top="", built="None", proposed="self.price"):
    Path("mine.py").write_text(READER.format(top=top, built=built, proposed=proposed))


def kept(learner="mine.py:Mine", **keys):
    result = wf.compare(SURE, [learner], replicates=2, jobs=1, out="kept", **keys)
    return result.reused, result.learners[0].mean_reward


def around_an_edit(compare):
    results = []
    for price in ("0.25", "0.25", "0.75", "0.75"):
        Path("price.txt").write_text(price)
        results.append(compare())
    return results


RERUN_ONCE = [(0, 0.25), (2, 0.25), (0, 0.75), (2, 0.75)]


@pytest.mark.parametrize(
    "reading",
    [
        {"top": "PRICE = read()", "proposed": "PRICE"},
        {"built": "read()"},
        {"built": "float(np.loadtxt('price.txt'))"},
        {"proposed": "read()"},
        {"proposed": "once()"},
    ],
)
def test_a_file_counts_whenever_it_is_read(reading):
    write_reader(**reading)
    assert around_an_edit(kept) == RERUN_ONCE


def test_a_networks_file_counts():
    write_reader()
    assert around_an_edit(lambda: kept("fixed:lines=a@0", networks={"a": "mine.py:Paying"})) == RERUN_ONCE


def test_the_file_of_a_class_from_python_counts():
    class Mine(wf.Learner):
        def propose(self, request):
            return [wf.Line("a", float(Path("price.txt").read_text()))]

    assert around_an_edit(lambda: kept(Mine)) == RERUN_ONCE


def test_a_file_that_an_option_names_counts_though_python_never_opens_it():
    command = [sys.executable, "-S", "-c", "print(open('price.txt').read())"]
    write_reader(
        top=f"run = functools.cache(lambda: subprocess.check_output({command}))", built="float(run())"
    )
    assert around_an_edit(lambda: kept("mine.py:Mine:file=price.txt")) == RERUN_ONCE


def test_a_file_that_an_earlier_run_read_and_kept_counts():
    write_reader(proposed="once()")
    Path("price.txt").write_text("0.25")
    wf.run(SURE, "mine.py:Mine")
    assert around_an_edit(kept) == RERUN_ONCE


@pytest.mark.parametrize(
    "reading",
    [
        {"top": "try: PRICE = float(open('data/a').read())\nexcept OSError: PRICE = 0.25", "built": "PRICE"},
        {"built": "0.25 + 0.5 * len(list(pathlib.Path('data').glob('*')))"},
    ],
)
def test_a_file_that_appears_counts(reading):
    write_reader(**reading)
    Path("data").mkdir()
    before = [kept(), kept()]
    Path("data/a").write_text("0.75")
    assert [*before, kept(), kept()] == RERUN_ONCE


def test_a_database_counts():
    write_reader(built="sqlite3.connect('db').execute('select max(price) from prices').fetchone()[0]")
    results = []
    for price in (0.25, 0.75):
        with closing(sqlite3.connect("db")) as database:
            database.executescript(
                f"create table if not exists prices(price); insert into prices values({price})"
            )
        results += [kept(), kept()]
    assert results == RERUN_ONCE


def test_a_copy_of_the_folder_reuses_runs_until_its_own_file_changes(tmp_path, monkeypatch):
    Path("first").mkdir()
    monkeypatch.chdir("first")
    write_reader(built="read()")
    Path("price.txt").write_text("0.25")
    kept()
    monkeypatch.chdir(shutil.copytree(".", tmp_path / "second"))
    assert around_an_edit(kept) == [(2, 0.25), *RERUN_ONCE[1:]]
