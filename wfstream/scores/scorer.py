"""What every way of scoring a market offers."""

from typing import NamedTuple, Protocol

from wfstream.arrays import Floats, Ints


class Played(NamedTuple):
    """`Played` holds n requests of one period, and a table of the E waterfalls that they met."""

    period: int
    requests: Ints  # [n]
    entries: Ints  # [n] each one's waterfall, as an index into the table
    slots: Ints  # [E]
    lines: Ints  # [E, capacity, 2] rows of [buyer, level]. A bidder is numbered after the buyers
    lengths: Ints  # [E]
    prices: tuple[float, ...]  # of the levels, rising


class Scorer(Protocol):
    """A `Scorer` knows a market's optimum, and how far short of it a waterfall falls."""

    def table_regrets(self, played: Played) -> Floats:
        """Return the regret of each request, or NaN where that is unknown."""
