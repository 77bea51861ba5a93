"""The kernel cache never hides an edit, and its failures are never fatal."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

import wfstream
from wfstream.kernels.cache import WITHOUT_KERNELS
from wfstream.kernels.jit import kernel

PROBE = """
from wfstream.kernels.jit import kernel

from . import constants


@kernel
def probe():
    return constants.VALUE
"""
CALL = "from wfstream.learners.probe import probe; print(probe(), len(probe.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    """A copy of the package with one more kernel, whose constant lies in a module that holds nothing else."""
    copy = tmp_path / "wfstream"
    shutil.copytree(Path(wfstream.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "learners" / "probe.py").write_text(PROBE)
    (copy / "learners" / "constants.py").write_text("VALUE = 1\n")
    return copy


def call_probe(package, call=CALL):
    """The kernel's result in a new process, and a flag: by default, whether it came from the cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache")}
    command = [sys.executable, "-B", "-c", call]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    value, hits = map(int, done.stdout.split())
    return value, bool(hits)


def test_editing_a_constant_compiles_again(package):
    assert call_probe(package) == (1, False)
    assert call_probe(package) == (1, True)
    (package / "learners" / "constants.py").write_text("VALUE = 2\n")
    assert call_probe(package) == (2, False)


def test_loading_a_kernel_imports_none_of_the_compiler(package):
    call = "import sys; from wfstream.learners.probe import probe; "
    call += "print(probe(), int('numba.np.arraymath' in sys.modules))"
    assert call_probe(package, call) == (1, True)
    assert call_probe(package, call) == (1, False)


def test_no_kernel_can_reach_a_file_that_the_key_leaves_out():
    graph = grimp.build_graph("wfstream", cache_dir=None)
    with_kernels = graph.find_modules_that_directly_import("wfstream.kernels.jit")
    hashed = {name for name in with_kernels if name.split(".")[1] not in WITHOUT_KERNELS}
    reached = {module for name in hashed for module in graph.find_upstream_modules(name)}
    assert "wfstream.learners.thompson.prior" in reached
    assert {name.split(".")[1] for name in reached} & WITHOUT_KERNELS == set()


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbc", lambda data: data[: len(data) // 2]),
        ("*.nb?", lambda data: data[::-1]),
    ],
    ids=["empty index", "cut code", "noise"],
)
def test_a_damaged_cache_is_compiled_and_saved_again(tmp_path, monkeypatch, pattern, damage):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert new_kernel()() == 7
    for path in tmp_path.rglob(pattern):
        path.write_bytes(damage(path.read_bytes()))
    mended, reused = new_kernel(), new_kernel()
    assert (mended(), len(mended.stats.cache_hits)) == (7, 0)
    assert (reused(), len(reused.stats.cache_hits)) == (7, 1)


def test_a_cache_that_cannot_be_written_midway_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    seven = new_kernel()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").write_text("now a file")
    assert seven() == 7


def new_kernel():
    """The same kernel as a new process would meet it, with nothing compiled."""

    def seven():
        return 7

    return kernel(seven)
