"""Writes a load as our events, once the survey has identified its lines."""

from collections.abc import Sequence
from operator import attrgetter

from wfstream.data.logs.loads import (
    ACCEPTED,
    CANCELLED,
    FAILED,
    NOT_CALLED,
    REFUSED,
    TIMED_OUT,
    Attempt,
    Load,
)
from wfstream.data.logs.reader import LogContext
from wfstream.data.logs.survey import KnownLine
from wfstream.errors import quoted
from wfstream.events import (
    TICKS_PER_SECOND,
    Abandoned,
    Accept,
    Bid,
    Event,
    Offer,
    Reject,
    Request,
    Sold,
    Timeout,
    Unsold,
)
from wfstream.waterfall import Line, round_price

# Of two calls that become one, the outcome that comes later here is kept.
_BY_WEIGHT = (NOT_CALLED, FAILED, TIMED_OUT, REFUSED, CANCELLED, ACCEPTED)


class LoadWriter:
    """A `LoadWriter` makes the events of one load after another.

    The bidders answer first, and then the lines are called in turn. Time that no call explains is taken for
    the auction's, and comes before them. A load without a time of its own starts as the one before it ends.
    """

    def __init__(self, context: LogContext) -> None:
        self._context = context
        self._clock = 0.0
        self._known: Sequence[KnownLine] = ()
        self._lines: list[Line | None] = []  # by number, each at its latest floor

    def use(self, known: Sequence[KnownLine]) -> None:
        """Take what the survey now knows of the lines."""
        self._known = known
        self._lines += [None] * (len(known) - len(self._lines))
        for number, line in enumerate(known):
            if self._lines[number] is None and line.floor is not None:
                self._lines[number] = Line(line.buyer, line.floor)

    def write(self, load: Load, events: list[Event]) -> None:
        """Append a load's events to a list."""
        request = next(self._context.request_numbers)
        began = self._clock if load.t is None else load.t
        winner = None if load.winner is None else load.attempts[load.winner]
        calls, bidders = self._calls_and_bidders(load, winner)
        waterfall = (*[Line(bidder, load.bidders_floor) for bidder in bidders], *calls)
        slot = self._known[load.attempts[0].source].slot
        events.append(Request(began, request, slot, waterfall, load.features, tuple(bidders), load.group))

        t = began
        sale = None
        if bidders:
            if winner is not None and self._known[winner.source].is_bidder:
                winner.price = winner.price or round_price(load.paid or self._guess_bid(load))
                sale = Line(self._known[winner.source].buyer, winner.price)
            answers = [
                answer
                for bidder, attempt in bidders.items()
                if (answer := _bidders_answer(began, request, Line(bidder, load.bidders_floor), attempt))
            ]
            events += sorted(answers, key=attrgetter("t"))
            t = _later(began, began + max(attempt.seconds for attempt in bidders.values()))

        if load.seconds and all(attempt.start is None for attempt in calls.values()):
            t = _later(t, began + load.seconds - sum([attempt.seconds for attempt in calls.values()]))

        waiting_for = None
        for line, attempt in calls.items():
            outcome = attempt.outcome
            if outcome is NOT_CALLED:
                continue
            start = t if attempt.start is None else began + attempt.start
            if start > t:  # calls that overlap are put one after another
                t = _later(t, start)
            events.append(Offer(t, request, line.buyer, line.price))
            if attempt.seconds:
                t = _later(t, start + attempt.seconds)
            waiting_for = None
            if outcome is REFUSED:
                events.append(Reject(t, request, line.buyer, line.price))
            elif outcome is ACCEPTED:
                events.append(Accept(t, request, line.buyer, line.price))
                if attempt is winner:
                    sale = line
            elif outcome is CANCELLED:
                waiting_for = line
            else:
                events.append(Timeout(t, request, line.buyer, line.price, attempt.error))

        self._clock = t = _later(t, began + load.seconds)
        if sale:
            reward = round_price(load.paid) if load.paid else sale.price
            events.append(Sold(t, request, sale.buyer, sale.price, reward))
        elif load.is_cancelled:
            events.append(Abandoned(t, request, waiting_for))
        else:
            events.append(Unsold(t, request))

    def _calls_and_bidders(
        self, load: Load, winner: Attempt | None
    ) -> tuple[dict[Line, Attempt], dict[str, Attempt]]:
        """Set the lines apart from the bidders, with one attempt for each buyer and price, or each bidder."""
        calls: dict[Line, Attempt] = {}
        bidders: dict[str, Attempt] = {}
        for attempt in load.attempts:
            known = self._known[attempt.source]
            line = self._lines[attempt.source]
            if line is None:
                if known.is_bidder:
                    other = bidders.get(known.buyer)
                    is_better = other is None or (attempt.price or 0) > (other.price or 0)
                    if attempt is winner or (is_better and (other is None or other is not winner)):
                        bidders[known.buyer] = attempt
                continue
            # A fill's price may be what was paid, so it is a floor only if the line had it at other times.
            price = attempt.price
            if price is not None and price != line.price and price in known.logged_floors:
                line = self._lines[attempt.source] = Line(line.buyer, round_price(price))
            if (earlier := calls.setdefault(line, attempt)) is not attempt:
                calls[line] = self._as_one_call(line, earlier, attempt, winner)
        return calls, bidders

    def _as_one_call(self, line: Line, earlier: Attempt, later: Attempt, winner: Attempt | None) -> Attempt:
        self._context.remarks.note(
            "Lines of one network at one price became one, which fills when any of them does",
            f"{quoted(line.buyer)} at {line.price:g}",
        )
        kept = max(earlier, later, key=lambda attempt: (attempt is winner, _BY_WEIGHT.index(attempt.outcome)))
        kept.seconds = earlier.seconds + later.seconds
        kept.start = earlier.start
        return kept

    def _guess_bid(self, load: Load) -> float:
        """Put a winning bid that has no revenue halfway between the lines on either side of it."""
        assert load.winner is not None
        lines = [self._lines[attempt.source] for attempt in load.attempts]
        below = next((line.price for line in lines[load.winner :] if line), 0.0)
        above = next((line.price for line in reversed(lines[: load.winner]) if line), 2 * below)
        self._context.remarks.warn(
            "A bidder won without its revenue in the log, so its bid was put halfway between the lines "
            "around it. Log the revenue, or AdMob's paid event, with each load",
            quoted(self._known[load.attempts[load.winner].source].buyer),
        )
        return (above + below) / 2


def _bidders_answer(began: float, request: int, floor: Line, attempt: Attempt) -> Event | None:
    """Make a bidder's event, or return None if it did not bid, or the log does not give its bid."""
    t = _later(began, began + attempt.seconds)
    if attempt.outcome in (TIMED_OUT, FAILED):
        return Timeout(t, request, floor.buyer, floor.price, attempt.error)
    if attempt.outcome is REFUSED or not attempt.price:
        return None
    if attempt.price < floor.price and attempt.outcome is not ACCEPTED:
        return Reject(t, request, floor.buyer, floor.price, bid=attempt.price)
    return Bid(t, request, floor.buyer, attempt.price)


def _later(now: float, t: float) -> float:
    """Round a time to whole microseconds, as in a run, and raise it to `now` if it lies before that."""
    t = round(t * TICKS_PER_SECOND) / TICKS_PER_SECOND
    return t if t > now else now
