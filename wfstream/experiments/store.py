"""Finished runs on disk, each in a file that is named after everything that determines it."""

import hashlib
import json
import warnings
from importlib.metadata import version
from pathlib import Path

import msgspec
import numpy as np

from wfstream.errors import InputError
from wfstream.experiments.replicates import Plan, Run, Task
from wfstream.experiments.sources import own_digest
from wfstream.files import read_input, write_output
from wfstream.version import __version__

FORMAT = 1
_LARGEST_FILE = 1 << 20  # a run of the most requests allowed takes a tenth of this
_LIBRARIES = ("numba", "numpy", "ortools", "scipy", "simpy")


class _Header(msgspec.Struct):
    format: int


class _File(_Header):
    sha256: str  # of the file's key and then `run`, so that a file under another's name is caught too
    run: msgspec.Raw


class _Stored(msgspec.Struct):
    learner: str
    seed: int
    optimal_reward: float | None
    proven_optimal: bool | None
    note: str | None
    totals: list[tuple[float, float, float, float | None, float]]


class Store:
    def __init__(self, folder: Path, plan: Plan) -> None:
        self._folder, self._plan = folder, plan
        market = msgspec.structs.replace(plan.scenario, name="", seed=0, learner=None).to_dict()
        shared = [FORMAT, __version__, own_digest(), [version(name) for name in _LIBRARIES], market]
        self._keys = [
            _hash([shared, each.name, each.engine, each.plugin and each.plugin.fingerprint.digest])
            for each in plan.entrants
        ]

    def load(self, task: Task) -> Run | None:
        if not (path := self._path(task)).exists():
            return None
        try:
            return read_run(path)
        except InputError as error:
            warnings.warn(f"{path}: {error.cause}, so this replicate is run again", stacklevel=1)
            return None

    def save(self, task: Task, run: Run) -> None:
        name, path = self._plan.entrants[task.entrant].name, self._path(task)
        stored = _Stored(ascii(name)[1:-1], task.seed, *run[1:], run.totals.tolist())
        body = msgspec.json.encode(stored)
        whole = _File(FORMAT, _checksum(path, body), msgspec.Raw(body))
        write_output(path, msgspec.json.encode(whole), force=True)

    def _path(self, task: Task) -> Path:
        return self._folder / f"{_hash([self._keys[task.entrant], task.seed, task.share])}.json"


def read_run(path: Path) -> Run:
    data = read_input(path, _LARGEST_FILE)
    try:
        if (found := msgspec.json.decode(data, type=_Header).format) > FORMAT:
            raise InputError(f"the file is of the newer format {found}", "Upgrade wfstream.", path)
        whole = msgspec.json.decode(data, type=_File)
        if whole.sha256 == _checksum(path, bytes(whole.run)):
            run = msgspec.json.decode(whole.run, type=_Stored)
            return Run(np.array(run.totals, float), run.optimal_reward, run.proven_optimal, run.note)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        pass
    raise InputError("the file is damaged", "Delete it.", path)


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def _checksum(path: Path, body: bytes) -> str:
    return hashlib.sha256(path.stem.encode() + body).hexdigest()
