"""What buyers accept and pay: fills `Demand.accept` and `Demand.payments` from networks' curves."""

from typing import NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.reward import members_excess
from wfstream.demand.table import Demand, Members, Payments
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import BUYER, LEVEL
from wfstream.scenario.model import Scenario
from wfstream.scores.truth.correlation import given_factor
from wfstream.scores.truth.curves import Curves, locate, read_curve


class LineNetworks(NamedTuple):
    """`LineNetworks` holds the N networks that answer lines, buyer by buyer."""

    curves: Curves
    first: Ints  # [K + 1] as in `Members`
    number: Ints  # [N] among the scenario's networks
    share: Floats  # [N]


def networks_under(scenario: Scenario, buyer: str) -> list[str]:
    """Name the networks that an offer to this buyer reaches, in the order that breaks ties."""
    return [agent for agent in scenario.agents_under(buyer) if agent in scenario.networks]


def aggregators_paying_more(scenario: Scenario) -> list[str]:
    """Name the buyers that have several networks, of which some may pay more than the price."""
    under = {buyer: networks_under(scenario, buyer) for buyer in scenario.buyers}
    return [buyer for buyer, names in under.items() if len(names) > 1 and scenario.paying_more & set(names)]


def payouts(scenario: Scenario, buyer: str, slot: str) -> list[float]:
    """List the reward per unit of price, for each network that may win through this buyer."""
    if buyer in scenario.networks:
        return [scenario.network_in(buyer, slot).payout]
    aggregator = scenario.aggregators[buyer]
    return [
        (1 - aggregator.fee) * payout
        for member in aggregator.members
        for payout in payouts(scenario, member, slot)
    ]


def exact_acceptance(scenario: Scenario, buyer: str, slot: str, period: int, prices: Floats) -> Floats:
    """Return the chance that any network under this buyer accepts, by node and price, with no curves."""
    accept = np.zeros((1, len(prices)))
    for name in networks_under(scenario, buyer):
        own = scenario.network_in(name, slot, period).acceptance(prices)
        accept = accept + (1 - accept) * given_factor(own, scenario.traffic.correlation)
    return accept


@kernel
def fill_lines(networks: LineNetworks, scales: Floats, nodes: Ints, lines: Ints, demand: Demand) -> None:
    """Fill the entries of `demand` for some lines, with each network's valuation times its scale.

    Row i of its tables stands for the curves' node `nodes[i]`.
    """
    curves = networks.curves
    for at in range(len(lines)):
        buyer = lines[at, BUYER]
        level = lines[at, LEVEL]
        price = demand.prices[level]
        for row in range(len(nodes)):
            demand.accept[row, buyer, level] = 0.0
        for network in range(networks.first[buyer], networks.first[buyer + 1]):
            scale = scales[networks.number[network]]
            paid = networks.share[network] * scale
            at_price = locate(curves, network, price / scale)
            paying_more = locate(curves, network, price / paid)
            for row in range(len(nodes)):
                accept, area = read_curve(curves, at_price, nodes[row])
                _, excess = read_curve(curves, paying_more, nodes[row])
                accept = accept if price > 0.0 else 1.0
                demand.accept[row, buyer, level] += (1.0 - demand.accept[row, buyer, level]) * accept
                entry = row, buyer, network, level
                _write_payments(demand.payments, entry, accept, paid * excess, paid * area)
        _add_up_members(demand.payments, demand, buyer, level)


@inline_kernel
def _write_payments(
    payments: Payments | None, entry: tuple[int, int, int, int], accept: float, excess: float, area: float
) -> None:
    if payments is None:
        return
    row, buyer, _, level = entry
    payments.excess[row, buyer, level] = excess
    payments.area[row, buyer, level] = area
    _write_member(payments.members, entry, accept, excess, area)


@inline_kernel
def _write_member(
    members: Members | None, entry: tuple[int, int, int, int], accept: float, excess: float, area: float
) -> None:
    if members is None:
        return
    row, _, network, level = entry
    members.accept[row, network, level] = accept
    members.excess[row, network, level] = excess
    members.area[row, network, level] = area


@inline_kernel
def _add_up_members(payments: Payments | None, demand: Demand, buyer: int, level: int) -> None:
    """Replace the excess of an aggregator, which is so far that of its last member."""
    if payments is None:
        return
    if _has_several(payments.members, buyer):
        for row in range(len(demand.weight)):
            excess = members_excess(payments.members, demand, row, buyer, level, len(demand.prices))
            payments.excess[row, buyer, level] = excess


@inline_kernel
def _has_several(members: Members | None, buyer: int) -> bool:
    if members is None:
        return False
    return bool(members.first[buyer + 1] - members.first[buyer] > 1)
