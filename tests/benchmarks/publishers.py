"""Simulated publishers with known demand, and the reports that they would export."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.waterfall import Line


class Network(NamedTuple):
    humps: list  # of (weight, SciPy distribution)
    bid_rate: float = 1.0

    def accept(self, prices):
        return self.bid_rate * sum(weight * hump.sf(prices) for weight, hump in self.humps)

    def quantile(self, shares):
        """Of the valuations of the requests on which it bids."""
        ends = [hump.ppf([1e-4, 1 - 1e-5]) for _, hump in self.humps]
        prices = np.geomspace(max(np.min(ends), 1e-6 * np.max(ends)), np.max(ends), 2000)
        return np.interp(shares, 1 - self.accept(prices) / self.bid_rate, prices)


class Publisher(NamedTuple):
    networks: dict
    waterfall: list
    correlation: float = 0.0

    def accept_at_nodes(self, buyer, prices):
        """[node, price] given the common factor of the Gaussian copula, and the nodes' weights."""
        accept = self.networks[buyer].accept(np.asarray(prices))[None]
        if not self.correlation:
            return accept, np.ones(1)
        nodes, weights = np.polynomial.hermite_e.hermegauss(16)
        scores = ndtri(np.clip(accept, 0, 1)) + self.correlation**0.5 * nodes[:, None]
        return ndtr(scores / (1 - self.correlation) ** 0.5), weights / weights.sum()

    def chances(self, waterfall):
        """For each line, the chance that it is reached, and that it sells."""
        refused = dict.fromkeys(self.networks, 0.0)
        for line in waterfall:
            accept, weights = self.accept_at_nodes(line.buyer, [line.price])
            others = np.ones(len(weights))
            for buyer in sorted(set(refused) - {line.buyer}):
                others = others * (1 - refused[buyer])
            before, refused[line.buyer] = refused[line.buyer], np.maximum(refused[line.buyer], accept[:, 0])
            yield weights @ (others * (1 - before)), weights @ (others * (refused[line.buyer] - before))

    def reward(self, waterfall):
        chances = self.chances(waterfall)
        return float(sum(line.price * sells for line, (_, sells) in zip(waterfall, chances, strict=True)))

    def report(self, requests, rng):
        lines = []
        for line, (reached, sells) in zip(self.waterfall, self.chances(self.waterfall), strict=True):
            if requests:
                accepts = int(rng.binomial(requests, min(max(sells / max(reached, 1e-300), 0), 1)))
                lines.append(ObservedLine(line.buyer, line.price, requests, accepts))
                requests -= accepts
        return ObservedSlot(tuple(lines))


def lognormal(rng, size):
    return [(1.0, stats.lognorm(rng.uniform(0.3, 1.1), scale=size))]


def gamma(rng, size):
    shape = rng.uniform(1, 7)
    return [(1.0, stats.gamma(shape, scale=size / shape))]


def weibull(rng, size):
    return [(1.0, stats.weibull_min(rng.uniform(0.8, 3.5), scale=size))]


def beta(rng, size):
    return [(1.0, stats.beta(rng.uniform(1, 6), rng.uniform(1.5, 8), scale=2.5 * size))]


def log_logistic(rng, size):
    return [(1.0, stats.fisk(rng.uniform(2, 5), scale=size))]


def triangular(rng, size):
    return [(1.0, stats.triang(rng.uniform(0, 0.6), scale=2.5 * size))]


def two_lognormals(rng, size):
    high, apart = rng.uniform(0.1, 0.5), rng.uniform(2, 6)
    return [
        (1 - high, stats.lognorm(rng.uniform(0.15, 0.5), scale=0.6 * size)),
        (high, stats.lognorm(rng.uniform(0.15, 0.5), scale=0.6 * size * apart)),
    ]


def two_broad_lognormals(rng, size):
    high, apart = rng.uniform(0.15, 0.4), rng.uniform(2.5, 5)
    return [
        (1 - high, stats.lognorm(rng.uniform(0.4, 0.7), scale=0.6 * size)),
        (high, stats.lognorm(rng.uniform(0.3, 0.5), scale=0.6 * size * apart)),
    ]


def two_betas(rng, size):
    high = rng.uniform(0.15, 0.6)
    return [
        (1 - high, stats.beta(rng.uniform(2, 4), rng.uniform(8, 14), scale=2.5 * size)),
        (high, stats.beta(rng.uniform(8, 14), rng.uniform(2, 5), scale=2.5 * size)),
    ]


