"""The best waterfall for a simulated publisher's true demand, under any payment rule.

The oracles know only `bid_share`, so this is a search of its own, which shares no code with advice.
Each network in turn gets its best lines against the others', at any prices and in any places.
"""

import numpy as np

from wfstream.waterfall import Line

_LINES_PER_NETWORK = 3
_PRICES = 110
_STARTS = 5
_MOST_SWEEPS = 30


def best_waterfall(publisher):
    """Return the best waterfall that is found from several starts, with three lines a network."""
    names = list(publisher.networks)
    ends = np.array([network.quantile([0.005, 0.9995]) for network in publisher.networks.values()])
    prices = np.geomspace(max(ends.min(), ends.max() / 300), ends.max(), _PRICES)
    bands = [_bands(publisher, name, prices) for name in names]
    weights = publisher.accept_at_nodes(names[0], prices[:1])[1]
    rng = np.random.default_rng(0)
    best = []
    best_reward = 0
    for _ in range(_STARTS):
        kept = rng.permutation(len(names))[2:]
        lines = [line for line in best if line[0] in kept]
        reward = 0
        for _ in range(_MOST_SWEEPS):
            before = reward
            for network in rng.permutation(len(names)):
                others = [line for line in lines if line[0] != network]
                lines, reward = _best_reply(network, others, bands, weights)
            if reward <= before * (1 + 1e-6):
                break
        if reward > best_reward:
            best = lines
            best_reward = reward
    return [Line(names[network], prices[level]) for network, level, _ in best]


def _bands(publisher, name, prices):
    """Tabulate the chance and the expected payment of each band: [price, ceiling, 2, node].

    The last ceiling is infinite.
    """
    network = publisher.networks[name]
    edges = np.append(prices, prices[-1] * np.geomspace(1.1, 100, 40))
    accept = publisher.accept_at_nodes(name, edges)[0].T
    paid = network.rule(network.share, prices[:, None], (edges[1:] + edges[:-1]) / 2)
    per_cell = np.stack([np.ones_like(paid), paid], axis=2)[..., None] * -np.diff(accept, axis=0)[:, None]
    above = per_cell[:, ::-1].cumsum(axis=1)[:, ::-1][:, : len(prices) + 1].copy()
    above[:, -1] = 0
    levels = np.arange(len(prices))
    return above[levels, levels][:, None] - above


def _best_reply(network, others, bands, weights):
    """Insert one network's best lines among the others, which are (network, level, ceiling).

    Return all the lines, and their reward.
    """
    reach = [weights]
    earned = []
    for other, level, ceiling in others:
        chance, paid = bands[other][level, ceiling]
        refused_before = 1 - bands[other][ceiling, -1, 0] if ceiling < _PRICES else 1
        arriving = reach[-1] / np.maximum(refused_before, 1e-12)
        earned.append(arriving * paid)
        reach.append(np.maximum(reach[-1] - arriving * chance, 0))
    later = np.cumsum([0 * weights, *earned[::-1]], axis=0)[::-1]

    # A band sold at some place earns its payment, and loses what the later lines would have earned.
    by_place = np.hstack([-later, reach]) @ bands[network].reshape(_PRICES * (_PRICES + 1), -1).T
    gains = by_place.max(axis=0).reshape(_PRICES, -1)
    gains[np.tril_indices(_PRICES)] = -np.inf
    totals = np.append(np.full(_PRICES, -np.inf), 0)  # of the lines so far, by the level of the cheapest
    ceilings = []
    for _ in range(_LINES_PER_NETWORK):
        ceilings.append((gains + totals).argmax(axis=1))
        totals = np.append((gains + totals).max(axis=1), -np.inf)

    lines = list(others)
    level = totals.argmax()
    place = len(others)
    for ceiling_of in ceilings[::-1]:
        ceiling = ceiling_of[level]
        place = min(place, by_place[:, level * (_PRICES + 1) + ceiling].argmax())
        lines.insert(place, (network, level, ceiling))
        level = ceiling
    return lines, later[0].sum() + totals.max()
