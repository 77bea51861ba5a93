"""Facts about a market that decide which exact method applies, and simpler views of it."""

import numpy as np

from wfstream.jit import Ints
from wfstream.oracles.demand import Demand


def nobody_leaves(demand: Demand) -> bool:
    """If so, the best order of any lines is by falling reward, since the first sale takes the request."""
    return bool(np.abs(1.0 - np.array([demand.refused, demand.won + demand.missed])).max(initial=0) < 1e-11)


def lines_beat_bids(demand: Demand) -> bool:
    """Whether calling a line above the best bid can never lose anything."""
    return nobody_leaves(demand) and np.array_equal(demand.payout, demand.keep)


def bids_skip_lines(demand: Demand) -> bool:
    """Whether some bid lies above one paying line and below another."""
    called = demand.called[:, :, demand.prices > 0]
    return bool((called != called[:, :1, :1]).any())


def earlier_twins(demand: Demand) -> Ints:
    """For each buyer, the last one before it that is the same in every way, or else -1."""
    last: dict[bytes, int] = {}
    twins = np.zeros(len(demand.keep), dtype=np.int64)
    terms = np.array([demand.keep, demand.payout, demand.won, demand.missed, demand.refused])
    for buyer in range(len(twins)):
        key = demand.accept[:, buyer].tobytes() + terms[:, buyer].tobytes()
        twins[buyer], last[key] = last.get(key, -1), buyer
    return twins


def with_nodes(demand: Demand, most: int) -> Demand:
    """Neighbouring nodes merged into groups of about equal weight. One group gives the marginal tables."""
    if len(demand.weight) <= most:
        return demand
    middle = np.cumsum(demand.weight) - demand.weight / 2
    group = np.minimum(middle * most, most - 1).astype(int)
    shares = (np.unique(group[demand.weight > 0])[:, None] == group) * demand.weight
    weight = shares.sum(axis=1)
    shares /= weight[:, None]
    return demand._replace(
        weight=weight,
        accept=np.minimum(np.tensordot(shares, demand.accept, 1), 1.0),
        called=np.tensordot(shares, demand.called, 1),
        displaced=np.tensordot(shares, demand.displaced, 1),
        bids=shares @ demand.bids,
    )
