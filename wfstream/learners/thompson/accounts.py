"""What is known of each agent apart from its demand: its waits, its show rate and what it pays."""

import math

import numpy as np

from wfstream.arrays import Record
from wfstream.kernels.jit import inline_kernel
from wfstream.kernels.protocol import CUT_OFF, TIMED_OUT

LARGEST_RATIO = 1e6  # of one amount of money to another, so that sums stay finite whatever a log says
ROUNDING = 1 + 1e-6  # amounts within this ratio are the same
_PRESUMED_SALES = 5.0

# One agent in one slot.
ACCOUNT = np.dtype(
    [
        ("calls", float),
        ("timeouts", float),
        ("waited", float),
        ("sales", float),
        ("shown", float),  # the sum over those sales of reward / net payment
        ("unshown", float),  # 1 less the lowest reward / net price, of those above 0
        ("pays_more", float),  # 1 once it has paid more than a price
        ("least_share", float),  # the largest payment / ceiling, which its share of a valuation must exceed
        ("bounds", float),  # the payments that this comes from
        ("overshoots", float),  # valuations that were seen above the highest price
        ("overshoot", float),  # the sum of the shares by which they passed it
    ]
)
# Visitors, over all slots.
TRAFFIC = np.dtype(
    [
        ("open", np.int64),
        ("ended", float),
        ("crowd", float),  # the most requests that were lately open
        ("cut_off", float),
        ("waited", float),
        ("off_policy", float),  # the share of recent calls that the learner had not proposed
        ("scaling", np.int64),  # 1 once requests are thought to differ in worth
    ]
)


@inline_kernel
def count_wait(account: Record, traffic: Record, outcome: int, wait: float) -> None:
    """Count how long a call took, and whether it timed out or lost its visitor."""
    account["calls"] += 1.0
    account["timeouts"] += outcome == TIMED_OUT
    account["waited"] += wait
    traffic["cut_off"] += outcome == CUT_OFF
    traffic["waited"] += wait


@inline_kernel
def timing(account: Record, traffic: Record, clock: int) -> tuple[float, float]:
    """Return the chances that a visitor outlasts a call to a buyer, and that the call times out.

    Visitors are taken to leave at a steady rate, so a call loses that rate times its mean wait. Both losses
    are understated for a buyer that has had few of the slot's requests, so that it is tried again.
    """
    calls = account["calls"] + 1.0
    optimism = math.log(1.0 + clock / calls)
    timed_out = account["timeouts"] / (calls + optimism)
    timed_out = max(timed_out - math.sqrt(optimism * timed_out * (1.0 - timed_out) / calls), 0.0)
    wait = account["waited"] / (calls + math.sqrt(optimism * calls))
    leaving = traffic["cut_off"] / traffic["waited"] if traffic["waited"] > 0.0 else 0.0
    return max(1.0 - leaving * wait, 0.01), timed_out


@inline_kernel
def count_sale(account: Record, price: float, gross: float, is_bid: bool) -> float:
    """Count a sale whose reward was `gross` before the fee, and return what the agent seems to have paid.

    A reward is the payment times the show rate. The lowest for its price is taken to have paid just that.
    """
    paid = price
    if not is_bid and gross > 0.0:
        if gross > price * ROUNDING:
            account["pays_more"] = 1.0
        else:
            account["unshown"] = max(account["unshown"], 1.0 - max(gross / price, 1.0 / LARGEST_RATIO))
        if account["pays_more"]:
            paid = max(price, gross / (1.0 - account["unshown"]))
    if paid > 0.0:
        account["sales"] += 1.0
        account["shown"] += min(gross / paid, LARGEST_RATIO)
    return paid


@inline_kernel
def show_rate(shown: float, sales: float) -> float:
    """Estimate a show rate. It starts high, or a buyer whose first ad was not shown would be dropped."""
    return (shown + _PRESUMED_SALES) / (sales + _PRESUMED_SALES)
