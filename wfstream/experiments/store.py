"""The `out` folder, which keeps each finished run in a file named after everything that determines it."""

import hashlib
import json
import os
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes

import msgspec
import numpy as np

from wfstream.errors import InputError
from wfstream.experiments.replicates import ComparisonPlan, FinishedRun, Task
from wfstream.experiments.sources import own_digest
from wfstream.files import StrPath, check_output, read_input, write_failure, write_output
from wfstream.plugins.inputs import Digests, are_unchanged
from wfstream.scores.checkpoints import CheckpointTotals
from wfstream.version import __version__

RUN_FORMAT = 1
CURVES_FILE = "curves.csv"
REPLICATES_FILE = "replicates.csv"
REPORT_FILE = "report.html"
SWEEP_FILE = "sweep.csv"
CSV_FILES = (CURVES_FILE, REPLICATES_FILE, SWEEP_FILE)

_RUNS_FOLDER = "runs"
_LARGEST_FILE = 1 << 26  # bytes; the totals take at most 0.1 MB, and each input of a plug-in about 150 bytes
_LIBRARIES = ("numba", "numpy", "ortools", "scipy", "simpy")  # whose versions may change a run


class _Marker(NamedTuple):
    """A file among the runs which, if it has exactly this text, shows that `files` are ours to replace."""

    name: str
    text: bytes
    files: tuple[str, ...]


_COMPARISON_MARKER = _Marker(
    "README.txt",
    b"wfstream compare keeps finished runs here, to reuse them. Any of these files may be deleted.\n",
    (CURVES_FILE, REPLICATES_FILE, REPORT_FILE),
)
_SWEEP_MARKER = _Marker("SWEEP.txt", b"wfstream sweep keeps its finished runs here too.\n", (SWEEP_FILE,))


class _Header(msgspec.Struct):
    """The part of a file that every format has."""

    format: int


class _RunFile(_Header):
    sha256: str  # of the file's key and then `run`, so that a file under another's name is caught too
    run: msgspec.Raw  # a `_StoredRun`


class _StoredCheckpoint(msgspec.Struct, array_like=True):
    """The totals at one checkpoint. They are stored as an array, so this order is part of the format."""

    served: float
    reward: float
    squared_reward: float
    regret: float | None
    largest_reward: float


class _StoredRun(msgspec.Struct):
    learner: str  # this and the seed are only for someone who opens the file
    seed: int
    optimal_reward: float | None
    proven_optimal: bool | None
    note: str | None
    totals: list[_StoredCheckpoint]
    inputs: Digests = {}  # by path, quoted as in a URL, and relative if it is within the current folder
    estimated: bool = False


def prepare_folder(out: StrPath, *, force: bool, is_sweep: bool = False) -> Path:
    """Check that a comparison or a sweep may write in `out`, mark it, and return the folder for its runs.

    Without `force`, files are replaced only in a folder that an earlier writer of such files has marked.
    """
    folder = Path(out)
    runs = folder / _RUNS_FOLDER
    markers = [_COMPARISON_MARKER, _SWEEP_MARKER] if is_sweep else [_COMPARISON_MARKER]
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError("this is not a folder", "Name a folder for the results.", out)
        for marker in markers:
            path = runs / marker.name
            is_marked = path.is_file() and path.read_bytes() == marker.text
            for output in (*(folder / name for name in marker.files), path):
                check_output(output, force=force or is_marked)
    except OSError as error:
        raise write_failure(out, error) from None
    for marker in markers:
        write_output(runs / marker.name, marker.text, force=True)
    return runs


class RunStore:
    """A `RunStore` saves and finds the runs of some plans, in a folder that others may share."""

    def __init__(self, folder: Path, plans: Sequence[ComparisonPlan]) -> None:
        self._folder = folder
        self._plans = plans
        libraries = [version(name) for name in _LIBRARIES]
        self._learner_keys = [_learner_keys(plan, libraries) for plan in plans]

    def load(self, task: Task) -> list[FinishedRun] | None:
        """Return a task's stored runs, or None if one is missing or a file that it read has changed."""
        runs = []
        for path in self._paths(task):
            run = self._load_run(path)
            if run is None or not are_unchanged(run.inputs):
                return None
            runs.append(run)
        return runs

    def save(self, task: Task, runs: list[FinishedRun]) -> None:
        """Write each of a task's runs atomically, so that a kill leaves no half of a file."""
        for learner, path, run in zip(task.learners, self._paths(task), runs, strict=True):
            _write_run(path, run, self._plans[task.plan].learners[learner].name, task.seed)

    def _paths(self, task: Task) -> list[Path]:
        """Name the file of each learner's run. Arms that share a market each depend on all the others."""
        learners = [self._learner_keys[task.plan][learner] for learner in task.learners]
        keys = [_key([learners, task.seed, task.arms, position]) for position in range(len(learners))]
        return [self._folder / f"{key}.json" for key in keys]

    def _load_run(self, path: Path) -> FinishedRun | None:
        """Read a run if it is there. A file that cannot be used gets a warning."""
        if not path.exists():
            return None
        try:
            return read_run(path)
        except InputError as error:
            warnings.warn(f"{path}: {error.cause}, so this replicate is run again", stacklevel=1)
            return None


