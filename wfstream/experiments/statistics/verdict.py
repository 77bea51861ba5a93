"""Decides who is ahead, allowing for every pair that could have been compared, and says so in words."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wfstream.arrays import Ints
from wfstream.experiments.statistics.intervals import ALPHA, Contrast, Estimator


class Verdict(NamedTuple):
    """A `Verdict` holds the sentences that end a comparison, and the facts in them."""

    text: str
    winner: int | None = None  # the position of the learner that is clearly ahead of every other
    clear_after: int | None = None  # in a split test, the requests after which that was so and stayed so


def decide_verdict(
    estimator: Estimator, labels: Sequence[str], streams: Sequence[Estimator], checkpoints: Ints
) -> Verdict:
    """Test the learner with the highest mean reward against each of the others.

    Args:
        estimator: The estimates from all replicates together.
        labels: What to call each learner.
        streams: The estimates from each stream of a split test alone. Paired replicates have none.
        checkpoints: The numbers of requests at which the estimates were made.
    """
    if len(labels) == 1:
        return Verdict(f"{labels[0]} is the only learner, so there is nothing to compare it with.")
    rewards = [estimator.reward(learner) for learner in range(len(labels))]
    idle = [label for label, reward in zip(labels, rewards, strict=True) if np.isnan(reward.mean[-1])]
    if idle:
        return Verdict(f"Too close to call: {_join_names(idle)} got no traffic. Use more requests.")
    leader, *others = sorted(range(len(labels)), key=lambda learner: -rewards[learner].mean[-1])
    if np.isnan(rewards[leader].low[-1]):
        return Verdict("Too close to call: one replicate cannot tell a lead from luck. Use more replicates.")
    leads = _leads(estimator, leader, others)
    if not all(lead.is_ahead()[-1] for lead in leads.values()):
        return Verdict(_describe_tie(labels, leader, leads, is_split=bool(streams)))
    text = _describe_win(estimator, labels, leader, others)
    if not streams:
        return Verdict(text, leader)
    times = [_clear_after(stream, leader, others, checkpoints) for stream in streams]
    timing, clear_after = _describe_timing(times)
    return Verdict(f"{text} {timing}", leader, clear_after)


def percent(lift: float, sign: str = "") -> str:
    """Write a lift as a percentage, with two decimals or as many as show that it is not 0.

    `sign` is that of a format specification, so "+" marks gains too.
    """
    decimals = 2
    if lift:
        needed = -1 - math.floor(math.log10(abs(lift)))
        decimals = min(max(decimals, needed), 8)
    return f"{lift:{sign},.{decimals}%}"


def _leads(estimator: Estimator, leader: int, others: Sequence[int]) -> dict[int, Contrast]:
    """Estimate the leader's lead over each other learner, with Bonferroni's correction."""
    # The leader is picked after the fact, so the correction counts all pairs, not only its own.
    alpha = ALPHA / math.comb(len(others) + 1, 2)
    return {other: estimator.contrast(leader, other, alpha) for other in others}


def _clear_after(stream: Estimator, leader: int, others: Sequence[int], checkpoints: Ints) -> float:
    """Find the first checkpoint from which the leader stayed clearly ahead, or infinity if there is none."""
    ahead = np.all([lead.is_ahead() for lead in _leads(stream, leader, others).values()], axis=0)
    if not ahead[-1]:
        return math.inf
    stays_ahead = np.logical_and.accumulate(ahead[::-1])[::-1]
    return float(checkpoints[stays_ahead][0])


def _describe_win(estimator: Estimator, labels: Sequence[str], leader: int, others: Sequence[int]) -> str:
    second, *rest = others
    contrast = estimator.contrast(leader, second)
    lift = contrast.lift()
    if np.isnan(lift.low[-1]):  # the second may have earned nothing
        margin = f"{contrast.difference[-1]:.4g} in mean reward"
    else:
        margin = (
            f"{percent(lift.mean[-1])} (95% interval {percent(lift.low[-1])} to {percent(lift.high[-1])})"
        )
    text = f"{labels[leader]} is ahead of {labels[second]} by {margin}"
    if rest:
        text += f", and ahead of {_join_names([labels[learner] for learner in rest])}"
    return f"{text}."


def _describe_tie(
    labels: Sequence[str], leader: int, leads: Mapping[int, Contrast], *, is_split: bool
) -> str:
    close = [learner for learner, lead in leads.items() if not lead.is_ahead()[-1]]
    names = _join_names([labels[learner] for learner in sorted([leader, *close])])
    if all(leads[learner].difference[-1] == leads[learner].variance[-1] == 0 for learner in close):
        text = f"Too close to call: {names} earned exactly the same."
    else:
        text = f"Too close to call between {names}. More {'requests' if is_split else 'replicates'} may tell."
    behind = [labels[learner] for learner in leads if learner not in close]
    if behind:
        text += f" {_join_names(behind)} {'is' if len(behind) == 1 else 'are'} clearly behind."
    return text


def _describe_timing(times: Sequence[float]) -> tuple[str, int | None]:
    """Say how soon the streams showed the winner, and return the median time too if it is finite."""
    median = sorted(times)[(len(times) - 1) // 2]
    if len(times) == 1:
        return f"That was clear after {median:,.0f} requests.", int(median)
    decided = sum(math.isfinite(time) for time in times)
    text = f"Taken alone, {decided} of the {len(times)} streams showed that"
    if math.isinf(median):
        return f"{text}.", None
    return f"{text}, and half had done so after {median:,.0f} requests.", int(median)


def _join_names(names: Sequence[str]) -> str:
    """Write names as "a, b and c"."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last
