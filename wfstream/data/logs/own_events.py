"""Reads events in our own format, from a run or from a publisher, into the stream."""

from collections.abc import Iterator

from msgspec.structs import replace

from wfstream.data.logs.reader import LogContext
from wfstream.data.tables.names import clean_name
from wfstream.errors import InputError
from wfstream.eventlog.external import ENDING_KINDS, EXTERNAL_DECODER, FORMAT_REMEDY, ExternalEvent
from wfstream.eventlog.lines import LineSource
from wfstream.eventlog.reading import read_batches
from wfstream.eventlog.recording import header_scenario
from wfstream.eventlog.repair import EventRepairer
from wfstream.eventlog.via import ViaFilter
from wfstream.events import Event
from wfstream.scenario.model import DEFAULT_SLOT, REWARD_PER_MONEY, PriceUnit, Scenario
from wfstream.waterfall import Line

_BATCH_EVENTS = 4096


class OwnEvents:
    """An `OwnEvents` repairs the events of one or more files, as if they were one log.

    Attributes:
        price_unit: The unit that the log states, if it states one.
        fees: Each buyer's fee, which only a run's header gives.
    """

    def __init__(self, context: LogContext) -> None:
        self.price_unit: PriceUnit | None = None
        self._context = context
        self._scenario: Scenario | None = None  # from the latest header
        self.fees: dict[str, float] = {}
        self._repaired: list[Event] = []
        self._repairer = EventRepairer(self._repaired.append, DEFAULT_SLOT, self.fees)
        self._via_filter = ViaFilter(None)

    @property
    def repeats(self) -> int:
        """The number of events that were left out, since they tell again what an earlier one told."""
        return self._repairer.state.repeats

    def read(self, source: LineSource) -> Iterator[tuple[int, list[Event]]]:
        """Yield pairs of a number of lines, and the events that they imply."""
        for first_line, batch in read_batches(source, EXTERNAL_DECODER, FORMAT_REMEDY):
            state = self._repairer.state
            if not state.has_endings:  # looking ahead keeps the reward of the very first sale
                state.has_endings = any(event.event in ENDING_KINDS for event in batch)
            for line, event in enumerate(batch, first_line):
                try:
                    self._add(event)
                except InputError as error:
                    raise InputError(error.cause, error.remedy, place=f"line {line}") from None
            yield len(batch), self._taken()

    def finish(self) -> Iterator[list[Event]]:
        """End the open requests as unsold, if the log never says how requests end."""
        if not self._repairer.state.has_endings:
            self._repairer.close_open_requests()
        events = self._taken()
        for start in range(0, len(events), _BATCH_EVENTS):
            yield events[start : start + _BATCH_EVENTS]

    def _add(self, event: ExternalEvent) -> None:
        if event.event == "run_started":
            self._start_run(event)
        elif event.event == "request":
            self._note_units(event)
            if self._scenario and self._scenario.bidders:
                event = _with_bidders(event, self._scenario.bidders)
        elif event.event == "run_finished" and self._scenario is None:
            warning = "The log of a run has no run_started header, so it was read as real traffic"
            self._context.remarks.warn(warning, self._context.file)
        if self._scenario is None:  # a run spells each name in one way
            event.buyer = event.buyer and clean_name(event.buyer)
            event.slot = event.slot and clean_name(event.slot)
        self._via_filter.apply(event)
        self._repairer.add(event)

    def _start_run(self, header: ExternalEvent) -> None:
        if header.scenario is not None and "networks" in header.scenario:
            self._scenario = header_scenario(header.scenario, header.seed)
            self.fees.update(self._scenario.fees)
            self._set_unit(self._scenario.price_unit)

    def _note_units(self, request: ExternalEvent) -> None:
        if isinstance(request.price_unit, str) and request.price_unit in REWARD_PER_MONEY:
            self._set_unit("cpm" if request.price_unit == "cpm" else "impression")
        if isinstance(request.currency, str) and request.currency:
            self._context.currency.record(request.currency, self._context.file, "a request")

    def _set_unit(self, unit: PriceUnit) -> None:
        if self.price_unit not in (None, unit):
            cause = "some prices are for one impression, and others are CPM"
            raise InputError(cause, "Read logs of one unit at a time.")
        self.price_unit = unit

    def _taken(self) -> list[Event]:
        events = self._repaired.copy()
        self._repaired.clear()
        return events


def _with_bidders(request: ExternalEvent, bidders: tuple[str, ...]) -> ExternalEvent:
    """Name in a run's request the bidders that were asked, as a real log does. A run asks them all."""
    floored = {line.buyer for line in request.waterfall}
    unfloored = [Line(bidder, 0.0) for bidder in bidders if bidder not in floored]
    return replace(request, waterfall=(*unfloored, *request.waterfall), bidders=bidders)
