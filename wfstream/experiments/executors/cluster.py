"""Runs tasks on an existing Dask cluster."""

import functools
import importlib
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from wfstream.errors import InputError, quoted
from wfstream.experiments.executors.payload import pack, unpack
from wfstream.experiments.executors.tasks import Agenda
from wfstream.experiments.replicates import Outcome, Plan, Task

_CONNECT_SECONDS = 3
_WORKERLESS_SECONDS = 60  # long enough for a cluster to restart a worker, or to start its first
_TICK_SECONDS = 0.2
# A worker's threads could not run side by side anyway, and a plug-in need not be safe for threads.
_ONE_AT_A_TIME = threading.Lock()
_unpack_once = functools.lru_cache(1)(unpack)


def run_on_cluster(plan: Plan, agenda: Agenda, address: str) -> None:
    parcel, place = pack(plan), f"scheduler {quoted(address)}"
    try:
        with _connection(address) as client:
            _gather(client, parcel, agenda)
    except InputError as error:
        raise error.within(None, place) from None


@contextmanager
def _connection(address: str) -> Iterator[Any]:
    try:
        distributed: Any = importlib.import_module("distributed")
    except ImportError:
        remedy = "Install wfstream with its extra, as in pip install '.[dask]', or use --jobs."
        raise InputError("Dask is not installed", remedy) from None
    try:
        distributed.comm.resolve_address(address)  # a client that is given a malformed one is slow to close
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        cause = "nothing answers there" if isinstance(error, OSError) else f"cannot be used ({error})"
        raise InputError(cause, "Start `dask scheduler`, and give the address that it prints.") from None
    # Dask logs tracebacks when a scheduler is lost, which we tell in one message.
    levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        with client:
            yield client
    finally:
        for log, level in levels.items():
            log.setLevel(level)


def _gather(client: Any, parcel: bytes, agenda: Agenda) -> None:
    finished: SimpleQueue[Any] = SimpleQueue()
    # A task rather than scattered data, so that it can be made again if its worker is lost.
    shared, tasks = client.submit(bytes, parcel, pure=False), {}
    for at, task in enumerate(agenda.unfinished()):
        future = client.submit(_run, shared, *task, pure=False, priority=-at)
        future.add_done_callback(finished.put)
        tasks[future] = task
    staffed = time.monotonic()
    while not agenda.is_over():
        agenda.report()
        try:
            future = finished.get(timeout=_TICK_SECONDS)
        except Empty:
            if _ask(client.nthreads):
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _WORKERLESS_SECONDS:
                cause = f"it has had no worker for {_WORKERLESS_SECONDS} seconds"
                raise InputError(cause, "Start one with `dask worker ADDRESS`.") from None
        else:
            agenda.finish(tasks.pop(future), _ask(future.result))
            future.release()


def _ask(question: Any) -> Any:
    try:
        return question()
    except InputError:
        raise
    except Exception as error:  # Dask has many ways to say that a scheduler or worker is lost or unfit
        cause = f"the cluster failed ({type(error).__name__}: {str(error).partition(chr(10))[0][:300]})"
        raise InputError(cause, "Check that it is running, with wfstream installed throughout.") from None


def _run(parcel: bytes, *task: Any) -> Outcome | None:
    with _ONE_AT_A_TIME:
        return _unpack_once(parcel).run(Task(*task))
