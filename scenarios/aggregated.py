"""What aggregation costs a publisher: the same nine networks, called one by one or through aggregators.

An aggregator takes one price for all its members, so the publisher cannot ask more of those that pay more.
"""

import wfstream as wf

two_aggregators = wf.load_scenario("aggregated")
direct = two_aggregators.replace(aggregators=None)
fees = {name: {"fee": 0.1} for name in two_aggregators.aggregators}
markets = {
    "nine networks": direct,
    "two aggregators": two_aggregators,
    "two, with a 10% fee": two_aggregators.replace(aggregators=fees),
    "one aggregator": direct.replace(aggregators={"all": {"members": list(direct.networks)}}),
}

print(f"{'Buyers':<22}{'Optimum':>9}{'Cost':>8}{'ucb-greedy':>12}   Best prices")
direct_optimum = wf.optimize(direct).expected_reward
for name, market in markets.items():
    [best] = wf.optimize(market).slots.values()
    cost = 1 - best.expected_reward / direct_optimum
    learned = wf.run(market, "ucb-greedy", engine="compiled").mean_reward
    prices = " ".join(f"{line.price:g}" for line in best.waterfall)
    print(f"{name:<22}{best.expected_reward:>9.4f}{cost:>8.1%}{learned:>12.4f}   {prices}")
print(f"\nRewards are per request. The learner's is its mean over {direct.requests:,} requests.")
