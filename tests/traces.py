"""Tables of recorded bids for tests, and what a waterfall earns from their rows."""

import csv
from typing import NamedTuple

import numpy as np

import wfstream as wf


class Auction(NamedTuple):
    slot: str
    country: str
    age: float
    prices: dict[str, float]


def random_auctions(count, networks="abc", seed=0, slots=("top", "side")):
    """Make requests whose networks' prices move together, and are higher in one country and one slot."""
    rng = np.random.default_rng(seed)
    auctions = []
    for _ in range(count):
        slot = slots[int(rng.random() < 0.3) % len(slots)]
        country = str(rng.choice(["DE", "US"]))
        common = rng.lognormal(0, 0.5) * (2 if country == "US" else 1) * (1.5 if slot == "side" else 1)
        prices = {
            name: round(min(common * rng.lognormal(0, 0.4), 8), 2)
            for at, name in enumerate(networks)
            if rng.random() < 0.7 or at == len(auctions) % len(networks)
        }
        auctions.append(Auction(slot, country, round(rng.normal(), 2), prices))
    return auctions


def write_bids(path, auctions):
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["request", "network", "price", "slot", "country", "age"])
        for number, auction in enumerate(auctions):
            for network, price in auction.prices.items():
                writer.writerow([f"r{number}", network, price, auction.slot, auction.country, auction.age])
    return path


def fitted(folder, auctions):
    """Fit and save a trace with both features, and return the scenario's file."""
    table = write_bids(folder / "bids.csv", auctions)
    result = wf.fit_scenario(table, model="trace", features="country", numeric_features="age")
    wf.save_scenario(result.scenario, folder / "real.toml")
    return folder / "real.toml"


def plain_reward(auction, waterfall):
    """Return the price of the first line that its network would pay."""
    return next((line.price for line in waterfall if auction.prices.get(line.buyer, 0) >= line.price), 0)