def _write_run(path: Path, run: FinishedRun, learner: str, seed: int) -> None:
    stored = _StoredRun(
        learner=ascii(learner)[1:-1],  # escaped, since a file's name need not be valid Unicode
        seed=seed,
        optimal_reward=run.optimal_reward,
        proven_optimal=run.proven_optimal,
        estimated=run.estimated,
        note=run.note,
        totals=_to_checkpoints(run.totals),
        inputs={_stored_path(Path(file)): digest for file, digest in run.inputs.items()},
    )
    body = msgspec.json.encode(stored)
    file = _RunFile(format=RUN_FORMAT, sha256=_checksum(path, body), run=msgspec.Raw(body))
    write_output(path, msgspec.json.encode(file), force=True)


def _stored_path(file: Path) -> str:
    """Spell an input's path so that, in a copy of the current folder, it leads to the copy of the file."""
    here = Path.cwd()
    return quote(os.fsencode(file.relative_to(here) if file.is_relative_to(here) else file))


def read_run(path: Path) -> FinishedRun:
    """Read one stored run, and raise `InputError` if the file is damaged or of a newer format."""
    data = read_input(path, _LARGEST_FILE)
    damaged = InputError("the file is damaged", "Delete it.", path)
    try:
        header = msgspec.json.decode(data, type=_Header)
        if header.format > RUN_FORMAT:
            raise InputError(f"the file is of the newer format {header.format}", "Upgrade wfstream.", path)
        file = msgspec.json.decode(data, type=_RunFile)
        if file.sha256 != _checksum(path, bytes(file.run)):
            raise damaged
        stored = msgspec.json.decode(file.run, type=_StoredRun)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise damaged from None
    return FinishedRun(
        totals=_to_totals(stored.totals),
        optimal_reward=stored.optimal_reward,
        proven_optimal=stored.proven_optimal,
        estimated=stored.estimated,
        note=stored.note,
        inputs={os.fsdecode(unquote_to_bytes(file)): digest for file, digest in stored.inputs.items()},
    )


def _to_checkpoints(totals: CheckpointTotals) -> list[_StoredCheckpoint]:
    columns = [getattr(totals, name).tolist() for name in _StoredCheckpoint.__struct_fields__]
    return list(map(_StoredCheckpoint, *columns))


def _to_totals(checkpoints: list[_StoredCheckpoint]) -> CheckpointTotals:
    columns = ([getattr(checkpoint, name) for checkpoint in checkpoints] for name in CheckpointTotals._fields)
    return CheckpointTotals._make(np.array(column, np.float64) for column in columns)  # None becomes NaN


def _learner_keys(plan: ComparisonPlan, libraries: list[str]) -> list[str]:
    """Hash, for each learner, all that determines its runs apart from a task's seed and arms."""
    # Neither the name nor the default learner bears on a run, and each task has its own seed.
    market = msgspec.structs.replace(plan.scenario, name="", seed=0, learner=None).to_dict()
    market.get("trace", {}).pop("path", None)  # its hash stands for it, wherever it lies
    networks = sorted((name, spec.fingerprint.digest) for name, spec in plan.networks.items())
    shared = [RUN_FORMAT, __version__, own_digest(), libraries, market, networks]
    keys = []
    for spec in plan.learners:
        code = None if spec.plugin is None else spec.plugin.fingerprint.digest
        keys.append(_key([shared, spec.name, spec.engine, code]))
    return keys


def _key(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def _checksum(path: Path, body: bytes) -> str:
    return hashlib.sha256(path.stem.encode() + body).hexdigest()
