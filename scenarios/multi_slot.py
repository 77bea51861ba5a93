"""One model for each ad slot, or one for all? Compares them on the busiest iPinYou slots."""

import argparse

import wfstream as wf

LEARNERS = [
    "ucb-greedy",  # a model for each slot
    "joint-ucb-greedy",  # one model for all
    "thompson",  # learns how much the slots have in common
]

scenario = wf.load_scenario("multi-slot")
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("slots", nargs="*", type=int, default=[5, 20], help="how many to take (default: 5 20)")
parser.add_argument("--requests", type=int, default=scenario.requests)
options = parser.parse_args()
if min(*options.slots, options.requests) < 1 or max(options.slots) > len(scenario.slots):
    parser.error(f"take from 1 to {len(scenario.slots)} slots, and at least 1 request")

for count in options.slots:
    # The scenario lists its slots busiest first, and None removes one.
    busiest = scenario.replace(slots=dict.fromkeys(scenario.slot_names[count:]))
    result = wf.compare(busiest, LEARNERS, requests=options.requests, replicates=3)
    print(f"Slots: {count}. Mean reward over {result.requests:,} requests:")
    for learner in result.learners:
        print(f"  {learner.label:<18}{learner.mean_reward:.4f}")
    print(f"  {'optimum':<18}{result.optimal_reward:.4f}")
    print(result.verdict, end="\n\n")
