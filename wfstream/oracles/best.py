"""The oracle `best`. The local search (`Search`, `search`, `improve`) is in search.py."""

from wfstream.oracles.demand import Demand
from wfstream.oracles.exact import suits_subsets
from wfstream.oracles.search import Search, improve, search
from wfstream.oracles.subsets import Subsets, subsets

__all__ = ["Search", "best", "improve", "search"]


def best(demand: Demand) -> Subsets | Search:
    return subsets(demand) if suits_subsets(demand) else search(demand)
