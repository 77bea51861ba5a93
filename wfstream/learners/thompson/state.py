"""The learner's state: how it starts, which parts are saved, and how saved parts are checked."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstream.jit import Floats, Ints
from wfstream.learners.base import Setting
from wfstream.learners.thompson.bids import Bids, empty_bids
from wfstream.learners.thompson.grid import Grid, grid_for
from wfstream.learners.thompson.linking import address_of
from wfstream.learners.thompson.posterior import Posterior, empty_posterior, infer
from wfstream.learners.thompson.records import (
    ACCOUNT,
    CELL,
    SLOT,
    TRAFFIC,
    Records,
    fields,
)
from wfstream.learners.thompson.shifts import ODDS_FACTORS
from wfstream.oracles.base import relative_prices
from wfstream.oracles.demand import BUYER, Demand, empty_lines, plain_demand
from wfstream.oracles.search import Search, explore, search

_SEARCH_STEPS = 10**7  # a search that runs out of them goes on at the slot's next plan
_SHARES = "cell.mean", "cell.hope", "slot.unheeded"


class Thompson(NamedTuple):
    cells: Records  # [slots, K, M]
    accounts: Records  # [slots, K]
    slots: Records
    traffic: Records  # [1]
    shift_ratios: Floats  # [slots, K, tests]
    waterfalls: Ints  # [slots, capacity, 2]
    stream: Ints
    grid: Grid
    bids: Bids
    top_price: float
    has_bidders: bool
    posterior: Posterior
    demand: Demand  # in shares of the top price
    search: Search
    infer: int  # the addresses of two kernels
    explore: int


def new_state(setting: Setting, rng: np.random.Generator) -> Thompson:
    grid = grid_for(len(setting.prices))
    prices = np.array(setting.prices)[grid.offered]
    slots, buyers, levels = len(setting.slots), len(setting.buyers), len(prices)
    keep = np.array([1.0 - setting.fees.get(buyer, 0.0) for buyer in setting.buyers])
    demand = plain_demand(prices, np.ones((buyers, levels)), setting.limits)
    demand = demand._replace(prices=relative_prices(demand), keep=keep)
    posterior, oracle = empty_posterior(demand.prices), search(demand, effort=_SEARCH_STEPS)
    return Thompson(
        cells=np.zeros((slots, buyers, levels), CELL),
        accounts=np.zeros((slots, buyers), ACCOUNT),
        slots=np.zeros(slots, SLOT),
        traffic=np.zeros(1, TRAFFIC),
        shift_ratios=np.zeros((slots, buyers, len(ODDS_FACTORS))),
        waterfalls=np.zeros((slots, demand.max_lines, 2), np.int64),
        stream=np.array([rng.bit_generator.random_raw() >> 1, 0], np.int64),
        grid=grid,
        bids=empty_bids(np.outer(keep, prices), slots, bool(setting.bidders)),
        top_price=float(prices[-1] or 1.0),
        has_bidders=bool(setting.bidders),
        posterior=posterior,
        demand=demand,
        search=oracle,
        infer=address_of(infer, posterior),
        explore=address_of(explore, oracle, demand, empty_lines(1), 0, 0),
    )


def memory_of(state: Thompson) -> dict[str, NDArray[Any]]:
    return {
        **fields("cell", state.cells),
        **fields("buyer", state.accounts),
        **fields("slot", state.slots),
        **fields("traffic", state.traffic),
        "bid.counts": state.bids.counts,
        "bid.sums": state.bids.sums,
        "shift_ratios": state.shift_ratios,
        "waterfalls": state.waterfalls,
        "stream": state.stream,
    }


def check_memory(state: Thompson) -> None:
    """Kernels check no index, so refuse whatever could lead one astray."""
    for name, array in memory_of(state).items():
        if name != "stream" and ((array < 0) | (array > (1.0 + 1e-9 if name in _SHARES else 1e18))).any():
            raise ValueError(f"{name} is out of range")
    for waterfall, length in zip(state.waterfalls, state.slots["length"], strict=True):
        lines = waterfall[:length]
        if (
            len(np.unique(lines, axis=0)) != length
            or (lines >= state.cells.shape[1:]).any()
            or (np.bincount(lines[:, BUYER]) > state.demand.max_per_buyer).any()
        ):
            raise ValueError("a waterfall is not valid")
