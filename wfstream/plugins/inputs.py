"""Records the files that a plug-in reads, so that a change to one is noticed."""

import hashlib
import importlib.util
import os
import stat
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from wfstream.plugins.libraries import is_library_path

Digests = dict[str, str]  # the hash of each file or folder, by its path

_ABSENT = "absent"
_CHANGED_DURING_RUN = "changed during the run"  # which no later hash equals
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/")
_SETTLED_SECONDS = 2  # a file that is younger could change again without getting a new time stamp
_HASHED: dict[str, tuple[tuple[int, ...], str]] = {}  # by path: the file's status when hashed, and the hash


class Inputs:
    """`Inputs` holds a hash of each file that a plug-in has read, or tried to, and of each folder listed.

    It spans runs, since a plug-in may read a file once and keep what it says. A file that the plug-in wrote
    before it read it, such as its own log, is no input.
    """

    def __init__(self) -> None:
        self._read: Digests = {}
        self._named: Digests = {}
        self._read_in_this_run: set[str] = set()
        self._written: set[str] = set()

    def begin_run(self, options: Iterable[object]) -> None:
        """Count the files that options name, since a library in C may read one without Python's notice."""
        self._read_in_this_run.clear()
        for value in options:
            # Unlike pathlib's, this takes any text, however long.
            if isinstance(value, str | Path) and os.path.isfile(value):  # noqa: PTH113
                path = _absolute(value)
                if path not in self._written:
                    self._named[path] = digest_of(path)

    def add_read(self, file: str) -> None:
        """Note that the plug-in is about to read a file or list a folder."""
        path = _absolute(_source_if_cached(file))
        if path in self._written or path.startswith(_SYSTEM_FOLDERS) or is_library_path(path):
            return
        digest = digest_of(path)
        if path in self._read_in_this_run and digest != self._read[path]:
            digest = _CHANGED_DURING_RUN
        self._read[path] = digest
        self._read_in_this_run.add(path)

    def add_written(self, file: str) -> None:
        """Note that the plug-in is about to write a file."""
        path = _absolute(file)
        if path not in self._read:
            self._written.add(path)
            self._named.pop(path, None)

    def digests(self) -> Digests:
        """Return the hash that each input had when it was last read."""
        return self._named | self._read

    def have_changed(self) -> bool:
        """Say whether any input is not as the plug-in last saw it."""
        return not are_unchanged(self.digests())


def are_unchanged(digests: Mapping[str, str]) -> bool:
    """Say whether every path still has its hash."""
    return all(digest_of(_absolute(path)) == digest for path, digest in digests.items())


def digest_of(path: str) -> str:
    """Hash a file's content or a folder's names. A path that cannot be read counts as absent."""
    file = Path(path)
    try:
        status = file.stat()
        if stat.S_ISDIR(status.st_mode):
            names = sorted(entry.name for entry in file.iterdir() if entry.name != "__pycache__")
            return hashlib.sha256(ascii(names).encode()).hexdigest()
        if not stat.S_ISREG(status.st_mode):
            return os.urandom(8).hex()  # reading a pipe would empty it, so it counts as changed every time
        signature = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if path in _HASHED and _HASHED[path][0] == signature:
            return _HASHED[path][1]
        with file.open("rb") as opened:
            digest = hashlib.file_digest(opened, "sha256").hexdigest()
    except (OSError, ValueError):
        return _ABSENT
    if time.time() - status.st_ctime > _SETTLED_SECONDS:
        _HASHED[path] = (signature, digest)
    return digest


def _absolute(file: str | Path) -> str:
    return str(Path(file).absolute())


def _source_if_cached(file: str) -> str:
    """Return the source of a file in __pycache__, which Python reads in its place, or else the file."""
    try:
        return importlib.util.source_from_cache(file) if file.endswith(".pyc") else file
    except ValueError:
        return file
