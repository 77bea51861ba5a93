"""Simulated publishers with known demand, and the reports that they would export."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from wfstream.data.reports.observed import ObservedLine, ObservedSlot
from wfstream.waterfall import Line

# Payment rules. Each gives what a network with some share pays for a price, at each of its valuations.


def bid_share(share, price, valuations):
    return np.maximum(price, share * valuations)


def part_of_surplus(share, price, valuations):
    return price + share * (valuations - price)


def mark_up(share, price, valuations):
    return (1 + share) * price + 0 * valuations


def geometric_mean(share, price, valuations):
    return price ** (1 - share) * valuations**share


def capped_surplus(share, price, valuations):
    return np.minimum(valuations, (1 + share) * price)


def price_ladder(share, price, valuations):
    """Pay the price times the highest power of 1.5 that stays within a part of the surplus."""
    steps = np.log(np.maximum(part_of_surplus(share, price, valuations) / price, 1)) // np.log(1.5)
    return price * 1.5**steps


RULES = (bid_share, part_of_surplus, mark_up)  # advice fits these
UNFITTED_RULES = (geometric_mean, capped_surplus, price_ladder)


class SimulatedNetwork(NamedTuple):
    """A `SimulatedNetwork` bids on a share of requests, with valuations from a mixture of humps."""

    humps: list  # of (weight, SciPy distribution)
    bid_rate: float = 1.0
    rule: object = bid_share
    share: float = 0.0
    level: float = 1.0  # multiplies every valuation

    def accept(self, prices):
        """Return the chance of a valuation of at least each price."""
        prices = np.divide(prices, self.level)
        return self.bid_rate * sum(weight * hump.sf(prices) for weight, hump in self.humps)

    def quantile(self, shares):
        """Return quantiles of the valuations of the requests on which it bids."""
        ends = [hump.ppf([1e-4, 1 - 1e-5]) for _, hump in self.humps]
        prices = np.geomspace(max(np.min(ends), 1e-6 * np.max(ends)), np.max(ends), 2000) * self.level
        return np.interp(shares, 1 - self.accept(prices) / self.bid_rate, prices)


class SimulatedPublisher(NamedTuple):
    """A `SimulatedPublisher` has one slot, with its true demand and today's waterfall."""

    networks: dict
    waterfall: list
    correlation: float = 0.0

    def accept_at_nodes(self, buyer, prices):
        """Return acceptance at each node of the copula's common factor, [node, price], and their weights."""
        accept = self.networks[buyer].accept(np.asarray(prices))[None]
        if not self.correlation:
            return accept, np.ones(1)
        nodes, weights = np.polynomial.hermite_e.hermegauss(16)
        scores = ndtri(np.clip(accept, 0, 1)) + self.correlation**0.5 * nodes[:, None]
        return ndtr(scores / (1 - self.correlation) ** 0.5), weights / weights.sum()

    def payment(self, line, ceiling, weights):
        """Return the mean and the variance of what a line pays, for valuations up to `ceiling`.

        `weights` are in proportion to the chance of each node and of getting past the other networks there.
        """
        network = self.networks[line.buyer]
        if not network.share or ceiling <= line.price:
            return line.price, 0.0
        edges = np.geomspace(line.price, min(ceiling, 1000 * line.price), 100 if ceiling < np.inf else 400)
        masses = np.maximum(-np.diff(weights @ self.accept_at_nodes(line.buyer, edges)[0]), 1e-300)
        paid = network.rule(network.share, line.price, (edges[1:] + edges[:-1]) / 2)
        mean = np.average(paid, weights=masses)
        return mean, np.average((paid - mean) ** 2, weights=masses)

    def sales(self, waterfall):
        """Yield each line's chances of being reached and of selling, and its payment's mean and variance."""
        taken = dict.fromkeys(self.networks, 0.0)  # the chance that a buyer accepts one of its lines so far
        refused = dict.fromkeys(self.networks, np.inf)  # its lowest price so far
        for line in waterfall:
            accept, others = self.accept_at_nodes(line.buyer, [line.price])
            for buyer in sorted(set(taken) - {line.buyer}):
                others = others * (1 - taken[buyer])
            before = taken[line.buyer]
            taken[line.buyer] = np.maximum(before, accept[:, 0])
            mean, variance = self.payment(line, refused[line.buyer], others)
            refused[line.buyer] = min(refused[line.buyer], line.price)
            yield (others * (1 - before)).sum(), others @ (taken[line.buyer] - before), mean, variance

    def reward(self, waterfall):
        """Return the true expected reward per request."""
        return float(sum(sells * paid for _, sells, paid, _ in self.sales(waterfall)))

    def report(self, requests, rng, *, revenue=False):
        """Draw what today's waterfall would report, in CPM. A line that no request reaches has no row."""
        lines = []
        sales = self.sales(self.waterfall)
        for line, (reached, sells, paid, variance) in zip(self.waterfall, sales, strict=True):
            if requests:
                accepts = int(rng.binomial(requests, min(max(sells / max(reached, 1e-300), 0), 1)))
                money = None
                if revenue:
                    total = rng.normal(accepts * paid, (accepts * variance) ** 0.5)
                    money = max(total, accepts * line.price) / 1000
                lines.append(ObservedLine(line.buyer, line.price, requests, accepts, revenue=money))
                requests -= accepts
        return ObservedSlot(tuple(lines))

    def paying_more(self, rng, among=RULES):
        """Give the networks payment rules and shares from 0 to 1, and a correlation from 0 to 0.6.

        A third of publishers have one share for all networks, a third similar ones, and a third unrelated
        ones. In a quarter, each network has a rule of its own.
        """
        count = len(self.networks)
        rules = rng.integers(len(among), size=count)
        if rng.random() < 0.75:
            rules[:] = rules[0]
        common = np.full(count, rng.random())
        similar = np.clip(common + rng.uniform(-0.2, 0.2, count), 0, 1)
        shares = (common, similar, rng.random(count))[rng.integers(3)]
        networks = {
            name: network._replace(rule=among[rule], share=share)
            for (name, network), rule, share in zip(self.networks.items(), rules, shares, strict=True)
        }
        return self._replace(networks=networks, correlation=rng.uniform(0, 0.6))

    def at_level(self, level):
        """Multiply every valuation by `level`, as a season does."""
        return self._replace(
            networks={name: net._replace(level=level) for name, net in self.networks.items()}
        )


