"""Builds the learner that `learn` trains, and restores and saves its state."""

from collections.abc import Sequence

import msgspec

from wfstream.engines.setup import learner_for, name_from_file
from wfstream.errors import InputError
from wfstream.eventlog.external import ExternalEvent
from wfstream.files import StrPath
from wfstream.learners.base import Setting
from wfstream.learners.builtin import Knowledge
from wfstream.learners.registry import LearnerSource, build_learner, runs_no_user_code
from wfstream.learners.state import SavedState, read_state, restore, state_of, write_state
from wfstream.online.driver import LearnerDriver
from wfstream.online.inference import SettingInference
from wfstream.scenario.model import Scenario
from wfstream.waterfall import ALL_SLOTS, Waterfall
from wfstream.wording import option

_SEED_WITHOUT_SCENARIO = 1


class Trainer:
    """A `Trainer` teaches a learner batches of events, and keeps what it has learned in a state file.

    If the scenario or the state file gives a setting, events go straight to the learner. Otherwise the
    setting is inferred from the events, which are kept, and the learner is built afresh after it changes.

    Args:
        scenario: The market, if it is known.
        learner: The caller's choice. None means the state file's, or the scenario's, or the default.
        state_path: A state file, which is read if it exists. With None, `save` does nothing.
        knows_demand: Whether the scenario's valuations are real, as the Offline baselines need.
    """

    def __init__(
        self,
        scenario: Scenario | None,
        learner: LearnerSource | None,
        state_path: StrPath | None,
        *,
        knows_demand: bool = True,
    ) -> None:
        saved = read_state(state_path)
        if learner is None:
            name = saved.learner if saved else _trainable_learner_of(scenario)
            learner = name_from_file(name, state_path)
        self._learner_source = learner
        self._scenario = scenario
        self._knows_demand = knows_demand
        self._state_path = state_path
        self._driver: LearnerDriver | None = None
        self._inference: SettingInference | None = None
        if scenario:
            self._driver = self._new_driver(Setting.of(scenario))
        elif saved and saved.setting:
            self._driver = self._new_driver(saved.setting)
        else:
            self._inference = SettingInference()
        try:
            if saved:
                self._restore(saved)
                self.train(0, [ExternalEvent("interrupted")])  # marks where the earlier input ended
            if state_path is not None and self._driver:
                state_of(self._driver.learner)  # a learner that cannot be saved is refused before the work
        except msgspec.DecodeError as error:
            cause = f"the state is damaged ({error})"
            raise InputError(cause, "Start a new state file.", state_path) from None
        except InputError as error:
            raise error.within(state_path) from None

    def train(self, first_line: int, batch: Sequence[ExternalEvent]) -> None:
        """Take in events from consecutive lines, of which the first has the number `first_line`."""
        if self._inference:
            self._inference.add(batch)
            if self._driver and self._driver.learner.setting != self._inference.setting():
                self._driver = None  # it is built again only when asked for, as the setting may grow more
        if self._driver:
            for line, event in enumerate(batch, first_line):
                try:
                    self._driver.add(event)
                except InputError as error:
                    raise error.within(None, f"line {line}" if first_line else None) from None

    def current_driver(self) -> LearnerDriver | None:
        """Return a driver whose learner has seen every event so far, or None if there is no setting yet."""
        if self._inference and not self._driver and (setting := self._inference.setting()):
            self._driver = self._new_driver(setting)
            for event in self._inference.events():
                self._driver.add(event)
        return self._driver

    def save(self) -> None:
        """Write the state file, if there is one. With an inferred setting it holds the events themselves."""
        if self._state_path is None:
            return
        driver = self.current_driver()
        if driver is None:
            return
        learner = driver.learner
        if self._inference:
            write_state(self._state_path, learner.name, None, None, self._inference.compressed_events())
        else:
            state = state_of(learner)
            write_state(self._state_path, learner.name, learner.setting, state, driver.stream_state())

    def _restore(self, saved: SavedState) -> None:
        if self._driver and saved.setting:
            restore(self._driver.learner, saved)
            self._driver.restore_stream_state(saved.stream or {})  # the state of a `run` has no stream
            return
        earlier = SettingInference(msgspec.convert(saved.stream, bytes))
        if self._driver:  # the events were saved without a scenario, and now there is one
            for event in earlier.events():
                self._driver.add(event)
        else:
            self._inference = earlier

    def _new_driver(self, setting: Setting) -> LearnerDriver:
        if scenario := self._scenario:
            if self._knows_demand:
                return LearnerDriver(learner_for(scenario, self._learner_source))
            knowledge = Knowledge(
                lambda slot: scenario.waterfall if slot == ALL_SLOTS else scenario.current_waterfall(slot),
                _refuse_without_valuations,
            )
            return LearnerDriver(build_learner(self._learner_source, setting, scenario.seed, knowledge))
        knowledge = Knowledge(_refuse_without_scenario, _refuse_without_scenario)
        return LearnerDriver(build_learner(self._learner_source, setting, _SEED_WITHOUT_SCENARIO, knowledge))


def _refuse_without_scenario(*_: str) -> Waterfall:
    """Fail when `fixed` or `offline-*` asks for a waterfall, which only a scenario could give."""
    raise InputError("this learner needs a scenario", f"Give one with {option('scenario=', '--scenario')}.")


def _refuse_without_valuations(*_: str) -> Waterfall:
    raise InputError("this learner needs the true demand", "Give each network of the scenario a valuation.")


def _trainable_learner_of(scenario: Scenario | None) -> str | None:
    """Return the scenario's learner, unless it is one that never learns or that a file may not name."""
    if scenario is None or not scenario.learner:
        return None
    never_learns = scenario.learner.lower().removeprefix("joint-").startswith(("fixed", "offline-"))
    if never_learns or not runs_no_user_code(scenario.learner):
        return None
    return scenario.learner
