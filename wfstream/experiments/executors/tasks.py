"""Which tasks are done, wherever they ran."""

from collections.abc import Callable, Iterable

from wfstream.errors import InputError
from wfstream.experiments.replicates import Outcome, Run, Task
from wfstream.experiments.store import Store
from wfstream.progress import Progress


class Agenda:
    """Takes what it can from the store, and adds each new run to it at once."""

    def __init__(
        self,
        tasks: Iterable[Task],
        requests: int,
        store: Store | None,
        progress: Progress,
        interrupted: Callable[[], bool],
    ) -> None:
        self._requests, self._store = requests, store
        self._progress, self._interrupted = progress, interrupted
        self._unfinished = dict.fromkeys(tasks)
        self._failures: dict[Task, Exception] = {}
        self.failure: Exception | None = None
        self.runs = {task: run for task in self._unfinished if store and (run := store.load(task))}
        self.reused = len(self.runs)
        for task in self.runs:
            del self._unfinished[task]

    def unfinished(self) -> list[Task]:
        return list(self._unfinished)

    def is_over(self) -> bool:
        return not self._unfinished or self.failure is not None or self._interrupted()

    def finish(self, task: Task, outcome: Outcome) -> None:
        if isinstance(outcome, Run):
            try:
                if self._store:
                    self._store.save(task, outcome)
            except InputError as error:
                self.failure = error
            self.runs[task] = outcome
            del self._unfinished[task]
        else:
            self._failures[task] = outcome
        # A failure waits for the tasks before it, so that the same one is told for any number of jobs.
        if self._failures and self.failure is None:
            self.failure = self._failures.get(next(iter(self._unfinished)))

    def report(self, under_way: float = 0.0) -> None:
        """`under_way` adds up the finished fractions of the tasks that are running."""
        total = len(self.runs) + len(self._unfinished)
        self._progress(int(min(len(self.runs) + under_way, total) * self._requests), total * self._requests)
