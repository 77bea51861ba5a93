"""The facts about a market on which the exact methods' proofs rest."""

import numpy as np

from wfstream.arrays import Ints
from wfstream.demand.table import Demand


def nobody_leaves(demand: Demand) -> bool:
    """Say whether only a sale can end a request early."""
    stays = np.array([demand.refused, demand.won + demand.missed])  # with an unwilling buyer, and a willing
    return bool(np.abs(1.0 - stays).max(initial=0) < 1e-11)


def prices_decide_order(demand: Demand) -> bool:
    """Say whether the best order of any lines is by falling `price x payout`.

    It is if nobody leaves and a line pays just its price, since the first sale takes the request.
    """
    return nobody_leaves(demand) and demand.payments is None


def lines_beat_bids(demand: Demand) -> bool:
    """Say whether calling a line above the best bid can never lose anything."""
    return nobody_leaves(demand) and np.array_equal(demand.payout, demand.keep)


def bids_skip_lines(demand: Demand) -> bool:
    """Say whether some bid lies above one paying line and below another."""
    can_pay = (demand.prices > 0) | (demand.payments is not None)
    called = demand.called[:, :, can_pay]
    return bool((called != called[:, :1, :1]).any())


def earlier_twins(demand: Demand) -> Ints:
    """Return, for each buyer, the last one before it whose only line would be the same, or else -1."""
    last_seen: dict[bytes, int] = {}
    twins = np.zeros(len(demand.keep), dtype=np.int64)
    terms = np.array([demand.keep, demand.payout, demand.won, demand.missed, demand.refused])
    tables = [demand.accept, terms]
    if demand.payments is not None:
        tables.append(demand.payments.excess)
    for buyer in range(len(twins)):
        key = b"".join(table[:, buyer].tobytes() for table in tables)
        twins[buyer] = last_seen.get(key, -1)
        last_seen[key] = buyer
    return twins
