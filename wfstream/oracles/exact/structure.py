"""The facts about a market on which the exact methods' proofs rest."""

import numpy as np

from wfstream.arrays import Ints
from wfstream.demand.table import Demand


def nobody_leaves(demand: Demand) -> bool:
    """Say whether only a sale can end a request early.

    If so, the best order of any lines is by falling reward, since the first sale takes the request.
    """
    stays = np.array([demand.refused, demand.won + demand.missed])  # with an unwilling buyer, and a willing
    return bool(np.abs(1.0 - stays).max(initial=0) < 1e-11)


def lines_beat_bids(demand: Demand) -> bool:
    """Say whether calling a line above the best bid can never lose anything."""
    return nobody_leaves(demand) and np.array_equal(demand.payout, demand.keep)


def bids_skip_lines(demand: Demand) -> bool:
    """Say whether some bid lies above one paying line and below another."""
    called = demand.called[:, :, demand.prices > 0]
    return bool((called != called[:, :1, :1]).any())


def earlier_twins(demand: Demand) -> Ints:
    """Return, for each buyer, the last one before it that is the same in every way, or else -1."""
    last_seen: dict[bytes, int] = {}
    twins = np.zeros(len(demand.keep), dtype=np.int64)
    terms = np.array([demand.keep, demand.payout, demand.won, demand.missed, demand.refused])
    for buyer in range(len(twins)):
        key = demand.accept[:, buyer].tobytes() + terms[:, buyer].tobytes()
        twins[buyer] = last_seen.get(key, -1)
        last_seen[key] = buyer
    return twins
