"""What calling a buyer costs in time: its timeouts, and the visitors who leave meanwhile."""

import math

from wfstream.arrays import Record
from wfstream.demand.table import Demand
from wfstream.kernels.jit import inline_kernel
from wfstream.kernels.protocol import CUT_OFF, TIMED_OUT


@inline_kernel
def count_wait(account: Record, traffic: Record, outcome: int, wait: float) -> None:
    """Count how long a call took, and whether it timed out or lost its visitor."""
    account["calls"] += 1.0
    account["timeouts"] += outcome == TIMED_OUT
    account["waited"] += wait
    traffic["cut_off"] += outcome == CUT_OFF
    traffic["waited"] += wait


@inline_kernel
def fill_timing(demand: Demand, buyer: int, account: Record, traffic: Record, clock: int) -> None:
    """Write into `demand` what a buyer's timeouts and waits cost.

    Visitors are taken to leave at a steady rate, so a call loses that rate times its mean wait. Both losses
    are understated for a buyer that has had few of the slot's requests, so that it is tried again.
    """
    calls = account["calls"] + 1.0
    optimism = math.log(1.0 + clock / calls)
    timed_out = account["timeouts"] / (calls + optimism)
    timed_out = max(timed_out - math.sqrt(optimism * timed_out * (1.0 - timed_out) / calls), 0.0)
    wait = account["waited"] / (calls + math.sqrt(optimism * calls))
    leaving = traffic["cut_off"] / traffic["waited"] if traffic["waited"] > 0.0 else 0.0
    stays = max(1.0 - leaving * wait, 0.01)
    demand.won[buyer] = stays * (1.0 - timed_out)
    demand.missed[buyer] = stays * timed_out
    demand.refused[buyer] = stays
