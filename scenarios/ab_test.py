"""Compare a learner of your own with ours: first on the same demand, then as a publisher's split test.

Run it with `python scenarios/ab_test.py`.
"""

import numpy as np

from wfstream import Learner, Line, Request, compare


class Ladder(Learner):
    """Calls the buyers in turn, each at a lower price than the one before. It learns nothing."""

    def propose(self, request: Request) -> list[Line]:
        buyers = self.setting.buyers
        first_price = 0.7 * self.setting.prices[-1]
        return [Line(buyer, first_price * (1 - index / len(buyers))) for index, buyer in enumerate(buyers)]


def main() -> None:
    # Every learner meets all of the traffic, with the same valuations.
    paired = compare("synthetic", [Ladder, "ucb-greedy", "klucb-best"], replicates=5, requests=20_000)
    for learner in paired.learners:
        curves = learner.curves
        early = np.interp(2_000, curves.requests, curves.mean_reward.mean)
        print(
            f"{learner.label:<12} mean reward {early:.4f} after 2,000 requests and {learner.mean_reward:.4f} "
            f"at the end, regret {learner.regret:.0f}, lift {learner.lift:+.2%}"
        )
    print(paired.verdict)

    # Today's waterfall keeps 80% of the traffic, and the learner has to prove itself on the rest.
    today = "fixed:lines=high@0.4/low1@0.2"
    print(compare("synthetic", [today, "ucb-greedy"], split=[80, 20]).verdict)


if __name__ == "__main__":
    main()