def two_gammas(rng, size):
    high, apart, shapes = rng.uniform(0.2, 0.6), rng.uniform(2, 4), rng.uniform((3, 8), (12, 40))
    return [
        (1 - high, stats.gamma(shapes[0], scale=0.6 * size / shapes[0])),
        (high, stats.gamma(shapes[1], scale=0.6 * size * apart / shapes[1])),
    ]


def two_narrow_normals(rng, size):
    high, means = rng.uniform(0.2, 0.5), size * rng.uniform((0.4, 1.3), (0.8, 2.5))
    humps = [stats.norm(mean, mean * rng.uniform(0.07, 0.18)) for mean in means]
    return [(1 - high, humps[0]), (high, humps[1])]


def at_quantiles(rng, network, scale, count):
    return network.quantile(rng.uniform(0.05, 0.97, count))


def at_high_quantiles(rng, network, scale, count):
    return network.quantile(1 - np.exp(rng.uniform(np.log(0.005), np.log(0.5), count)))


def at_log_random(rng, network, scale, count):
    return scale * np.exp(rng.uniform(np.log(0.25), np.log(5), count))


def at_random(rng, network, scale, count):
    return scale * rng.uniform(0.1, 2.5, count)


def on_round_numbers(rng, network, scale, count):
    return scale / 4 * rng.choice([0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20], count, replace=False)


def high_middle_low(rng, network, scale, count):
    return network.quantile(0.1 + 0.88 * (np.arange(count) + rng.random(count)) / count)


def near_the_median(rng, network, scale, count):
    return network.quantile(0.5) * np.exp(rng.normal(0, 0.5, count))


class Generator(NamedTuple):
    valuations: tuple
    floors: object
    bid_rates: tuple = (1.0, 1.0)
    spread: float = 0.4  # of the networks' sizes, in logs
    ordered: bool = True

    def publisher(self, rng, networks=5, floors=3, correlation=0.0):
        scale = 4 * 10.0 ** rng.integers(-3, 4)
        made = {
            f"net{at}": Network(
                self.valuations[rng.integers(len(self.valuations))](
                    rng, scale * rng.lognormal(0, self.spread)
                ),
                rng.uniform(*self.bid_rates),
            )
            for at in range(networks)
        }
        lines = [
            Line(name, price)
            for name, network in made.items()
            for price in sorted({float(f"{p:.3g}") for p in self.floors(rng, network, scale, floors)})[::-1]
        ]
        if self.ordered:
            lines.sort(key=lambda line: -line.price)
        else:  # networks take turns, each from its dearest line down
            lines.sort(key=lambda line: -line.price * rng.lognormal(0, 0.4))
            queues = {name: sorted(p.price for p in lines if p.buyer == name) for name in made}
            lines = [Line(line.buyer, queues[line.buyer].pop()) for line in lines]
        return Publisher(made, lines, correlation)


# The method's constants were chosen on these.
TUNING = {
    "lognormal and two lognormals, floors at quantiles": Generator((lognormal, two_lognormals), at_quantiles),
    "the same, bid rates of 0.2 to 0.9, random floors": Generator(
        (lognormal, two_lognormals), at_log_random, (0.2, 0.9)
    ),
    "beta and two betas, random floors": Generator((beta, two_betas), at_random, spread=0.1),
    "gamma and two gammas, round floors": Generator((gamma, two_gammas), on_round_numbers, (0.5, 1.0)),
    "two gammas, floors near the median": Generator((two_gammas,), near_the_median, (0.3, 1.0)),
    "four families, a high, a middle and a low floor": Generator(
        (lognormal, beta, two_lognormals, two_betas), high_middle_low, (0.3, 1.0), spread=0.6
    ),
    "lognormal and two broad lognormals, round floors": Generator(
        (lognormal, two_broad_lognormals), on_round_numbers, (0.2, 0.8)
    ),
}
HELD_OUT = {
    "Weibull and two betas, floors at quantiles": Generator((weibull, two_betas), at_quantiles, (0.3, 1.0)),
    "gamma and two lognormals, random floors": Generator((gamma, two_lognormals), at_random),
    "log-logistic and two gammas, round floors": Generator((log_logistic, two_gammas), on_round_numbers),
    "triangular and beta, floors near the median": Generator((triangular, beta), near_the_median),
    "bid rates of 0.03 to 0.3, random floors": Generator(
        (lognormal, weibull, two_gammas), at_log_random, (0.03, 0.3)
    ),
    "floors in the top half of valuations": Generator(
        (lognormal, gamma, two_lognormals), at_high_quantiles, (0.4, 1.0)
    ),
    "lines out of price order": Generator((weibull, two_lognormals), at_quantiles, (0.5, 1.0), ordered=False),
    "two narrow normals, floors at quantiles": Generator((two_narrow_normals,), at_quantiles),
}
