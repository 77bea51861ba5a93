"""`learn`, the public way to train a learner on real traffic."""

import itertools
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext

import msgspec

from wfstream.data.logs.stream import LOG_KINDS, EventStream
from wfstream.data.tables.encodings import decode
from wfstream.errors import InputError, quoted
from wfstream.eventlog.external import EXTERNAL_DECODER, FORMAT_REMEDY, ExternalEvent
from wfstream.eventlog.lines import LineSource
from wfstream.eventlog.reading import Batch, first_with_events, read_batches
from wfstream.eventlog.recording import header_scenario
from wfstream.filekinds import FileKind, kind_of, naming_kind
from wfstream.files import StrPath, open_input
from wfstream.home import expanding_home
from wfstream.learners.registry import LearnerSource
from wfstream.online.driver import LearnerDriver
from wfstream.online.recommend import Recommender
from wfstream.online.results import LearnResult, waterfalls_of
from wfstream.online.trainer import Trainer
from wfstream.online.vendors import doubts_about, vendors_batches
from wfstream.progress import Progress, deferred_interrupt, no_progress
from wfstream.scenario.model import Scenario
from wfstream.scenario.reading import ScenarioSource, load_without_demand
from wfstream.waterfall import Waterfall
from wfstream.wording import option

_SAVE_SPACING = 10  # when following, saving takes at most one part in this many of the time
_LATE_ARRIVAL = 600  # seconds by which a request may be logged out of turn


@expanding_home
def learn(
    log: StrPath,
    *,
    scenario: ScenarioSource | None = None,
    learner: LearnerSource | None = None,
    state: StrPath | None = None,
    follow: Callable[[LearnResult], None] | None = None,
    progress: Progress = no_progress,
    prices: StrPath | None = None,
    bidders: str | Iterable[str] = (),
) -> LearnResult:
    """Train a learner on logged events, and return the waterfall to use next in each slot.

    Unless the log shows the default learner's proposals being played, each waterfall is chosen with caution.
    Ctrl-C ends the reading early and cleanly: the state is saved, and the result has `interrupted` set.

    Args:
        log: Events as JSON Lines or a JSON array, in any compression, or "-" for standard input. It may be
            one of our logs, or a vendor's, or hold as little as the answers to a publisher's calls.
        scenario: Gives the buyers, prices, slots and limits, and needs no valuations. Without it they
            come from the log's header, or else from the state file, or else from the events.
        learner: A name, class or object. The default is the state file's learner, or else the scenario's
            if that is one that learns, or else `thompson`.
        state: A state file, which is loaded if it exists, and saved at the end.
        follow: With a function here, keep reading until Ctrl-C or the end of a pipe. The function is called
            with the result so far whenever a waterfall changes, and the state is saved along the way.
        progress: Is called with the bytes read and the size of the file, which is 0 for standard input.
        prices: For a vendor's log, the path of a table of its lines' floors, or of a configuration.
        bidders: For a vendor's log, the networks or lines that bid, where that is not recognised.

    Example:
        >>> import wfstream as wf
        >>> import json
        >>> with open("calls.jsonl", "w") as file:
        ...     for request, price in enumerate([2, 5, 9] * 300):
        ...         answer = "accept" if price <= 5 else "reject"
        ...         event = {"event": answer, "request": request, "buyer": "atlas", "price": price}
        ...         print(json.dumps(event), file=file)
        >>> result = wf.learn("calls.jsonl", learner="ucb-greedy")
        >>> result.slots["default"].waterfall
        (Line(buyer='atlas', price=5.0),)
    """
    market, knows_demand = (None, True) if scenario is None else load_without_demand(scenario)
    with _open_events(log, follow=follow is not None) as (source, size):
        stream = EventStream(log, prices=prices, bidders=bidders, progress=progress)
        if kind_of(source.peek()) is FileKind.VENDOR_LOG:
            batches = vendors_batches(stream, source, log, follow=follow is not None)
            progress = no_progress  # the stream reports it
        else:
            stream.check_options()
            batches = read_batches(source, EXTERNAL_DECODER, FORMAT_REMEDY)
        if first_batch := first_with_events(batches):
            market = market or _scenario_in_header(first_batch)
            batches = itertools.chain([first_batch], batches)
        trainer = Trainer(market, learner, state, knows_demand=knows_demand)
        follower = _Follower(trainer, follow) if follow else None
        interrupted = _train(trainer, batches, follower, lambda: progress(source.bytes_read, size))
        driver = trainer.current_driver()
        if driver is None or not driver.counts.requests:
            cause = "there are no offers to learn from" if source.bytes_read else "the file is empty"
            remedy = FORMAT_REMEDY
            if any(file.used for file in stream.reading.files):  # a vendor's log, of bidders alone
                remedy = f"{option('`wfstream.advise`', '`wfstream advise`')} sets floors for bidders."
            raise InputError(cause, remedy)
    trainer.save()
    result = Recommender(driver).result(is_final=True)
    return msgspec.structs.replace(
        result,
        cut_short=source.truncated,
        interrupted=interrupted,
        assumptions=(*_assumptions(source, driver, result), *doubts_about(stream)),
    )


