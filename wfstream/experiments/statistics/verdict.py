"""Who is ahead, allowing for every pair that could have been compared, and how to say so."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Ints
from wfstream.experiments.statistics.intervals import ALPHA, Contrast, Evidence


class Verdict(NamedTuple):
    text: str
    winner: int | None = None
    clear_after: int | None = None


def judge(evidence: Evidence, labels: Sequence[str], streams: Sequence[Evidence], marks: Ints) -> Verdict:
    """`streams` has each stream of a split test by itself, and is empty for paired replicates."""
    if len(labels) == 1:
        return Verdict(f"{labels[0]} is the only learner, so there is nothing to compare it with.")
    rewards = [evidence.reward(at) for at in range(len(labels))]
    if idle := [label for label, band in zip(labels, rewards, strict=True) if np.isnan(band.mean[-1])]:
        return Verdict(f"Too close to call: {_listed(idle)} got no traffic. Use more requests.")
    leader, *others = sorted(range(len(labels)), key=lambda at: -rewards[at].mean[-1])
    leads = dict(zip(others, _leads(evidence, leader, others), strict=True))
    if np.isnan(rewards[leader].low[-1]):
        return Verdict("Too close to call: one replicate cannot tell a lead from luck. Use more replicates.")
    close = [at for at in others if not leads[at].is_ahead()[-1]]
    if not close:
        text = f"{labels[leader]} is ahead of {labels[others[0]]} {_margin(evidence, leader, others[0])}"
        text += f", and ahead of {_listed([labels[at] for at in others[1:]])}." if others[1:] else "."
        if not streams:
            return Verdict(text, leader)
        timing, clear_after = _timing([_clear_after(each, leader, others, marks) for each in streams])
        return Verdict(f"{text} {timing}", leader, clear_after)
    names = _listed([labels[at] for at in sorted([leader, *close])])
    if all(leads[at].difference[-1] == leads[at].variance[-1] == 0 for at in close):
        text = f"Too close to call: {names} earned exactly the same."
    else:
        text = f"Too close to call between {names}. More {'requests' if streams else 'replicates'} may tell."
    if behind := [labels[at] for at in others if at not in close]:
        text += f" {_listed(behind)} {'are' if behind[1:] else 'is'} clearly behind."
    return Verdict(text)


def percent(lift: float, sign: str = "") -> str:
    """With two decimals, or as many as show that a small lift is not 0."""
    decimals = min(max(2, -1 - math.floor(math.log10(abs(lift)))), 8) if lift else 2
    return f"{lift:{sign},.{decimals}%}"


def _leads(evidence: Evidence, leader: int, others: Sequence[int]) -> list[Contrast]:
    # The leader is picked after the fact, so Bonferroni's correction counts all pairs, not only its own.
    alpha = ALPHA / math.comb(len(others) + 1, 2)
    return [evidence.contrast(leader, other, alpha) for other in others]


def _margin(evidence: Evidence, leader: int, second: int) -> str:
    contrast = evidence.contrast(leader, second)
    lift, low, high = (float(part[-1]) for part in contrast.lift())
    if math.isnan(low):
        return f"by {contrast.difference[-1]:.4g} in mean reward"
    return f"by {percent(lift)} (95% interval {percent(low)} to {percent(high)})"


def _clear_after(stream: Evidence, leader: int, others: Sequence[int], marks: Ints) -> float:
    ahead = np.all([lead.is_ahead() for lead in _leads(stream, leader, others)], axis=0)
    ever_after = np.logical_and.accumulate(ahead[::-1])[::-1]
    return float(marks[ever_after][0]) if ahead[-1] else math.inf


def _timing(times: Sequence[float]) -> tuple[str, int | None]:
    median, clear = sorted(times)[(len(times) - 1) // 2], sum(map(math.isfinite, times))
    if len(times) == 1:
        return f"That was clear after {median:,.0f} requests.", int(median)
    text = f"Taken alone, {clear} of the {len(times)} streams showed that"
    if math.isinf(median):
        return f"{text}.", None
    return f"{text}, and half had done so after {median:,.0f} requests.", int(median)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
