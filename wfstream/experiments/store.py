"""The `out` folder, which keeps each finished run in a file named after everything that determines it."""

import hashlib
import json
import warnings
from importlib.metadata import version
from pathlib import Path

import msgspec
import numpy as np

from wfstream.errors import InputError
from wfstream.experiments.replicates import ComparisonPlan, FinishedRun, Task
from wfstream.experiments.sources import own_digest
from wfstream.files import StrPath, check_output, read_input, write_failure, write_output
from wfstream.scores.checkpoints import CheckpointTotals
from wfstream.version import __version__

RUN_FORMAT = 1
CURVES_FILE = "curves.csv"
REPLICATES_FILE = "replicates.csv"
REPORT_FILE = "report.html"

_RUNS_FOLDER = "runs"
_MARKER_FILE = "README.txt"  # with exactly this text, it shows that a comparison has used the folder
_MARKER_TEXT = (
    b"wfstream compare keeps finished runs here, to reuse them. Any of these files may be deleted.\n"
)
_LARGEST_FILE = 1 << 20  # bytes; a run of the most requests allowed takes a tenth of this
_LIBRARIES = ("numba", "numpy", "ortools", "scipy", "simpy")  # whose versions may change a run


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


def prepare_folder(out: StrPath, *, force: bool) -> Path:
    """Check that a comparison may write in `out`, mark it as used, and return the folder for its runs.

    Without `force`, files are replaced only in a folder that an earlier comparison has marked.
    """
    folder = Path(out)
    marker = folder / _RUNS_FOLDER / _MARKER_FILE
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError("this is not a folder", "Name a folder for the results.", out)
        is_marked = marker.is_file() and marker.read_bytes() == _MARKER_TEXT
        for name in (CURVES_FILE, REPLICATES_FILE, REPORT_FILE):
            check_output(folder / name, force=force or is_marked)
    except OSError as error:
        raise write_failure(out, error) from None
    write_output(marker, _MARKER_TEXT, force=force or is_marked)
    return marker.parent


class RunStore:
    """A `RunStore` saves and finds the runs of one plan, in a folder that other plans may share."""

    def __init__(self, folder: Path, plan: ComparisonPlan) -> None:
        self._folder = folder
        self._plan = plan
        self._learner_keys = _learner_keys(plan)

    def load(self, task: Task) -> FinishedRun | None:
        """Return a task's stored run, or None if it has none. A file that cannot be used gets a warning."""
        path = self._path(task)
        if not path.exists():
            return None
        try:
            return read_run(path)
        except InputError as error:
            warnings.warn(f"{path}: {error.cause}, so this replicate is run again", stacklevel=1)
            return None

    def save(self, task: Task, run: FinishedRun) -> None:
        """Write a task's run atomically, so that a kill leaves no half of a file."""
        name = self._plan.learners[task.learner].name
        stored = _StoredRun(
            learner=ascii(name)[1:-1],  # escaped, since a file's name need not be valid Unicode
            seed=task.seed,
            optimal_reward=run.optimal_reward,
            proven_optimal=run.proven_optimal,
            note=run.note,
            totals=_to_checkpoints(run.totals),
        )
        path = self._path(task)
        body = msgspec.json.encode(stored)
        file = _RunFile(format=RUN_FORMAT, sha256=_checksum(path, body), run=msgspec.Raw(body))
        write_output(path, msgspec.json.encode(file), force=True)

    def _path(self, task: Task) -> Path:
        key = _key([self._learner_keys[task.learner], task.seed, task.arm])
        return self._folder / f"{key}.json"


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
    return FinishedRun(_to_totals(stored.totals), stored.optimal_reward, stored.proven_optimal, stored.note)


def _to_checkpoints(totals: CheckpointTotals) -> list[_StoredCheckpoint]:
    columns = [getattr(totals, name).tolist() for name in _StoredCheckpoint.__struct_fields__]
    return list(map(_StoredCheckpoint, *columns))


def _to_totals(checkpoints: list[_StoredCheckpoint]) -> CheckpointTotals:
    columns = ([getattr(checkpoint, name) for checkpoint in checkpoints] for name in CheckpointTotals._fields)
    return CheckpointTotals._make(np.array(column, np.float64) for column in columns)  # None becomes NaN


def _learner_keys(plan: ComparisonPlan) -> list[str]:
    """Hash, for each learner, all that determines its runs apart from a task's seed and arm."""
    # Neither the name nor the default learner bears on a run, and each task has its own seed.
    market = msgspec.structs.replace(plan.scenario, name="", seed=0, learner=None).to_dict()
    market.get("trace", {}).pop("path", None)  # its hash stands for it, wherever it lies
    shared = [RUN_FORMAT, __version__, own_digest(), [version(name) for name in _LIBRARIES], market]
    keys = []
    for spec in plan.learners:
        code = None if spec.plugin is None else spec.plugin.fingerprint.digest
        keys.append(_key([shared, spec.name, spec.engine, code]))
    return keys


def _key(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def _checksum(path: Path, body: bytes) -> str:
    return hashlib.sha256(path.stem.encode() + body).hexdigest()
