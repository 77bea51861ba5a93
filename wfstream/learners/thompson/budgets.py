"""Notices a buyer that keeps to a budget, and then sells it only as much as uses that budget up.

Such a buyer pays the same in all, whatever it is offered, so a lower price only gives it more requests for
its money. It shows itself by spending that keeps much closer to a straight line than chance allows. Plans
then count only a share of what it pays, its worth. That is the multiplier of the budget's constraint, found
by dual descent: it falls while the budget is spent, and rises while it is not.
"""

import math

import numpy as np

from wfstream.arrays import Record
from wfstream.kernels.jit import inline_kernel, kernel

_FEWEST_SALES = 30.0
_SHORTEST_STRETCH = 150.0
# The variance of a random walk's end is 15 times that around its fitted line, and hardly ever this many.
_STEADINESS = 120.0
_LEAST_OF_SLOPE = 0.96
_FIRST_LOG_WORTH = -1.0
_LEAST_LOG_WORTH = -3.0
_STEP = 0.003  # of the log worth, for one usual payment
_TARGET = 0.99  # of the budget. Only a target below it can show that it is no longer being reached
_LEEWAY = 1.02
_MOST_OVERSPENT = 200.0  # usual payments beyond that leeway, which show that there is no such budget

# One buyer, over all slots. Times are counts of ended requests.
BUDGET = np.dtype(
    [
        ("total", float),  # that it has spent
        ("earlier_sales", float),
        # A stretch of sales, which ends once it has as many as came before it.
        ("start", float),
        ("sales", float),
        ("spent", float),
        ("squared_payments", float),
        ("time", float),  # sums over those sales, for a regression of the amount spent on the time
        ("amount", float),
        ("time_time", float),
        ("time_amount", float),
        ("amount_amount", float),
        # Once a budget has shown.
        ("rate", float),  # for each request, or else 0
        ("usual_payment", float),
        ("last_sale", float),
        ("log_worth", float),  # at that sale
        ("overspent", float),
    ]
)


@inline_kernel
def worth(budget: Record, now: float) -> float:
    """Return the share of a buyer's payments that a plan is to count."""
    if budget["rate"] == 0.0:
        return 1.0
    unspent = budget["rate"] * (now - budget["last_sale"]) / budget["usual_payment"]
    return math.exp(min(budget["log_worth"] + _STEP * _TARGET * unspent, 0.0))


@kernel
def count_payment(budget: Record, now: float, paid: float) -> None:
    """Count what a buyer paid for the request that has just ended."""
    budget["total"] += paid
    if budget["rate"] > 0.0:
        payments = paid / budget["usual_payment"]
        allowed = budget["rate"] * (now - budget["last_sale"]) / budget["usual_payment"]
        log_worth = budget["log_worth"] + _STEP * (_TARGET * allowed - payments)
        budget["log_worth"] = min(max(log_worth, _LEAST_LOG_WORTH), 0.0)
        budget["overspent"] = max(budget["overspent"] + payments - _LEEWAY * allowed, 0.0)
        budget["last_sale"] = now
        if budget["overspent"] < _MOST_OVERSPENT:
            return
        budget["rate"] = budget["overspent"] = 0.0
    elif budget["sales"] < max(budget["earlier_sales"], _SHORTEST_STRETCH):
        time = now - budget["start"]
        budget["sales"] += 1.0
        budget["spent"] += paid
        budget["squared_payments"] += paid * paid
        budget["time"] += time
        budget["amount"] += budget["spent"]
        budget["time_time"] += time * time
        budget["time_amount"] += time * budget["spent"]
        budget["amount_amount"] += budget["spent"] * budget["spent"]
        if budget["sales"] >= _FEWEST_SALES:
            _test(budget, now)
        return
    budget["earlier_sales"] += budget["sales"]
    budget["start"] = now
    budget["sales"] = budget["spent"] = budget["squared_payments"] = budget["time"] = budget["amount"] = 0.0
    budget["time_time"] = budget["time_amount"] = budget["amount_amount"] = 0.0


@inline_kernel
def _test(budget: Record, now: float) -> None:
    """Take the slope of the stretch's spending for a budget, if the spending keeps close enough to it."""
    sales = budget["sales"]
    covariance = budget["time_amount"] - budget["time"] * budget["amount"] / sales
    slope = covariance / (budget["time_time"] - budget["time"] * budget["time"] / sales)
    variance = budget["amount_amount"] - budget["amount"] * budget["amount"] / sales
    around = (variance - slope * covariance) / sales
    by_chance = budget["squared_payments"] - budget["spent"] * budget["spent"] / (now - budget["start"])
    usual = budget["spent"] / sales
    # A buyer that takes nearly every request is steady too.
    if slope > 0.0 and by_chance > max(_STEADINESS * around, _FEWEST_SALES * usual * usual):
        # Money left over from before may have steepened the stretch.
        budget["rate"] = min(max(budget["total"] / now, _LEAST_OF_SLOPE * slope), slope)
        budget["usual_payment"] = usual
        budget["last_sale"] = now
        budget["log_worth"] = _FIRST_LOG_WORTH
