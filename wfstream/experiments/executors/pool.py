"""Runs tasks on this machine.

The caller's process starts on them at once. Workers are started only if enough work is left to repay that,
and take tasks only once they are ready, so that nothing ever waits for their start-up. They are fresh
interpreters: multiprocessing would either run the caller's script again or fork its threads. `worker.py`
describes the messages.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from collections import deque
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, NamedTuple

from wfstream.errors import InputError
from wfstream.experiments.executors.payload import pack_workload
from wfstream.experiments.executors.tasks import TaskTracker
from wfstream.experiments.replicates import Task, TaskResult, Workload

_WORTH_WORKERS_SECONDS = 2.0  # of waiting work. A worker needs over half of that to import and load kernels
_PACE_SECONDS = 0.3  # the pace is measured over this long, so that one pause does not pass for slow work
_BATCH_SECONDS = 0.2  # short tasks go out in batches, since a busy caller is slow to hand out the next
_POLL_SECONDS = 0.1


def usable_cores() -> int:
    """Count the cores that this process may use, within its container's quota if it has one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # there is no such file, or its quota is "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def run_locally(workload: Workload, tracker: TaskTracker, jobs: int) -> None:
    """Run the tracker's unfinished tasks until it says to stop, in this process and up to `jobs - 1` more."""
    if jobs > 1:
        workload.warm_up()  # so that workers find the kernels in the cache, instead of each compiling them
    pool = _Pool(workload, tracker, max_workers=jobs - 1)
    try:
        pool.run()
    finally:
        pool.close()


class _Finished(NamedTuple):
    task: Task
    result: TaskResult


class _WorkerLost(NamedTuple):
    reason: str


class _ProgressSample(NamedTuple):
    time: float
    tasks_done: float


class _Pool:
    """Shares the tasks between the caller's thread and the workers. Only that thread uses the tracker."""

    def __init__(self, workload: Workload, tracker: TaskTracker, max_workers: int) -> None:
        self._workload = workload
        self._tracker = tracker
        self._max_workers = max_workers
        self._may_start_workers = max_workers > 0
        self._workers: list[_Worker] = []
        self._waiting = deque(tracker.unfinished())
        self._messages: SimpleQueue[_Finished | _WorkerLost] = SimpleQueue()
        self._fraction_done = 0.0  # of the task that this process is running
        self._pace_start: _ProgressSample | None = None
        self._warned: set[str] = set()

    def run(self) -> None:
        """Run tasks in this process while there are any, and then wait for those that workers hold."""
        while not self._tracker.should_stop():
            try:
                task = self._waiting.popleft()
            except IndexError:
                self._poll(timeout=_POLL_SECONDS)
                continue
            result = self._workload.run(task, self._on_progress, self._tracker.should_stop)
            if result is not None:
                self._tracker.record(task, result)
            self._fraction_done = 0.0
            self._poll(timeout=0)

    def close(self) -> None:
        """Kill the workers, whatever they are doing, and wait until they are gone."""
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.process.wait()
            worker.thread.join(timeout=1)

    def _on_progress(self, fraction: float) -> None:
        self._fraction_done = fraction
        self._poll(timeout=0)

    def _poll(self, timeout: float) -> None:
        """Take the workers' messages, report progress, and start the workers once that is worthwhile."""
        self._receive_messages(timeout)
        fractions = [self._fraction_done, *(worker.fraction_done for worker in self._workers)]
        self._tracker.report_progress(sum(fractions))
        if self._may_start_workers and self._waiting and self._workers_would_pay():
            self._may_start_workers = False
            self._start_workers(min(self._max_workers, len(self._waiting)))

    def _receive_messages(self, timeout: float) -> None:
        """Wait up to `timeout` seconds for a first message, and then handle all that have come."""
        with suppress(Empty):
            while True:
                message = self._messages.get(timeout=timeout)
                timeout = 0
                if isinstance(message, _Finished):
                    self._tracker.record(message.task, message.result)
                else:
                    self._warn_once(message.reason)

    def _workers_would_pay(self) -> bool:
        """Say whether, at the latest pace, tasks will still be waiting well after a worker is ready.

        Only the latest pace counts, since one learner or point of a sweep may be far slower than the last.
        """
        now = _ProgressSample(
            time.monotonic(), len(self._tracker.runs) - self._tracker.reused + self._fraction_done
        )
        if not now.tasks_done:
            return False  # until a request has been served, time may have gone on compiling
        start = self._pace_start = self._pace_start or now
        if now.time - start.time < _PACE_SECONDS:
            return False
        self._pace_start = now
        tasks_per_second = (now.tasks_done - start.tasks_done) / (now.time - start.time)
        tasks_until_none_waits = len(self._waiting) - self._fraction_done
        return tasks_until_none_waits >= _WORTH_WORKERS_SECONDS * tasks_per_second

    def _start_workers(self, count: int) -> None:
        try:
            payload = pack_workload(self._workload)
            for _ in range(count):
                self._workers.append(_Worker(payload, self._waiting, self._messages))
        except (InputError, OSError) as error:
            self._warn_once(str(error))

    def _warn_once(self, reason: str) -> None:
        if reason not in self._warned:
            self._warned.add(reason)
            warnings.warn(f"{reason} The comparison goes on with fewer jobs.", stacklevel=1)


class _Worker:
    """A worker process, and the thread that takes waiting tasks to it and queues its results as messages."""

    def __init__(
        self, payload: bytes, waiting: deque[Task], messages: SimpleQueue[_Finished | _WorkerLost]
    ) -> None:
        self._waiting = waiting
        self._messages = messages
        self._batch: deque[Task] = deque()  # the tasks that it holds and has not finished
        self.fraction_done = 0.0  # of the task that it is running
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "wfstream.experiments.executors.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the caller, who then ends the workers
        )
        self.thread = threading.Thread(target=self._supervise, args=(payload,), daemon=True)
        self.thread.start()

    def _supervise(self, payload: bytes) -> None:
        """Send the workload and then tasks until none is waiting. If the process dies, put its tasks back."""
        assert self.process.stdin
        assert self.process.stdout
        try:
            with self.process.stdin as to_worker, self.process.stdout as from_worker:
                _send(payload, to_worker)
                load_error = pickle.load(from_worker)
                if load_error:
                    self._messages.put(_WorkerLost(load_error))
                else:
                    self._run_batches(to_worker, from_worker)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.fraction_done = 0.0
            self._waiting.extendleft(reversed(self._batch))
            self._messages.put(_WorkerLost("a worker ended unexpectedly."))

    def _run_batches(self, to_worker: IO[bytes], from_worker: IO[bytes]) -> None:
        """Send batches, which double in size while they are quick and halve when they are slow."""
        size = 1
        while self._take_batch(size):
            began = time.monotonic()
            _send(list(self._batch), to_worker)
            while self._batch:
                reply = pickle.load(from_worker)
                if isinstance(reply, float):
                    self.fraction_done = reply
                else:
                    self.fraction_done = 0.0
                    self._messages.put(_Finished(self._batch.popleft(), reply))
            was_quick = time.monotonic() - began < _BATCH_SECONDS
            size = 2 * size if was_quick else max(size // 2, 1)

    def _take_batch(self, size: int) -> bool:
        """Move up to `size` waiting tasks to this worker's batch, and say whether there were any."""
        with suppress(IndexError):  # other threads take tasks too, so looking first would not be safe
            while len(self._batch) < size:
                self._batch.append(self._waiting.popleft())
        return bool(self._batch)


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
