"""Holds a user's learner to its contract while it runs."""

import copy
import numbers
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from wfstream import events
from wfstream.errors import LearnerError, quoted
from wfstream.events import Request, Subscriber, unshared
from wfstream.learners.base import Learner, Setting
from wfstream.plugins import Plugin, failure
from wfstream.waterfall import Line, Waterfall, find_fault

# The header, which holds the valuations, and the summary, which holds the optimum, stay hidden.
_VISIBLE = [kind for kind in events.EVENT_TYPES if "request" in kind.__struct_fields__]
_REMEMBERED_WATERFALLS = 4096


class GuardedLearner(Learner):
    """Passes everything on, and turns an exception or an invalid waterfall into a `LearnerError`."""

    def __init__(self, setting: Setting, plugin: Plugin, learner: Any) -> None:
        self.setting = setting
        self.plugin = plugin
        self.name = plugin.name
        self.learner = learner
        self._scope = plugin.scope
        self.handlers: Subscriber = dict.fromkeys(_VISIBLE, self.observe)
        self.proposer = self.propose
        self._valid: dict[Waterfall, Waterfall] = {}

    def propose(self, request: Request) -> Waterfall:
        """Ask the learner for a waterfall, and check it unless the same one has passed before."""
        self._scope.activate()
        try:
            lines = self.learner.propose(request)
        except (Exception, SystemExit) as error:
            raise failure(self.name, f"in propose, at request {request.request}", error) from error
        if isinstance(lines, list | tuple):
            try:
                return self._valid[tuple(lines)]
            except (KeyError, TypeError):
                pass
        if fault := _find_type_fault(lines):
            raise self._invalid(request, *fault)
        waterfall = tuple(Line(str(line.buyer), float(line.price)) for line in lines)
        if fault := find_fault(waterfall, self.setting):
            raise self._invalid(request, *fault)
        if len(self._valid) == _REMEMBERED_WATERFALLS:
            self._valid.clear()
        self._valid[waterfall] = waterfall
        return waterfall

    def observe(self, event: Any) -> None:
        """Pass an event on to the learner."""
        if type(event) is Request:
            event = unshared(event)
        self._scope.activate()
        try:
            self.learner.observe(event)
        except (Exception, SystemExit) as error:
            when = f"in observe, on the {type(event).__name__} event of request {event.request}"
            raise failure(self.name, when, error) from error

    def preview(self, requests: Sequence[Request]) -> list[Waterfall]:
        """Return what `propose` would answer, and leave the learner as it was if it can be copied."""
        asked = self
        with self._scope.entered():
            with suppress(TypeError, copy.Error):  # it holds a file, a lock or the like
                asked = GuardedLearner(self.setting, self.plugin, copy.deepcopy(self.learner))
            return [asked.propose(request) for request in requests]

    def get_state(self) -> Any:
        """Ask the learner for its state."""
        try:
            with self._scope.entered():
                return self.learner.get_state()
        except (Exception, SystemExit) as error:
            raise failure(self.name, "in get_state", error) from error

    def set_state(self, state: Any) -> None:
        """Give the learner a saved state."""
        try:
            with self._scope.entered():
                self.learner.set_state(state)
        except (Exception, SystemExit) as error:
            raise failure(self.name, "in set_state", error) from error

    def _invalid(self, request: Request, cause: str, remedy: str) -> LearnerError:
        return LearnerError(
            f"learner {self.name} proposed an invalid waterfall at request {request.request}: "
            f"{cause}. {remedy}"
        )


def _find_type_fault(lines: Any) -> tuple[str, str] | None:
    """Return the cause and remedy if a proposal is not a sequence of lines, or else None."""
    if not isinstance(lines, Sequence) or isinstance(lines, str):
        return f"propose returned {quoted(lines)}", "Return a list of Line(buyer, price)."
    for line in lines:
        if not isinstance(line, Line):
            return f"{quoted(line)} is not a Line", "Wrap each buyer and price as Line(buyer, price)."
        if not isinstance(line.buyer, str) or not isinstance(line.price, numbers.Real):
            return (
                f"{quoted(line)} has the wrong types",
                "Give a name from setting.buyers, and then a number.",
            )
        if isinstance(line.price, int) and abs(line.price) > sys.float_info.max:
            return f"the price for {quoted(line.buyer)} is too large", "Prices must be finite."
    return None