# Families of valuations. Each draws the humps of one network, whose valuations are around `size`.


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
    dear_share = rng.uniform(0.1, 0.5)
    apart = rng.uniform(2, 6)
    return [
        (1 - dear_share, stats.lognorm(rng.uniform(0.15, 0.5), scale=0.6 * size)),
        (dear_share, stats.lognorm(rng.uniform(0.15, 0.5), scale=0.6 * size * apart)),
    ]


def two_broad_lognormals(rng, size):
    dear_share = rng.uniform(0.15, 0.4)
    apart = rng.uniform(2.5, 5)
    return [
        (1 - dear_share, stats.lognorm(rng.uniform(0.4, 0.7), scale=0.6 * size)),
        (dear_share, stats.lognorm(rng.uniform(0.3, 0.5), scale=0.6 * size * apart)),
    ]


def two_betas(rng, size):
    dear_share = rng.uniform(0.15, 0.6)
    return [
        (1 - dear_share, stats.beta(rng.uniform(2, 4), rng.uniform(8, 14), scale=2.5 * size)),
        (dear_share, stats.beta(rng.uniform(8, 14), rng.uniform(2, 5), scale=2.5 * size)),
    ]


def two_gammas(rng, size):
    dear_share = rng.uniform(0.2, 0.6)
    apart = rng.uniform(2, 4)
    cheap_shape, dear_shape = rng.uniform((3, 8), (12, 40))
    return [
        (1 - dear_share, stats.gamma(cheap_shape, scale=0.6 * size / cheap_shape)),
        (dear_share, stats.gamma(dear_shape, scale=0.6 * size * apart / dear_shape)),
    ]


