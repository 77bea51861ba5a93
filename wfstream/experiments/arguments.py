"""Checks the arguments that `compare` and `sweep` share."""

import math
import numbers
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from wfstream import caps
from wfstream.errors import InputError, quoted
from wfstream.learners.registry import LearnerSource
from wfstream.wording import option

Learners = Sequence[LearnerSource] | Mapping[str, LearnerSource]  # a dictionary's keys are labels

_DEFAULT_REPLICATES = 10


class Procedure(NamedTuple):
    """A `Procedure` says how often and where a comparison's learners run."""

    replicates: int
    shares: list[float] | None  # each learner's fraction of the traffic, or None for paired replicates
    jobs: int | None
    scheduler: str | None


def check_procedure(
    learners: Learners,
    replicates: int | None,
    split: Sequence[float] | None,
    jobs: int | None,
    scheduler: str | None,
    points: int = 1,
) -> Procedure:
    """Check the caller's arguments for as many comparisons as `points`, and fill in the defaults."""
    count = len(labelled(learners)[0])
    if replicates is None:
        replicates = _DEFAULT_REPLICATES if split is None else 1
    place = option("replicates", "--replicates")
    _check_count(replicates, place)
    if points * count * replicates > caps.RUNS:
        factors = "learners times replicates" if points == 1 else "points times learners times replicates"
        cause = f"{factors} is over the limit of {caps.RUNS:,}"
        raise InputError(cause, "Use fewer, with more requests in each.", place=place)
    _check_executor(jobs, scheduler)
    return Procedure(replicates, None if split is None else _shares(split, count), jobs, scheduler)


def labelled(learners: Learners) -> tuple[list[LearnerSource], list[str] | None]:
    """Separate the learners from their labels, which a list does not have."""
    if isinstance(learners, str) or not isinstance(learners, Sequence | Mapping) or not learners:
        cause = f"{quoted(learners)} is not a list of learners"
        remedy = "Give a list of names or classes, the baseline first, or a dictionary of label to learner."
        raise InputError(cause, remedy, place=option("learners", "--learner"))
    if not isinstance(learners, Mapping):
        return list(learners), None
    for label in learners:
        if not isinstance(label, str) or not label.strip() or not _is_one_line(label):
            remedy = "Give a short text on one line."
            raise InputError(f"{quoted(label)} is not a label", remedy, place=option("learners", "--label"))
    return list(learners.values()), [str(label) for label in learners]


def _is_one_line(text: str) -> bool:
    """Refuse control characters, and the surrogates that no file could hold."""
    return not any(unicodedata.category(character) in ("Cc", "Cs") for character in text)


def _check_executor(jobs: int | None, scheduler: str | None) -> None:
    jobs_option = option("jobs", "--jobs")
    scheduler_option = option("scheduler", "--scheduler")
    if jobs is not None:
        _check_count(jobs, jobs_option)
    if scheduler is None:
        return
    if jobs is not None:
        raise InputError(f"{jobs_option} and {scheduler_option} contradict each other", "Give one of them.")
    if not isinstance(scheduler, str) or not scheduler.strip():
        remedy = "Give the one that `dask scheduler` prints."
        raise InputError(f"{quoted(scheduler)} is not an address", remedy, place=scheduler_option)


def _check_count(count: object, place: str) -> None:
    if not isinstance(count, numbers.Integral) or int(count) < 1:
        raise InputError(f"{quoted(count)} is not a count", "Give a whole number of 1 or more.", place=place)


def _shares(split: Sequence[float], learners: int) -> list[float]:
    """Check the proportions of a split test, and scale them to add up to 1."""
    place = option("split", "--split")
    remedy = f"Give a number above 0 for each learner, as in {option('[50, 50]', '50,50')}."
    is_list = isinstance(split, Collection) and not isinstance(split, str)
    if not is_list or not all(isinstance(each, numbers.Real) and each > 0 for each in split):
        raise InputError(f"{quoted(split)} are not all shares", remedy, place=place)
    if len(split) != learners:
        raise InputError(f"there are {len(split)} shares for {learners} learners", remedy, place=place)
    total = sum(split)
    if math.isinf(total):
        raise InputError("the shares are too large", remedy, place=place)
    return [float(each / total) for each in split]
