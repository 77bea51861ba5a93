"""Ties a scenario to the trace file that it names: finding it, checking the two, and copying it.

In memory a trace's path is absolute, so that it holds in any working folder and in any worker.
"""

import atexit
import functools
import os
import shutil
import tempfile
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from wfstream.errors import InputError, quoted, suggest
from wfstream.files import StrPath, open_input, write_output
from wfstream.scenario.model import Scenario, Trace
from wfstream.scenario.trace_file import TraceFile, open_trace

UNSAVED = "unsaved"  # the stem of a fitted trace's file, by which a worker too can tell that it will not last


def trace_of(scenario: Scenario) -> TraceFile:
    """Open a scenario's trace, or raise `InputError` if it is missing, changed or at odds with the keys."""
    assert scenario.trace is not None
    trace = open_trace(scenario.trace.path, scenario.trace.sha256)
    header = trace.header
    if scenario.trace.length != header.requests:
        cause = f"the trace has {header.requests:,} requests, not {scenario.trace.length:,}"
        raise InputError(cause, "Correct it. To play fewer, set requests.", place="trace.length")
    _check_recorded("network", scenario.networks, header.networks)
    _check_recorded("feature", scenario.features, header.features)
    _check_recorded("slot", scenario.slots, header.slots)
    if absent := sorted(set(header.slots).difference(scenario.slot_names)):
        cause = f"the trace has requests of the slot {quoted(absent[0])}, which is not listed"
        raise InputError(cause, "List it, or fit a table without it.", place="slots")
    for name, feature in scenario.features.items():
        if feature.values != header.features[name]:
            remedy = "Leave them as they were fitted, or remove the whole feature."
            raise InputError("these are not the trace's values", remedy, place=f"features.{name}.values")
    return trace


def requests_by_slot(scenario: Scenario) -> list[float]:
    """Count each slot's requests, among those of the trace that a run may meet."""
    trace = trace_of(scenario)
    counts = np.bincount(trace.requests["slot"][: scenario.rows_in_play]).tolist()
    by_name = dict(zip(trace.header.slots, counts, strict=False))
    return [by_name.get(name, 0) for name in scenario.slot_names]


def with_trace_path(scenario: Scenario, path: StrPath) -> Scenario:
    """Return a copy of a scenario that names its trace by another path."""
    assert scenario.trace is not None
    trace = msgspec.structs.replace(scenario.trace, path=os.fspath(path))
    return msgspec.structs.replace(scenario, trace=trace)


def with_trace_from(scenario: Scenario, folder: Path) -> Scenario:
    """Make a trace's path absolute, taking a relative one to start in `folder`."""
    if scenario.trace is None:
        return scenario
    return with_trace_path(scenario, folder.absolute() / scenario.trace.path)


def with_moved_trace(scenario: Scenario, folders: Iterable[Path]) -> Scenario:
    """Look for a trace in other folders, if it is not where the scenario says. It is known by its hash."""
    trace = scenario.trace
    if trace is None or holds_trace(trace.path, trace):
        return scenario
    for folder in folders:
        for path in (folder / Path(trace.path).name, *folder.glob(trace_file_name("*", trace.sha256))):
            if holds_trace(path, trace):
                return with_trace_path(scenario, path.absolute())
    return scenario


@functools.cache
def temporary_folder() -> Path:
    """Return the folder for traces that last only as long as this process."""
    folder = tempfile.mkdtemp(prefix="wfstream-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def with_sent_trace(scenario: Scenario, content: bytes) -> Scenario:
    """Give a scenario a temporary copy of its trace, in a worker on another machine."""
    assert scenario.trace is not None
    path = temporary_folder() / trace_file_name("sent", scenario.trace.sha256)
    if not holds_trace(path, scenario.trace):
        write_output(path, content, force=True)
    return with_trace_path(scenario, path)


def trace_file_name(stem: str, sha256: str) -> str:
    """Name a trace's file. With the hash in it, a new fit never replaces a trace that a log still names."""
    return f"{stem}-{sha256[:8]}.trace"


def saved_trace_path(trace: Trace, scenario_file: StrPath) -> Path:
    """Return where a scenario's file keeps its trace: where it is already, if that is the same folder."""
    target = Path(scenario_file).resolve()
    present = Path(trace.path)
    if present.parent.resolve() == target.parent:
        return target.with_name(present.name)
    return target.with_name(trace_file_name(target.stem, trace.sha256))


def save_trace(scenario: Scenario, scenario_file: StrPath, *, force: bool) -> Scenario:
    """Copy a trace beside a scenario's file, unless it is there. Return the scenario that the file holds."""
    assert scenario.trace is not None
    trace_of(scenario)
    if Path(scenario_file).resolve() == Path(scenario.trace.path).resolve():
        raise InputError("this is the scenario's own trace", "Name another file.", scenario_file)
    path = saved_trace_path(scenario.trace, scenario_file)
    if not holds_trace(path, scenario.trace):
        with open_input(scenario.trace.path) as source:
            write_output(path, source, force=force)
    return with_trace_path(scenario, path.name)


def holds_trace(path: StrPath, trace: Trace) -> bool:
    """Say whether a path leads to this very trace."""
    with suppress(InputError):
        open_trace(os.fspath(path), trace.sha256)
        return True
    return False


def _check_recorded(noun: str, names: Iterable[str], recorded: Collection[str]) -> None:
    known = set(recorded)
    for name in names:
        if name not in known:
            cause = f"the trace has no {noun} {quoted(name)}"
            raise InputError(cause, suggest(name, recorded), place=f"{noun}s.{name}")


def keep_unsaved_trace(scenario: Scenario, log: Path) -> None:
    """Copy a trace that was fitted but never saved to a log's folder, where `open_recording` finds it.

    The trace's own file is deleted when the process that fitted it ends.
    """
    trace = scenario.trace
    if trace is not None and Path(trace.path).name == trace_file_name(UNSAVED, trace.sha256):
        save_trace(scenario, log.with_name(UNSAVED), force=False)
