"""Runs tasks on this machine.

The caller's process starts on them at once. Workers are started only if enough work is left to repay that,
and take tasks only once they are ready, so that nothing ever waits for their start-up. They are fresh
interpreters: multiprocessing would either run the caller's script again or fork its threads.
"""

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

from wfstream.errors import InputError
from wfstream.experiments.executors.payload import pack
from wfstream.experiments.executors.tasks import Agenda
from wfstream.experiments.replicates import Outcome, Plan, Task

_START_SECONDS = 1.0  # about what a worker needs to import and load its kernels
_BATCH_SECONDS = 0.2  # short tasks go out in batches, since a busy caller is slow to hand out the next
_TICK_SECONDS = 0.1


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container's quota, if there is one
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, -(-quota // period))
    return cores


def run_here(plan: Plan, agenda: Agenda, jobs: int) -> None:
    if jobs > 1:
        plan.warm_up()  # so that workers find the kernels in the cache, instead of each compiling them
    pool = _Pool(plan, agenda, jobs - 1)
    try:
        pool.work()
    finally:
        pool.close()


class _Pool:
    """A thread feeds each worker. All else, the agenda included, is left to the caller's thread."""

    def __init__(self, plan: Plan, agenda: Agenda, vacancies: int) -> None:
        self._plan, self._agenda, self._vacancies = plan, agenda, vacancies
        self._waiting = deque(agenda.unfinished())
        self._news: SimpleQueue[tuple[Task, Outcome] | str] = SimpleQueue()
        self._workers: dict[subprocess.Popen[bytes], threading.Thread] = {}
        self._under_way: list[float] = [0.0]  # the finished fraction of each process's task, ours first
        self._first_progress: tuple[float, float] | None = None
        self._told: set[str] = set()

    def work(self) -> None:
        while not self._agenda.is_over():
            for task in (batch := self._take(1)):
                if (outcome := self._plan.run(task, self._on_progress, self._agenda.is_over)) is not None:
                    self._agenda.finish(task, outcome)
            self._under_way[0] = 0.0
            self._tick(0 if batch else _TICK_SECONDS)

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        for worker, feeder in self._workers.items():
            worker.wait()
            feeder.join(1)

    def _on_progress(self, fraction: float) -> None:
        self._under_way[0] = fraction
        self._tick(0)

    def _tick(self, patience: float) -> None:
        with suppress(Empty):
            while True:
                news, patience = self._news.get(timeout=patience), 0
                self._warn(news) if isinstance(news, str) else self._agenda.finish(*news)
        self._agenda.report(sum(self._under_way))
        if self._vacancies and (wanted := self._workers_worth_starting()):
            self._vacancies, count = 0, min(self._vacancies, wanted)
            try:
                self._hire(count)
            except (InputError, OSError) as error:
                self._warn(str(error))

    def _workers_worth_starting(self) -> int:
        done, now = len(self._agenda.runs) - self._agenda.reused + self._under_way[0], time.monotonic()
        if not done:
            return 0  # until a request has been served, time may have gone on compiling
        began, done_then = self._first_progress = self._first_progress or (now, done)
        if now - began < _TICK_SECONDS:
            return 0
        seconds_left = len(self._waiting) * (now - began) / max(done - done_then, 1e-9)
        if seconds_left < 1.5 * _START_SECONDS and now - began < _START_SECONDS:
            return 0
        return len(self._waiting)

    def _hire(self, count: int) -> None:
        parcel = pack(self._plan)
        for _ in range(count):
            worker = subprocess.Popen(
                [sys.executable, "-P", "-m", "wfstream.experiments.executors.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,  # Ctrl-C is for the caller, who then ends the workers
            )
            self._under_way.append(0.0)
            arguments = worker, parcel, len(self._under_way) - 1
            self._workers[worker] = threading.Thread(target=self._feed, args=arguments, daemon=True)
            self._workers[worker].start()

    def _feed(self, worker: "subprocess.Popen[bytes]", parcel: bytes, seat: int) -> None:
        assert worker.stdin
        assert worker.stdout
        batch, size = deque[Task](), 1
        try:
            with worker.stdin as orders, worker.stdout as replies:
                pickle.dump(parcel, orders)
                orders.flush()
                if refusal := pickle.load(replies):
                    return self._news.put(refusal)
                while batch := self._take(size):
                    began = time.monotonic()
                    pickle.dump(list(batch), orders)
                    orders.flush()
                    while batch:
                        reply = pickle.load(replies)
                        self._under_way[seat] = reply if isinstance(reply, float) else 0.0
                        if not isinstance(reply, float):
                            self._news.put((batch.popleft(), reply))
                    size = 2 * size if time.monotonic() - began < _BATCH_SECONDS else max(size // 2, 1)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._under_way[seat] = 0.0
            self._waiting.extendleft(reversed(batch))
            self._news.put("a worker ended unexpectedly.")

    def _take(self, count: int) -> deque[Task]:
        batch = deque[Task]()
        with suppress(IndexError):
            while len(batch) < count:
                batch.append(self._waiting.popleft())
        return batch

    def _warn(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            warnings.warn(f"{message} The comparison goes on with fewer jobs.", stacklevel=1)
