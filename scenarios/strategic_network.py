"""A network that learns to refuse a dear line and wait for its cheaper one, and what several lines then earn.

Run it with `python scenarios/strategic_network.py`.
"""

from collections import Counter

from wfstream import Network, check_network, compare

MARKET = {
    "requests": 10_000,
    "prices": [0.25, 0.5, 0.75],
    "publisher": {"max_lines_per_buyer": 3},
    "networks": {"atlas": {"valuation": {"kind": "uniform", "low": 0, "high": 1}}},
}
ONE_LINE = "fixed:lines=atlas@0.5"
THREE_LINES = "fixed:lines=atlas@0.75/atlas@0.5/atlas@0.25"


class Waiting(Network):
    """Counts how often a cheaper offer follows a refusal, and refuses whenever waiting for it pays better."""

    def __init__(self, name, rng):
        self.refusals = Counter()  # by price
        self.second_chances = Counter()  # by the price that was refused
        self.next_price = {}
        self.last_refusal = (None, None)  # the request and the price

    def answer(self, request, price, valuation):
        refused_request, refused_price = self.last_refusal
        if refused_request == request.request:
            self.second_chances[refused_price] += 1
            self.next_price[refused_price] = price
        chance = self.second_chances[price] / (self.refusals[price] + 1)
        gain_by_waiting = chance * max(valuation - self.next_price.get(price, price), 0)
        if valuation - price >= gain_by_waiting:
            return price
        self.refusals[price] += 1
        self.last_refusal = (request.request, price)
        return None


def main() -> None:
    check_network(Waiting)
    for label, networks in (("Takes the first price", None), ("Learns to wait", {"atlas": Waiting})):
        one, three = compare(MARKET, [ONE_LINE, THREE_LINES], replicates=3, networks=networks).learners
        print(
            f"{label:<22} one line {one.mean_reward:.3f}, three lines {three.mean_reward:.3f}, "
            f"gain {three.lift:+.0%}"
        )


if __name__ == "__main__":
    main()
