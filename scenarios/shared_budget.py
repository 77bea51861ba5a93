"""How a network's budget biases a split test, against the paired answer.

The network spends its whole budget at either price, so lowering the price gains nothing. In a split test the
cheaper arm takes budget from the dearer one, and looks like a clear winner.

Run it with `python scenarios/shared_budget.py`.
"""

from wfstream import compare

MARKET = {
    "requests": 30_000,
    "prices": [0.3, 0.5],
    "networks": {"atlas": {"valuation": {"kind": "uniform", "low": 0, "high": 1}, "budget": 0.1}},
}
LEARNERS = ["fixed:lines=atlas@0.5", "fixed:lines=atlas@0.3"]


def main() -> None:
    paired = compare(MARKET, LEARNERS, replicates=3)
    split = compare(MARKET, LEARNERS, split=[50, 50], requests=100_000)
    for label, result in (("Paired", paired), ("Split", split)):
        dear, cheap = result.learners
        print(
            f"{label:<7} dear {dear.mean_reward:.3f}, cheap {cheap.mean_reward:.3f}, lift {cheap.lift:+.0%}"
        )
    print(split.verdict)


if __name__ == "__main__":
    main()
