"""Plots neither depend on Matplotlib's global settings nor change them."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib

import wfstream as wf


def test_threads_write_the_same_page_whatever_the_callers_settings_and_leave_them_alone():
    result = wf.run("synthetic", "fixed:lines=high@0.5", requests=100, history=True)
    wf.write_report(result, "alone.html")
    with matplotlib.rc_context({"lines.linewidth": 9, "font.size": 30}):
        before = matplotlib.rcParams.copy()
        with ThreadPoolExecutor(3) as threads:
            list(threads.map(lambda number: wf.write_report(result, f"{number}.html"), range(3)))
        assert matplotlib.rcParams.copy() == before
    assert len({path.read_text("utf-8") for path in Path().glob("*.html")}) == 1