def two_narrow_normals(rng, size):
    dear_share = rng.uniform(0.2, 0.5)
    means = size * rng.uniform((0.4, 1.3), (0.8, 2.5))
    cheap, dear = [stats.norm(mean, mean * rng.uniform(0.07, 0.18)) for mean in means]
    return [(1 - dear_share, cheap), (dear_share, dear)]


# Habits of setting floors. Each draws `count` floors for a network, in a market priced around `scale`.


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


class PublisherFamily(NamedTuple):
    """A `PublisherFamily` draws random publishers that have the same kinds of demand and floors."""

    valuations: tuple  # the families from which each network takes one
    floors: object  # a habit of setting floors
    bid_rates: tuple = (1.0, 1.0)  # the lowest and the highest
    spread: float = 0.4  # of the networks' sizes, in logs
    ordered: bool = True  # whether lines are called by falling price

    def publisher(self, rng, networks=5, floors=3, correlation=0.0):
        """Draw a publisher with so many networks, and at most so many floors for each."""
        scale = 4 * 10.0 ** rng.integers(-3, 4)
        made = {}
        for number in range(networks):
            draw_humps = self.valuations[rng.integers(len(self.valuations))]
            humps = draw_humps(rng, scale * rng.lognormal(0, self.spread))
            made[f"net{number}"] = SimulatedNetwork(humps, bid_rate=rng.uniform(*self.bid_rates))
        lines = []
        for name, network in made.items():
            prices = {float(f"{price:.3g}") for price in self.floors(rng, network, scale, floors)}
            lines += [Line(name, price) for price in sorted(prices, reverse=True)]
        if self.ordered:
            lines.sort(key=lambda line: -line.price)
        else:  # networks take turns, each from its dearest line down
            lines.sort(key=lambda line: -line.price * rng.lognormal(0, 0.4))
            queues = {name: sorted(line.price for line in lines if line.buyer == name) for name in made}
            lines = [Line(line.buyer, queues[line.buyer].pop()) for line in lines]
        return SimulatedPublisher(made, lines, correlation)


# The method's constants were chosen on these.
TUNING = {
    "lognormal and two lognormals, floors at quantiles": PublisherFamily(
        (lognormal, two_lognormals), at_quantiles
    ),
    "the same, bid rates of 0.2 to 0.9, random floors": PublisherFamily(
        (lognormal, two_lognormals), at_log_random, (0.2, 0.9)
    ),
    "beta and two betas, random floors": PublisherFamily((beta, two_betas), at_random, spread=0.1),
    "gamma and two gammas, round floors": PublisherFamily((gamma, two_gammas), on_round_numbers, (0.5, 1.0)),
    "two gammas, floors near the median": PublisherFamily((two_gammas,), near_the_median, (0.3, 1.0)),
    "four families, a high, a middle and a low floor": PublisherFamily(
        (lognormal, beta, two_lognormals, two_betas), high_middle_low, (0.3, 1.0), spread=0.6
    ),
    "lognormal and two broad lognormals, round floors": PublisherFamily(
        (lognormal, two_broad_lognormals), on_round_numbers, (0.2, 0.8)
    ),
}
# These were not used to choose anything.
HELD_OUT = {
    "Weibull and two betas, floors at quantiles": PublisherFamily(
        (weibull, two_betas), at_quantiles, (0.3, 1.0)
    ),
    "gamma and two lognormals, random floors": PublisherFamily((gamma, two_lognormals), at_random),
    "log-logistic and two gammas, round floors": PublisherFamily(
        (log_logistic, two_gammas), on_round_numbers
    ),
    "triangular and beta, floors near the median": PublisherFamily((triangular, beta), near_the_median),
    "bid rates of 0.03 to 0.3, random floors": PublisherFamily(
        (lognormal, weibull, two_gammas), at_log_random, (0.03, 0.3)
    ),
    "floors in the top half of valuations": PublisherFamily(
        (lognormal, gamma, two_lognormals), at_high_quantiles, (0.4, 1.0)
    ),
    "lines out of price order": PublisherFamily(
        (weibull, two_lognormals), at_quantiles, (0.5, 1.0), ordered=False
    ),
    "two narrow normals, floors at quantiles": PublisherFamily((two_narrow_normals,), at_quantiles),
}
