"""Keeps track of which tasks are done, wherever they ran."""

from collections.abc import Callable, Iterable

from wfstream.errors import InputError
from wfstream.experiments.replicates import FinishedRun, Task, TaskResult
from wfstream.experiments.store import RunStore
from wfstream.progress import Progress


class TaskTracker:
    """A `TaskTracker` tells an executor what is left to run, and collects the results.

    It takes what it can from the store, and adds each new run to the store at once. Only one thread may
    use it.

    Attributes:
        runs: The tasks that have finished, with a run for each of their learners.
        reused: How many of those tasks came from the store.
        failure: The error that ends the comparison, if there is one.
    """

    def __init__(
        self,
        tasks: Iterable[Task],
        requests_per_task: int,
        store: RunStore | None,
        progress: Progress,
        interrupted: Callable[[], bool],
    ) -> None:
        self._requests_per_task = requests_per_task
        self._store = store
        self._progress = progress
        self._interrupted = interrupted
        self._unfinished = dict.fromkeys(tasks)  # a set that keeps its order
        self._errors: dict[Task, Exception] = {}
        self.failure: Exception | None = None
        self.runs: dict[Task, list[FinishedRun]] = {}
        if store is not None:
            for task in self.unfinished():
                if (runs := store.load(task)) is not None:
                    self._add_runs(task, runs)
        self.reused = len(self.runs)

    def unfinished(self) -> list[Task]:
        """List the tasks that have no run yet, in the order in which they should start."""
        return list(self._unfinished)

    def should_stop(self) -> bool:
        """Say whether all tasks are done, one has failed, or the user has interrupted."""
        return not self._unfinished or self.failure is not None or self._interrupted()

    def record(self, task: Task, result: TaskResult) -> None:
        """Take a task's runs and store them, or take its error."""
        if isinstance(result, list):
            self._save(task, result)
            self._add_runs(task, result)
        else:
            self._errors[task] = result
        # An error waits for the tasks before it, so that the same one is raised for any number of jobs.
        if self._errors and self.failure is None:
            first_unfinished = next(iter(self._unfinished))
            self.failure = self._errors.get(first_unfinished)

    def report_progress(self, partly_done: float = 0.0) -> None:
        """Call the progress callback. `partly_done` adds up the finished fractions of the running tasks."""
        total = len(self.runs) + len(self._unfinished)
        done = min(len(self.runs) + partly_done, total)
        self._progress(int(done * self._requests_per_task), total * self._requests_per_task)

    def _add_runs(self, task: Task, runs: list[FinishedRun]) -> None:
        self.runs[task] = runs
        del self._unfinished[task]

    def _save(self, task: Task, runs: list[FinishedRun]) -> None:
        if self._store is not None:
            try:
                self._store.save(task, runs)
            except InputError as error:
                self.failure = error
