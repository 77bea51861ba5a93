"""The arrays that the learner works in, and the kernels that are linked to them."""

from typing import Any, NamedTuple

from wfstream.arrays import Floats, Ints, Records
from wfstream.learners.thompson.curves import Curves
from wfstream.learners.thompson.features import Features
from wfstream.learners.thompson.grid import Grid
from wfstream.learners.thompson.recent import RecentPlans
from wfstream.learners.thompson.scales import Scales
from wfstream.learners.thompson.shapes import Shapes


class Model(NamedTuple):
    """What every request needs. A plan is a waterfall with floors. Segments' come first, then recent ones."""

    grid: Grid
    plain: Curves
    accounts: Records  # [slots, A]
    budgets: Records  # [buyers]
    traffic: Records  # [1]
    fit: Records  # [1] of the correlation
    stream: Ints
    lines: Ints  # [plans, capacity, 2]
    lengths: Ints
    floors: Ints  # [plans, bidders]
    questions: Records
    evidence: Floats
    keep: Floats  # [A] 1 - fee
    ones: Floats  # [A]
    pooled: bool  # whether slots share segment 0, and have their own after it
    reviewer: Any  # pinned
    planner: Any
    review: Any  # linked kernels
    plan: Any
    ask_of_bids: Any
    ask_of_payment: Any
    place_questions: Any
    allow_for_correlation: Any
    count_answers: Any
    count_payment: Any


class Scaling(NamedTuple):
    """What is needed only once requests differ in worth."""

    features: Features
    scales: Scales
    scaled: Curves
    recent: RecentPlans
    shapes: Shapes  # whose beliefs about a request go into the last plain segment
    reviewer: Any  # pinned
    predict_shapes: Any  # linked kernels
    learn_shapes: Any
