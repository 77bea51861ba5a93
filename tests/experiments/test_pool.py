"""When the pool starts workers. The clock is simulated, and no process is started."""

from types import SimpleNamespace

import pytest

from wfstream.experiments.executors import pool
from wfstream.experiments.executors.tasks import TaskTracker
from wfstream.progress import never_stop, no_progress


def second_of_hiring(monkeypatch, durations):
    """Run tasks that take these seconds, and return when workers were first wanted, or None."""
    clock = SimpleNamespace(now=0.0)
    starts = []

    def run(task, report_fraction, stop):
        for tenth in range(1, 11):
            clock.now += durations[task] / 10
            report_fraction(tenth / 10)
        return []

    monkeypatch.setattr(pool, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(pool._Pool, "_start_workers", lambda self, count: starts.append(clock.now))
    tracker = TaskTracker(range(len(durations)), 1, None, no_progress, never_stop)
    pool.run_locally(SimpleNamespace(run=run, warm_up=lambda: None), tracker, jobs=2)
    assert not tracker.unfinished()
    return starts[0] if starts else None


@pytest.mark.parametrize(
    "durations",
    [[0.015] * 20, [0.015, 0.2] + [0.015] * 18, [0.09] * 20, [0.01, 60]],
    ids=["small", "a pause", "over before a worker has helped", "nothing to hand over"],
)
def test_work_that_a_worker_cannot_shorten_starts_none(monkeypatch, durations):
    assert second_of_hiring(monkeypatch, durations) is None


@pytest.mark.parametrize(
    ("durations", "by_second"),
    [([0.2] * 20, 0.5), ([5, 5], 1.1), ([0.001] * 1000 + [2] * 4, 2)],
    ids=["many", "two", "slow after many quick"],
)
def test_long_work_starts_workers_soon(monkeypatch, durations, by_second):
    assert second_of_hiring(monkeypatch, durations) < by_second
