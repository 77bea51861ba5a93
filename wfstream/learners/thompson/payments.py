"""What payments above the price tell of valuations, once the share of them that an agent pays is known."""

import numpy as np

from wfstream.arrays import Floats, Record
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.learners.thompson.curves import NO, PAYMENT, YES, Curves, position_of

USUAL_SHARE = 0.6  # that is assumed until the answers tell
_SHARES = 50  # that are tried, evenly up to 1
_MATCH_BONUS = 2.0  # the log-likelihood that a price gains where both kinds of count agree
_INTERPOLATION_ERROR = 0.005
_LEAST_TRUST = 100.0  # answers that the payments at a price may be worth, when nothing confirms the share


@kernel
def add_payments(
    curves: Curves,
    segment: int,
    agent: int,
    account: Record,
    default: float,
    accepts: Floats,
    rejects: Floats,
) -> None:
    """Estimate an agent's share, and add what its payments then say to the answers at each price.

    The chance of paying at least x is that of a valuation of at least x / share. So the share is the factor
    that lays the payments best over the calls. With no calls to compare, it is `default`.
    """
    counts = curves.counts[segment, agent]
    knots = curves.knots
    first = 1 if knots[0] == 0.0 else 0
    lowest = first  # that has had a question about a payment
    while lowest < len(knots) - 1 and counts[lowest, PAYMENT, YES] + counts[lowest, PAYMENT, NO] == 0.0:
        lowest += 1

    least = max(account["least_share"], 1.0 / _SHARES)
    share = default
    best_score = -np.inf
    trust = 0.0
    for step in range(_SHARES + 1):
        tried = max(step / _SHARES, least)
        # Many payments under a ceiling come close to the largest that the share allows.
        score = -account["bounds"] * (tried / least - 1.0) - 4.0 * (tried - default) ** 2
        compared = account["bounds"]
        for knot in range(first, len(knots)):
            calls = accepts[knot] + rejects[knot]
            if calls > 0.0:
                position = position_of(knots, curves.log_step, tried * knots[knot])
                paid, unpaid = _payments_at(counts, max(position, float(lowest)))
                if paid + unpaid > 0.0:
                    gap = accepts[knot] / calls - paid / (paid + unpaid)
                    rate = (accepts[knot] + paid + 1.0) / (calls + paid + unpaid + 2.0)
                    variance = rate * (1.0 - rate) * (1.0 / calls + 1.0 / (paid + unpaid))
                    misfit = gap**2 / (2.0 * (variance + _INTERPOLATION_ERROR**2))
                    if tried * knots[knot] >= knots[lowest]:
                        score += _MATCH_BONUS - misfit
                        compared += min(calls, paid + unpaid)
                    elif gap < 0.0:  # lower payments were not seen, but can only be more common
                        score -= misfit
        if score > best_score:
            best_score = score
            share = tried
            trust = _LEAST_TRUST + compared
    curves.curves[segment, agent]["share"] = share

    for knot in range(first, len(knots)):
        if share * knots[knot] >= knots[first]:
            paid, unpaid = _payments_at(counts, position_of(knots, curves.log_step, share * knots[knot]))
            worth = 1.0 if share == 1.0 else trust / (trust + paid + unpaid)
            accepts[knot] += worth * paid
            rejects[knot] += worth * unpaid


@inline_kernel
def _payments_at(counts: Floats, position: float) -> tuple[float, float]:
    """Return the payments that reached a price between two knots, and those that did not."""
    knot = int(position + 1e-9)
    paid = counts[knot, PAYMENT, YES]
    asked = paid + counts[knot, PAYMENT, NO]
    part = position - knot
    if part < 1e-9 or asked == 0.0:
        return paid, asked - paid
    next_paid = counts[knot + 1, PAYMENT, YES]
    next_asked = next_paid + counts[knot + 1, PAYMENT, NO]
    if next_asked == 0.0:
        return 0.0, 0.0
    rate = (1.0 - part) * paid / asked + part * next_paid / next_asked
    worth = 1.0 / ((1.0 - part) / asked + part / next_asked)
    return worth * rate, worth * max(1.0 - rate, 0.0)
