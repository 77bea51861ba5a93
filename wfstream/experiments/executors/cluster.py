"""Runs tasks on an existing Dask cluster."""

import functools
import importlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from wfstream.errors import InputError, quoted
from wfstream.experiments.executors.payload import pack_plan, unpack_plan
from wfstream.experiments.executors.tasks import TaskTracker
from wfstream.experiments.replicates import ComparisonPlan, Task, TaskResult
from wfstream.market.draws import Arm
from wfstream.wording import option

_CONNECT_SECONDS = 3
_NO_WORKER_SECONDS = 60  # long enough for a cluster to restart a worker, or to start its first
_POLL_SECONDS = 0.2
# A worker's threads could not run side by side anyway, and a plug-in need not be safe for threads.
_WORKER_LOCK = threading.Lock()
_unpack_cached = functools.lru_cache(maxsize=1)(unpack_plan)


def run_on_cluster(plan: ComparisonPlan, tracker: TaskTracker, address: str) -> None:
    """Run the tracker's unfinished tasks through the Dask scheduler at `address`, until it says to stop."""
    payload = pack_plan(plan)
    try:
        with _connect(address) as client:
            _run_tasks(client, payload, tracker)
    except InputError as error:
        raise error.within(None, f"{option('scheduler', '--scheduler')} {quoted(address)}") from None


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
    except (OSError, ValueError, RuntimeError) as error:
        cause = "nothing answers there" if isinstance(error, OSError) else f"cannot be used ({error})"
        raise InputError(cause, "Start `dask scheduler`, and give the address that it prints.") from None
    with _quiet_dask(), client:
        yield client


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


def _run_tasks(client: Any, payload: bytes, tracker: TaskTracker) -> None:
    """Submit every unfinished task, the earliest with the highest priority, and record each as it ends."""
    # A task rather than scattered data, so that it can be made again if its worker is lost.
    shared_payload = client.submit(bytes, payload, pure=False)
    finished: SimpleQueue[Any] = SimpleQueue()
    tasks = {}
    for position, task in enumerate(tracker.unfinished()):
        future = client.submit(
            _run_on_worker, shared_payload, task.learner, task.seed, task.arm, pure=False, priority=-position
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
        first_line = str(error).partition("\n")[0]
        cause = f"the cluster failed ({type(error).__name__}: {first_line[:300]})"
        raise InputError(cause, "Check that it is running, with wfstream installed throughout.") from None


def _run_on_worker(payload: bytes, learner: int, seed: int, arm: Arm | None) -> TaskResult | None:
    with _WORKER_LOCK:
        return _unpack_cached(payload).run(Task(learner, seed, arm))
