"""The oracle `exact`: the true optimum on the price grid."""

from wfstream.errors import InputError
from wfstream.oracles.demand import Demand
from wfstream.oracles.subsets import Subsets, subsets


def suits_subsets(demand: Demand) -> bool:
    nodes, buyers, _ = demand.accept.shape
    return nodes == 1 and demand.max_per_buyer == 1 and buyers <= 16 and not demand.bids.any()


def exact(demand: Demand) -> Subsets:
    if not suits_subsets(demand):
        raise InputError("the oracle exact takes up to 16 independent buyers", "Use the oracle best.")
    return subsets(demand)
