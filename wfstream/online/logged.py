"""Works out which waterfalls a publisher plays today, from the runs of lines with which its requests began.

Most requests sell before their last line, so the beginnings form a tree whose leaves are the waterfalls.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from wfstream.waterfall import Waterfall

HALF_LIFE = 100  # of a request's say in what is played today, in later requests of its slot
_DROPPED = 16  # half-lives by which a line may lag behind the one before it, until it counts as dropped
_LEAST_SHARE = 0.01
_MOST_WATERFALLS = 20


def logged_waterfalls(beginnings: Mapping[Waterfall, float]) -> dict[Waterfall, float]:
    """Return the waterfalls in use with their shares of the requests, commonest first.

    `beginnings` is as in `Counts`.
    """
    continuations = defaultdict(list)
    for lines, log_weight in beginnings.items():
        if lines and log_weight > beginnings.get(lines[:-1], 0) - _DROPPED:
            continuations[lines[:-1]].append(lines)

    shares: dict[Waterfall, float] = {}
    branches: list[tuple[Waterfall, float]] = [((), 1.0)]
    while branches:
        lines, share = branches.pop()
        if longer := continuations.get(lines):
            log_weights = np.array([beginnings[each] for each in longer])
            weights = np.exp2(log_weights - log_weights.max())
            branches += zip(longer, (share * weights / weights.sum()).tolist(), strict=True)
        else:
            shares[lines] = share

    commonest = sorted(shares, key=lambda lines: -shares[lines])[:_MOST_WATERFALLS]
    kept = [lines for lines in commonest if shares[lines] >= _LEAST_SHARE * shares[commonest[0]]]
    total = sum(shares[lines] for lines in kept)
    return {lines: shares[lines] / total for lines in kept}
