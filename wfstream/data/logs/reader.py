"""What the reader of a vendor's log must do, and what it is given to work with."""

import itertools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

from wfstream.data.account import Remarks
from wfstream.data.tables.currency import Currency
from wfstream.events import Event
from wfstream.files import StrPath

Record = dict[str, Any]  # one JSON object of a log


class UnusableRecordError(Exception):
    """A reader raises this to leave a record out. The account then names its line, with this reason.

    The reason must quote nothing from the record, which may hold personal data. A record that is `suspect`
    points to damage, and earns a warning.
    """

    def __init__(self, reason: str, *, suspect: bool = True) -> None:
        super().__init__(reason)
        self.reason = reason
        self.suspect = suspect


@dataclass
class LogContext:
    """A `LogContext` holds what the readers of one stream share."""

    prices: StrPath | None = None  # the user's table of floors, or configuration
    bidders: tuple[str, ...] = ()  # the networks or lines that the user named as bidders
    remarks: Remarks = field(default_factory=Remarks)
    currency: Currency = field(default_factory=Currency)
    request_numbers: Iterator[int] = field(default_factory=itertools.count)
    unknown_codes: Counter[str] = field(default_factory=Counter)  # of errors that were taken as failures
    file: str = ""  # the one being read


class LogReader(ABC):
    """A `LogReader` turns one vendor's records into our events. One instance reads all of a stream's files.

    Each request takes the next of `context.request_numbers`, starts with a `Request`, and ends with one
    `Sold`, `Unsold` or `Abandoned`. Its times never fall. A line's answer follows its `Offer`, and a bidder
    gets none. Prices are CPM, and have been through `round_price`.
    """

    layout: ClassVar[str]  # names the format in the account, as in "AppLovin MAX log"
    takes_prices: ClassVar[bool] = False  # whether `context.prices` and `context.bidders` apply to it

    def __init__(self, context: LogContext) -> None:
        self.context = context

    @staticmethod
    @abstractmethod
    def recognises(record: Record) -> bool:
        """Tell whether a record is this vendor's."""

    @abstractmethod
    def read(self, record: Record) -> Iterable[Event]:
        """Return the events that a record completes, if any. Raise `UnusableRecordError` to leave it out."""

    def finish(self) -> Iterator[list[Event]]:
        """Yield, in batches, the events that were held back. Reading may go on if the log is followed."""
        return iter(())

    def close(self) -> None:  # noqa: B027
        """Release whatever the reader still holds, however the reading ended."""

    @property
    def held_share(self) -> float:
        """The share of the requests so far whose events wait for `finish`, which a progress bar shows."""
        return 0.0

    def prices_from(self) -> tuple[str, ...]:
        """Say where the prices came from, in words, with the commonest source first."""
        return ("the log",)
