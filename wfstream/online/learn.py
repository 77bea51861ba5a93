"""The public way to run a learner on real traffic."""

import itertools
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext

import msgspec

from wfstream.errors import InputError
from wfstream.eventlog.lines import LineSource
from wfstream.eventlog.reading import read_batches
from wfstream.eventlog.recording import header_scenario
from wfstream.files import StrPath, open_input
from wfstream.learners.registry import LearnerSource
from wfstream.online.feed import Feed, Seen
from wfstream.online.journal import SEEN
from wfstream.online.trainer import Student, next_waterfalls
from wfstream.progress import Progress, deferred_interrupt, no_progress
from wfstream.scenario.reading import ScenarioSource, load_scenario
from wfstream.waterfall import Waterfall

_EXPECTED = (
    "Each line is a JSON object with event (offer, accept, reject or timeout), request, buyer, "
    "a price as a number, and optionally slot and t (seconds, or an ISO time)."
)
Batches = Iterator[tuple[int, Sequence[Seen]]]


class NextWaterfall(msgspec.Struct, frozen=True):
    waterfall: Waterfall
    untried: Waterfall  # those of its lines that have had no answer in this slot


class LearnResult(msgspec.Struct, frozen=True):
    """The waterfall to use next in each slot. Counts include what a state file had seen."""

    learner: str
    requests: int
    answers: int
    off_grid: int  # answers at prices that are not on the grid, which our learners pass over
    cut_short: bool  # the input ended within an event
    interrupted: bool
    slots: dict[str, NextWaterfall]


def learn(
    log: StrPath,
    *,
    scenario: ScenarioSource | None = None,
    learner: LearnerSource | None = None,
    state: StrPath | None = None,
    follow: Callable[[LearnResult], None] | None = None,
    progress: Progress = no_progress,
) -> LearnResult:
    """Teach a learner the events in a file, or with "-" on standard input.

    With `follow`, keep reading until Ctrl-C or the end of a pipe, and call it whenever the advice changes.
    """
    market, piped = None if scenario is None else load_scenario(scenario), str(log) == "-"
    with nullcontext(sys.stdin.buffer) if piped else open_input(log) as file:
        source = LineSource(file, follow=follow is not None)
        size = 0 if piped else os.fstat(file.fileno()).st_size
        try:
            batches: Batches = read_batches(source, SEEN, _EXPECTED)
            first = next((batch for batch in batches if batch[1]), None)
            if first and market is None and first[1][0].scenario is not None:
                market = header_scenario(first[1][0].scenario, first[1][0].seed)
            student = Student(market, learner, state)
            batches = itertools.chain([first] if first else [], batches)
            interrupted = _study(student, batches, follow, lambda: progress(source.position, size))
            if not (feed := student.feed()) or not feed.position.requests:
                cause = "there are no offers to learn from" if source.position else "the file is empty"
                raise InputError(cause, _EXPECTED)
        except InputError as error:
            raise error.within("standard input" if piped else log) from None
    student.save()
    return _result(feed, source.torn, interrupted)


def _study(
    student: Student,
    batches: Batches,
    follow: Callable[[LearnResult], None] | None,
    report: Callable[[], None],
) -> bool:
    """Whether Ctrl-C ended it. That takes effect between batches, and at once while waiting for input."""
    shown, unshown, unsaved, next_save = None, False, False, 0.0
    try:
        for first_line, batch in batches:
            with deferred_interrupt() as pressed:
                if batch:
                    student.study(first_line, batch)
                    report()
                    unshown = unsaved = True
                elif follow and (feed := student.feed()):
                    if unsaved and (began := time.monotonic()) >= next_save:
                        student.save()
                        # Saving takes at most a tenth of the time, however large the state.
                        unsaved, next_save = False, began + 10 * (time.monotonic() - began)
                    if unshown and waterfalls_of(result := _result(feed, False, False)) != shown:
                        follow(result)
                        shown = waterfalls_of(result)
                    unshown = False
            if pressed():
                return True
    except KeyboardInterrupt:
        return True
    return False


def waterfalls_of(result: LearnResult) -> dict[str, Waterfall]:
    return {name: slot.waterfall for name, slot in result.slots.items()}


def _result(feed: Feed, cut_short: bool, interrupted: bool) -> LearnResult:
    seen, slots = feed.position, {}
    for slot, lines in next_waterfalls(feed).items():
        tried = seen.tried.get(slot, {})
        slots[slot] = NextWaterfall(
            lines, tuple(line for line in lines if line.price not in tried.get(line.buyer, ()))
        )
    return LearnResult(
        feed.learner.name, seen.requests, seen.answers, seen.off_grid, cut_short, interrupted, slots
    )
