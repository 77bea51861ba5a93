"""Markets for the oracles' tests and benchmarks, and brute force that shares no code with the oracles."""

import itertools
from collections import Counter
from types import SimpleNamespace

import numpy as np
from scipy.stats import beta

from wfstream.demand.reward import expected_reward
from wfstream.demand.table import Payments, plain_demand
from wfstream.waterfall import Limits, Line, find_fault

FEATURES = ("fees", "shows", "bidders", "timeouts", "patience", "correlation")


def paper_market(max_lines=None, per_buyer=1):
    """Build the paper's synthetic market: one strong buyer and three weak ones, at 11 prices."""
    prices = np.arange(11) / 10
    accept = np.array([beta.sf(prices, 5, 2)] + [beta.sf(prices, 2, 5)] * 3)
    return plain_demand(prices, accept, Limits(max_lines, per_buyer))


def search_and_score_market(per_buyer):
    """Build the market of Halbersberg, Halevi and Salhov (2022)."""
    prices = np.arange(31.0)
    accept = np.array([beta.sf(prices / 30, a, b) for a, b in [(1, 6), (5, 5), (6, 1)]])
    return plain_demand(prices, accept, Limits(None, per_buyer))


def random_market(seed, buyers, levels, max_lines=None, per_buyer=1, features=(), nodes=3):
    """Draw a market with distinct curves, and with the named FEATURES."""
    demand, _ = market_and_bids(seed, buyers, levels, max_lines, per_buyer, features, nodes)
    return demand


def market_and_bids(seed, buyers, levels, max_lines=None, per_buyer=1, features=(), nodes=3):
    """Draw `random_market`, and list at each node the (chance, net price, reward) of every best bid."""
    rng = np.random.default_rng(seed)
    prices = np.arange(levels) / (levels - 1)

    def draw(feature, low, high, otherwise):
        return rng.uniform(low, high, buyers) if feature in features else np.full(buyers, otherwise)

    a, b = rng.uniform(0.7, 7, (2, buyers, 1))
    fill = np.where(rng.random((buyers, 1)) < 0.5, 1.0, rng.uniform(0.05, 1, (buyers, 1)))
    accept = np.where(prices > 0, fill * beta.sf(prices, a, b), 1.0)
    powers = np.geomspace(0.3, 3, nodes) if "correlation" in features else np.ones(1)
    keep = draw("fees", 0.7, 1, 1.0)
    in_time = draw("timeouts", 0.6, 1, 1.0)
    stays = draw("patience", 0.8, 1, 1.0)
    won = in_time * stays
    missed = (1 - in_time) * stays**2
    bids = [[(1.0, -1.0, 0.0)] for _ in powers]
    if "bidders" in features:
        net = rng.uniform(0, 0.9, buyers * levels // 2)
        rewards = net * (rng.uniform(0.7, 1, len(net)) if "shows" in features else 1.0)
        outlasts = 0.95 if "patience" in features else 1.0
        chances = outlasts * rng.dirichlet(np.ones(len(net) + 1), len(powers))
        bids = [list(zip(row, [-1.0, *net], [0.0, *rewards], strict=True)) for row in chances]
    chance, net, reward = np.moveaxis(np.array(bids), 2, 0)
    below = (net[0] < np.outer(keep, prices)[..., None]).astype(float)
    demand = plain_demand(prices, accept, Limits(max_lines, per_buyer))._replace(
        weight=rng.dirichlet(np.full(len(powers), 5.0)),
        accept=accept ** powers[:, None, None],
        keep=keep,
        payout=keep * draw("shows", 0.7, 1, 1.0),
        won=won,
        missed=missed,
        refused=won + missed,
        called=np.array([(below * row).sum(axis=2) for row in chance]),
        displaced=np.array([(below * row).sum(axis=2) for row in chance * reward]),
        bids=(chance * reward).sum(axis=1),
    )
    return demand, bids


def valuations_of(demand):
    """List a valuation for each number of prices accepted. It lies off the grid, so that it pays more."""
    return np.append(0.0, demand.prices + 0.6 * demand.prices[1])


def paying_more(demand, seed):
    """Give the buyers shares, some of them 0 or 1, of the valuations that `valuations_of` lists."""
    share = np.clip(np.random.default_rng(seed).uniform(-0.2, 1.2, len(demand.keep)), 0, 1)
    mass = -np.diff(demand.accept, axis=2, prepend=1.0, append=0.0)
    values = valuations_of(demand)[:, None]
    excess = np.maximum(share[:, None, None] * values - demand.prices, 0)
    area = share[:, None, None] * np.maximum(values - demand.prices, 0)
    tables = [np.ascontiguousarray(np.einsum("zkv,kvm->zkm", mass, table)) for table in (excess, area)]
    return demand._replace(payments=Payments(share, *tables))


def reward_by_valuations(demand, bids, lines):
    """Play the waterfall against every bid and every combination of valuations."""
    shares = demand.payments.share if demand.payments else np.zeros(len(demand.keep))
    values = valuations_of(demand)
    total = 0.0
    for weight, accept, node_bids in zip(demand.weight, demand.accept, bids, strict=True):
        mass = -np.diff(accept, axis=1, prepend=1.0, append=0.0)  # by the number of prices accepted
        for accepted in itertools.product(range(mass.shape[1]), repeat=len(mass)):
            chance = weight * mass[range(len(mass)), accepted].prod()
            for bid_chance, bid, bid_reward in node_bids:
                reach = chance * bid_chance
                for buyer, level in lines:
                    if demand.prices[level] * demand.keep[buyer] <= bid:
                        continue
                    if level < accepted[buyer]:
                        paid = max(demand.prices[level], shares[buyer] * values[accepted[buyer]])
                        total += reach * demand.won[buyer] * demand.payout[buyer] * paid
                    reach *= (demand.missed if level < accepted[buyer] else demand.refused)[buyer]
                total += reach * bid_reward
    return total


def every_waterfall(demand):
    """Yield each set of lines that the limits allow, in each order."""
    items = list(np.ndindex(demand.accept.shape[1:]))
    for length in range(demand.max_lines + 1):
        for lines in itertools.permutations(items, length):
            if max(Counter(buyer for buyer, _ in lines).values(), default=0) <= demand.max_per_buyer:
                yield np.array(lines, dtype=np.int64).reshape(-1, 2)


def is_valid(demand, lines):
    named = [Line(str(buyer), demand.prices[level]) for buyer, level in lines]
    buyers = [str(buyer) for buyer in range(len(demand.keep))]
    limits = Limits(demand.max_lines, demand.max_per_buyer)
    return (
        find_fault(named, SimpleNamespace(buyers=buyers, bidders=(), floor_bidders=(), limits=limits)) is None
    )


def brute_force(demand):
    """Return the greatest expected reward of any waterfall."""
    return max(expected_reward(demand, lines) for lines in every_waterfall(demand))


def some_features(seed, among=FEATURES):
    """Choose features by the bits of the seed, so that 64 seeds in a row give every mix."""
    return [feature for bit, feature in enumerate(among) if seed >> bit & 1]


def in_unit(demand, unit):
    """Multiply every amount of money by `unit`."""
    return demand._replace(
        prices=demand.prices * unit, displaced=demand.displaced * unit, bids=demand.bids * unit
    )
