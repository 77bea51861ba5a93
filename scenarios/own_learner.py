"""A learner of your own, checked and then compared with the paper's.

The commands take it too: wfstream run synthetic --learner own_learner.py:Mine
"""

import numpy as np

from wfstream import Accept, Learner, Line, Reject, check_learner, compare


class Mine(Learner):
    """Draws a plausible demand from its counts, and asks each buyer for the price that would earn most."""

    def __init__(self, setting, rng):
        super().__init__(setting, rng)
        # A uniform prior: one accept and one reject, for each buyer at each price.
        self.accepts = np.ones((len(setting.buyers), len(setting.prices)))
        self.rejects = np.ones_like(self.accepts)

    def propose(self, request):
        prices = self.setting.prices
        chances = self.rng.beta(self.accepts, self.rejects)
        levels = (chances * prices).argmax(axis=1)
        lines = [Line(buyer, prices[level]) for buyer, level in zip(self.setting.buyers, levels, strict=True)]
        lines.sort(key=lambda line: -line.price)
        return lines[: self.setting.limits.max_lines]

    def observe(self, event):
        if isinstance(event, Accept | Reject):
            buyer = self.setting.buyers.index(event.buyer)
            level = self.setting.prices.index(event.price)
            counts = self.accepts if isinstance(event, Accept) else self.rejects
            counts[buyer, level] += 1


if __name__ == "__main__":
    check_learner(Mine)
    result = compare("synthetic", ["ucb-greedy", Mine], requests=5_000, replicates=5)
    for learner in result.learners:
        print(f"{learner.label:<16} mean reward {learner.mean_reward:.4f}, regret {learner.regret:,.0f}")
    print(result.verdict)
