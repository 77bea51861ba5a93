"""A learner of your own, checked and then compared with the paper's.

The commands take it too: wfstream run synthetic --learner own_learner.py:Mine
"""

import numpy as np

from wfstream import Accept, Learner, Line, Reject, check_learner, compare


class Mine(Learner):
    """Draws a plausible demand from its counts, and asks each buyer for the price that would earn most."""

    def __init__(self, setting, rng):
        super().__init__(setting, rng)
        self.counts = np.ones((2, len(setting.buyers), len(setting.prices)))  # accepts, then rejects

    def propose(self, request):
        buyers, prices = self.setting.buyers, self.setting.prices
        levels = (self.rng.beta(*self.counts) * prices).argmax(axis=1)
        lines = [Line(buyer, prices[level]) for buyer, level in zip(buyers, levels, strict=True)]
        return sorted(lines, key=lambda line: -line.price)[: self.setting.limits.max_lines]

    def observe(self, event):
        if isinstance(event, Accept | Reject):
            buyer, level = self.setting.buyers.index(event.buyer), self.setting.prices.index(event.price)
            self.counts[int(isinstance(event, Reject)), buyer, level] += 1


if __name__ == "__main__":
    check_learner(Mine)
    result = compare("synthetic", ["ucb-greedy", Mine], requests=5_000, replicates=5)
    for each in result.learners:
        print(f"{each.label:<16} mean reward {each.mean_reward:.4f}, regret {each.regret:,.0f}")
    print(result.verdict)