class _Follower:
    """A `_Follower` uses the pauses in a growing log to save the state and to announce new waterfalls."""

    def __init__(self, trainer: Trainer, announce: Callable[[LearnResult], None]) -> None:
        self._trainer = trainer
        self._announce = announce
        self._announced: dict[str, list[Waterfall]] | None = None
        self._recommender: Recommender | None = None
        self._may_have_changed = False
        self._unsaved = False
        self._next_save = 0.0

    def note_training(self) -> None:
        self._may_have_changed = True
        self._unsaved = True

    def use_pause(self) -> None:
        driver = self._trainer.current_driver()
        if driver is None:
            return
        now = time.monotonic()
        if self._unsaved and now >= self._next_save:
            self._trainer.save()
            self._unsaved = False
            self._next_save = now + _SAVE_SPACING * (time.monotonic() - now)
        if self._may_have_changed:
            if self._recommender is None or self._recommender.driver is not driver:
                self._recommender = Recommender(driver)
            result = self._recommender.result(is_final=False)
            if waterfalls_of(result) != self._announced:
                self._announce(result)
                self._announced = waterfalls_of(result)
            self._may_have_changed = False


@contextmanager
def _open_events(log: StrPath, *, follow: bool) -> Iterator[tuple[LineSource, int]]:
    """Yield the input's lines and its size in bytes. Any `InputError` within the block names the input."""
    piped = str(log) == "-"
    with (
        naming_kind(log, "a log of events", *LOG_KINDS),
        nullcontext(sys.stdin.buffer) if piped else open_input(log) as file,
    ):
        source = LineSource(file, follow=follow, decode_legacy=decode)
        try:
            yield source, 0 if piped else os.fstat(file.fileno()).st_size
        except InputError as error:
            raise source.with_true_place(error).within("standard input" if piped else log) from None


def _assumptions(source: LineSource, driver: LearnerDriver, result: LearnResult) -> Iterator[str]:
    if source.guessed_encoding:
        yield (
            f"the text is not Unicode, and was read as {source.guessed_encoding}. "
            "If it is not that, save it as UTF-8."
        )
    if driver.repeats:
        yield (
            "events that repeat an earlier one, or answer an offer again, were left out: "
            f"{driver.repeats:,} of them. If they are new, give each request its own id."
        )
    if driver.last_date < driver.first_date - _LATE_ARRIVAL:
        yield "the log goes back in time, but its last requests were taken for today's. Sort it oldest first."
    if ignored := driver.via_filter.ignored:
        yield (
            f"`via` was ignored where it names no aggregator, as with {quoted(min(ignored))}. "
            "If that is one, log the offer to it before those to its members."
        )
    telling = {name for slot in result.slots.values() for each in slot.segments for name in each.features}
    if undeclared := telling - driver.learner.setting.features.keys():
        yield (
            f"demand differs by {', '.join(map(quoted, sorted(undeclared)))}, but our learners use only the "
            "features that the scenario lists. List them under [features], and start any state file afresh."
        )


def _scenario_in_header(first_batch: Batch[ExternalEvent]) -> Scenario | None:
    _, events = first_batch
    header = events[0]
    if header.event != "run_started" or header.scenario is None or "networks" not in header.scenario:
        return None
    return header_scenario(header.scenario, header.seed)


def _train(
    trainer: Trainer,
    batches: Iterator[Batch[ExternalEvent]],
    follower: _Follower | None,
    report_progress: Callable[[], None],
) -> bool:
    """Train on each batch in turn, and return whether Ctrl-C ended that early.

    Ctrl-C takes effect between batches, so that none is half learned, and at once while waiting for input.
    """
    try:
        for first_line, batch in batches:
            with deferred_interrupt() as interrupted:
                if batch:
                    trainer.train(first_line, batch)
                    report_progress()
                    if follower:
                        follower.note_training()
                elif follower:  # an empty batch comes before each read, which may have to wait
                    follower.use_pause()
            if interrupted():
                return True
    except KeyboardInterrupt:
        return True
    return False
