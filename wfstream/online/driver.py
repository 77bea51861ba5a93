"""Drives a learner with a publisher's events, in the way that a run would."""

from collections.abc import Collection, Sequence
from typing import Any

import msgspec

from wfstream.errors import InputError, quoted, suggest
from wfstream.eventlog.external import EARLIEST_DATE, PRICED_KINDS, ExternalEvent, plain_name
from wfstream.eventlog.repair import EventRepairer, RepairState
from wfstream.eventlog.via import ViaFilter
from wfstream.events import Accept, Event, Reject, Request, Timeout
from wfstream.learners.registry import ReadyLearner
from wfstream.online.tally import TrafficTally
from wfstream.waterfall import Line, Waterfall

_TriedPrices = dict[str, dict[str, list[float]]]  # grid prices that have had an answer, by slot and buyer


class StreamCounts(msgspec.Struct):
    """A `StreamCounts` says how much a learner has been shown. Its fields are keys of state files."""

    requests: int = 0
    answers: int = 0  # accepts, rejects and timeouts
    off_grid: int = 0  # those of the answers whose price is not on the grid


class LearnerDriver:
    """A `LearnerDriver` asks a learner to propose for each request, and shows it what really happened.

    Events are checked against the learner's setting and repaired on the way. The publisher has already
    played a waterfall of its own, so the `tally` only notes whether that was the one proposed.

    Attributes:
        first_date: The time of the first request that it was shown with a date, or 0. `last_date` is alike.
    """

    def __init__(self, learner: ReadyLearner) -> None:
        self.learner = learner
        self.counts = StreamCounts()
        self.tally = TrafficTally(learner.setting)
        self.first_date = 0.0
        self.last_date = 0.0
        self._tried: _TriedPrices = {}
        self._setting = setting = learner.setting
        self._grid = frozenset(setting.prices)
        self._slots = frozenset(setting.slots)
        self._buyer_names = {plain_name(name): name for name in setting.fees}
        self._slot_names = {plain_name(name): name for name in setting.slots}
        self.via_filter = ViaFilter(setting.fees)
        only_slot = setting.slots[0] if len(setting.slots) == 1 else None
        self._repairer = EventRepairer(self._show, only_slot, setting.fees)

    def add(self, external: ExternalEvent) -> None:
        """Teach the learner one event of the log. An unknown buyer or slot raises `InputError`."""
        if external.buyer and external.buyer not in self._setting.fees:
            external.buyer = self._buyer_names.get(plain_name(external.buyer), external.buyer)
        if external.slot is not None and external.slot not in self._slots:
            external.slot = self._slot_names.get(plain_name(external.slot), external.slot)
        self.via_filter.apply(external)
        if external.event in PRICED_KINDS and external.via is None:
            self._check_buyer(external)
        self._repairer.add(external)

    @property
    def repeats(self) -> int:
        """Return how many events were left out as repeats."""
        return self._repairer.state.repeats

    def proposals(self, asked: Sequence[tuple[str, dict[str, Any]]]) -> list[Waterfall]:
        """Return what the learner would propose for each slot and features, and leave it as it was."""
        requests = [
            Request(0.0, number, slot, (), dict(features))
            for number, (slot, features) in enumerate(asked, self.counts.requests)
        ]
        return self.learner.preview(requests)

    def has_tried(self, slot: str, line: Line) -> bool:
        """Say whether a line has had an answer in a slot."""
        if line.price in self._grid or slot not in self.tally.slots:
            return line.price in self._tried.get(slot, {}).get(line.buyer, ())
        cells = self.tally.slots[slot].cells.values()
        return any(call[:2] == (line.buyer, line.price) for counts in cells for call in counts.calls)

    def stream_state(self) -> dict[str, Any]:
        """Return all that is needed, besides the learner's own state, to carry on with a later log."""
        counts = msgspec.structs.asdict(self.counts)
        repair_state = msgspec.structs.asdict(self._repairer.state)
        return {**counts, **repair_state, "tried": self._tried, "tally": self.tally.saved()}

    def restore_stream_state(self, saved: Any) -> None:
        """Carry on from a `stream_state` that was saved as JSON, or raise `msgspec.DecodeError`."""
        self.counts = msgspec.convert(saved, StreamCounts)
        self._repairer.state = msgspec.convert(saved, RepairState, str_keys=True)
        self._tried = msgspec.convert(saved.get("tried", {}), _TriedPrices)
        if "tally" in saved:  # older state files lack it
            self.tally.restore(msgspec.convert(saved["tally"], bytes))

    def _show(self, event: Event) -> None:
        """Pass one event of the repaired stream to the learner."""
        # Comparing types is quicker than `isinstance`, and this runs for every event.
        if type(event) is Request:
            self._check_slot(event.slot)
            self.counts.requests += 1
            if event.t >= EARLIEST_DATE:
                self.first_date = self.first_date or event.t
                self.last_date = event.t
            self.tally.add_request(event, self.learner.propose(msgspec.structs.replace(event, waterfall=())))
        else:
            self.tally.add(event)
            if type(event) is Accept or type(event) is Reject or type(event) is Timeout:
                self._count_answer(event)
        self.learner.observe(event)

    def _count_answer(self, answer: Accept | Reject | Timeout) -> None:
        self.counts.answers += 1
        slot = self._repairer.slot_of(answer.request)
        tried = self._tried.setdefault(slot, {}).setdefault(answer.buyer, [])
        if answer.price not in self._grid:
            self.counts.off_grid += 1
        elif answer.price not in tried:
            tried.append(answer.price)

    def _check_slot(self, slot: str) -> None:
        if slot not in self._slots:
            cause = f"the slot {quoted(slot)} is not in the scenario"
            raise InputError(cause, suggest(slot, self._setting.slots))

    def _check_buyer(self, external: ExternalEvent) -> None:
        known: Collection[str]
        if external.event in ("offer", "accept"):
            known = self._setting.buyers
        elif external.event == "bid":
            known = self._setting.bidders
        else:
            known = self._setting.fees  # the other events may be a buyer's or a bidder's
        if external.buyer not in known:
            role = "bidder" if external.event == "bid" else "buyer"
            cause = f"the scenario has no {role} {quoted(external.buyer)}"
            raise InputError(cause, suggest(external.buyer, known))
