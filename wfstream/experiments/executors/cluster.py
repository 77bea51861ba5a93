"""Runs tasks on an existing Dask cluster."""

import functools
import importlib
import logging
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from wfstream.errors import InputError, quoted
from wfstream.experiments.executors.payload import pack_workload, unpack_workload
from wfstream.experiments.executors.tasks import TaskTracker
from wfstream.experiments.replicates import Task, TaskResult, Workload
from wfstream.files import open_input
from wfstream.scenario.traces import holds_trace, with_sent_trace
from wfstream.wording import option

_CONNECT_SECONDS = 3
_NO_WORKER_SECONDS = 60  # long enough for a cluster to restart a worker, or to start its first
_POLL_SECONDS = 0.2
# A worker's threads could not run side by side anyway, and a plug-in need not be safe for threads.
_WORKER_LOCK = threading.Lock()


def run_on_cluster(workload: Workload, tracker: TaskTracker, address: str) -> None:
    """Run the tracker's unfinished tasks through the Dask scheduler at `address`, until it says to stop."""
    payload = pack_workload(workload)
    try:
        with _connect(address) as client:
            _run_tasks(client, payload, _trace_to_send(client, workload), tracker)
    except InputError as error:
        raise error.within(
            None, f"{option('scheduler', '--scheduler')} {quoted(address)}"
        ) from error.__cause__


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    """Open a Dask client, and close it after the block, which cancels the tasks that are still waiting."""
    try:
        distributed: Any = importlib.import_module("distributed")
    except ImportError:
        jobs = option("jobs", "--jobs")
        remedy = f"Install wfstream with its extra, as in pip install '.[dask]', or use {jobs}."
        raise InputError("Dask is not installed", remedy) from None
    try:
        distributed.comm.resolve_address(address)  # a client that is given a malformed one is slow to close
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # each of Dask's transports fails in its own way
        raise _connection_failure(address, error) from error
    with _quiet_dask(), client:
        yield client


def _connection_failure(address: str, error: Exception) -> InputError:
    """Explain why no client could be opened."""
    remedy = "Start `dask scheduler`, and give the address that it prints."
    reason = f"{type(error).__name__}: {_first_line(error)}"
    if not address.startswith(("tls://", "wss://")):
        is_silent = isinstance(error, OSError) and error.filename is None  # and not a missing certificate
        return InputError("nothing answers there" if is_silent else f"cannot be used ({reason})", remedy)
    return InputError(
        f"no TLS connection could be made ({reason})",
        "Check that the scheduler is running, and name your certificates in Dask's configuration, as "
        "distributed.comm.tls.ca-file, .client.cert and .client.key.",
    )


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:300]


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Hide the tracebacks that Dask logs when a scheduler is lost, since we say that in one message."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = {logger: logger.level for logger in loggers}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _trace_to_send(client: Any, workload: Workload) -> bytes:
    """Return the content of the scenario's trace, or nothing if every worker can read the file itself."""
    trace = workload.plans[0].scenario.trace  # no sweep varies it
    if trace is None:
        return b""
    has_it = _call_cluster(lambda: client.run(holds_trace, trace.path, trace))
    if has_it and all(has_it.values()):
        return b""
    with open_input(trace.path) as file:
        return file.read()


def _run_tasks(client: Any, payload: bytes, trace: bytes, tracker: TaskTracker) -> None:
    """Submit every unfinished task, the earliest with the highest priority, and record each as it ends."""
    # A task rather than scattered data, so that it can be made again if its worker is lost.
    shared_payload = client.submit(bytes, payload, pure=False)
    shared_trace = client.submit(bytes, trace, pure=False)
    finished: SimpleQueue[Any] = SimpleQueue()
    tasks = {}
    for position, task in enumerate(tracker.unfinished()):
        # Pickled here, or Dask would search the tuples in it for its own keys and tasks.
        future = client.submit(
            _run_on_worker, shared_payload, shared_trace, pickle.dumps(task), pure=False, priority=-position
        )
        future.add_done_callback(finished.put)
        tasks[future] = task

    last_had_workers = time.monotonic()
    while not tracker.should_stop():
        tracker.report_progress()
        try:
            future = finished.get(timeout=_POLL_SECONDS)
        except Empty:
            if _call_cluster(client.nthreads):
                last_had_workers = time.monotonic()
            elif time.monotonic() - last_had_workers > _NO_WORKER_SECONDS:
                cause = f"it has had no worker for {_NO_WORKER_SECONDS} seconds"
                raise InputError(cause, "Start one with `dask worker ADDRESS`.") from None
        else:
            tracker.record(tasks.pop(future), _call_cluster(future.result))
            future.release()


def _call_cluster(method: Callable[[], Any]) -> Any:
    """Call a method of a Dask client or future, and turn any failure into an `InputError`."""
    try:
        return method()
    except InputError:
        raise
    except Exception as error:  # Dask has many ways to say that a scheduler or worker is lost or unfit
        cause = f"the cluster failed ({type(error).__name__}: {_first_line(error)})"
        raise InputError(cause, "Check that it is running, with wfstream installed throughout.") from error


def _run_on_worker(payload: bytes, trace: bytes, pickled_task: bytes) -> TaskResult | None:
    task: Task = pickle.loads(pickled_task)
    with _WORKER_LOCK:
        return _unpack_cached(payload, trace).run(task)


@functools.lru_cache(maxsize=1)
def _unpack_cached(payload: bytes, trace: bytes) -> Workload:
    workload = unpack_workload(payload)
    return workload.with_scenarios(lambda scenario: with_sent_trace(scenario, trace)) if trace else workload
