"""Counts of wins by slot, network and price, in memory that stays flat however many slots there are."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from wfstream import caps
from wfstream.archives import no_temporary_space
from wfstream.errors import InputError

SlotWins = dict[str, dict[float, float]]  # network -> price -> wins

_HELD_IN_MEMORY = 20_000  # distinct combinations of slot, network and price


class Wins:
    """`Wins` counts how often each network won each slot at each price.

    Most slots of a real log occur once or twice, so the counts spill into a temporary database.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._held: dict[tuple[str, str, float], float] = {}
        self.networks: set[str] = set()  # complete once `busiest` has been called
        database.execute("CREATE TABLE wins (slot TEXT, network TEXT, price REAL, count REAL)")

    def add(self, slot: str, network: str, price: float, count: float = 1) -> None:
        """Record that a network won a slot `count` times at this price."""
        key = slot, network, price
        self._held[key] = self._held.get(key, 0) + count
        if len(self._held) >= _HELD_IN_MEMORY:
            self._spill()

    def busiest(self, limit: int) -> tuple[dict[str, SlotWins], int]:
        """Return up to `limit` slots, by most wins and then by name, and the number of all slots.

        Call it once, after the last `add`.
        """
        self._spill()
        execute = self._database.execute
        execute("CREATE TABLE slots AS SELECT slot, sum(count) AS n FROM wins GROUP BY slot HAVING n > 0")
        top = "SELECT slot FROM slots ORDER BY n DESC, slot LIMIT ?"
        slots: dict[str, SlotWins] = {slot: {} for (slot,) in execute(top, [limit])}
        for slot, network, price, wins in execute(
            f"SELECT slot, network, price, count FROM wins WHERE count > 0 AND slot IN ({top})", [limit]
        ):
            prices = slots[slot].setdefault(network, {})
            prices[price] = prices.get(price, 0) + wins
        (slots_found,) = execute("SELECT count(*) FROM slots").fetchone()
        return slots, slots_found

    def _spill(self) -> None:
        self.networks.update(network for _, network, _ in self._held)
        if len(self.networks) > caps.NETWORKS:
            raise InputError(f"the networks are over the limit of {caps.NETWORKS:,}", "Check the columns.")
        rows = ((*key, count) for key, count in self._held.items())
        self._database.executemany("INSERT INTO wins VALUES (?, ?, ?, ?)", rows)
        self._held.clear()


@contextmanager
def counting_wins() -> Iterator[Wins]:
    """Provide an empty `Wins`, whose database lasts until the block ends."""
    try:
        with closing(sqlite3.connect("")) as database:  # a file that is deleted on closing, or on a kill
            yield Wins(database)
    except sqlite3.OperationalError as error:
        raise no_temporary_space(error) from None
