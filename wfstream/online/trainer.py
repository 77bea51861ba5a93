"""A learner that studies a stream of events, and can be put away and taken up again."""

from collections.abc import Sequence

import msgspec

from wfstream.engines.simulation import learner_for, name_from_file
from wfstream.errors import InputError
from wfstream.events import Request
from wfstream.files import StrPath
from wfstream.learners.base import Setting
from wfstream.learners.registry import Knowledge, LearnerSource, build_learner, runs_no_user_code
from wfstream.learners.state import read_state, restore, state_of, write_state
from wfstream.online.feed import Feed, Position, Seen
from wfstream.online.journal import Journal
from wfstream.scenario.model import Scenario
from wfstream.waterfall import Waterfall


def _needs_scenario(*_: str) -> Waterfall:
    raise InputError("this learner needs a scenario", "Give one with --scenario.")


class Student:
    """With a scenario, or a state that had one, events go straight to the learner. Otherwise to a journal."""

    def __init__(
        self, scenario: Scenario | None, learner: LearnerSource | None, path: StrPath | None
    ) -> None:
        saved = read_state(path)
        self._path, self._scenario = path, scenario
        self._source = (
            name_from_file(saved.learner if saved else _learning(scenario), path)
            if learner is None
            else learner
        )
        self._feed: Feed | None = None
        self._journal: Journal | None = None
        setting = Setting.of(scenario) if scenario else saved.setting if saved else None
        if setting:
            self._feed = self._new_feed(setting)
        try:
            if saved and saved.setting and self._feed:
                restore(self._feed.learner, saved)
                self._feed.position = msgspec.convert(saved.stream or {}, Position, str_keys=True)
            elif saved and self._feed:
                for seen in Journal(msgspec.convert(saved.stream, bytes)).events():
                    self._feed.add(seen)
            elif not self._feed:
                self._journal = Journal(msgspec.convert(saved.stream, bytes) if saved else b"")
            if path is not None and self._feed:
                state_of(self._feed.learner)  # a learner that cannot be saved is refused before the work
        except msgspec.ValidationError as error:
            raise InputError(f"the state is damaged ({error})", "Start a new state file.", path) from None
        except InputError as error:
            raise error.within(path) from None

    def study(self, first_line: int, batch: Sequence[Seen]) -> None:
        if self._journal:
            self._journal.add(batch)
            if self._feed and self._feed.learner.setting != self._journal.setting():
                self._feed = None
        if self._feed:
            for line, seen in enumerate(batch, first_line):
                try:
                    self._feed.add(seen)
                except InputError as error:
                    raise error.within(None, f"line {line}") from None

    def feed(self) -> Feed | None:
        """The feed with every event so far, or None if nothing is known yet."""
        if self._journal and not self._feed and (setting := self._journal.setting()):
            self._feed = self._new_feed(setting)
            for seen in self._journal.events():
                self._feed.add(seen)
        return self._feed

    def save(self) -> None:
        if self._path is None or not (feed := self.feed()):
            return
        if self._journal:
            write_state(self._path, feed.learner.name, None, None, bytes(self._journal.frames))
        else:
            write_state(
                self._path, feed.learner.name, feed.learner.setting, state_of(feed.learner), feed.position
            )

    def _new_feed(self, setting: Setting) -> Feed:
        if self._scenario:
            return Feed(learner_for(self._scenario, self._source), Position())
        return Feed(
            build_learner(self._source, setting, 1, Knowledge(_needs_scenario, _needs_scenario)), Position()
        )


def next_waterfalls(feed: Feed) -> dict[str, Waterfall]:
    slots = feed.learner.setting.slots
    requests = [Request(0.0, feed.position.requests + at, slot, ()) for at, slot in enumerate(slots)]
    return dict(zip(slots, feed.learner.preview(requests), strict=True))


def _learning(scenario: Scenario | None) -> str | None:
    """The scenario's learner, unless it is one that never learns or that a file may not name."""
    name = (scenario and scenario.learner) or ""
    idle = name.lower().removeprefix("joint-").startswith(("fixed", "offline-"))
    return name if runs_no_user_code(name) and not idle else None
