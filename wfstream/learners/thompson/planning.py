"""Plans one waterfall, and the bidders' floors, on what is believed of a request."""

from typing import Any, NamedTuple

import numpy as np

from wfstream.arrays import Floats, Ints, Records
from wfstream.demand.table import Demand, Payments, plain_demand
from wfstream.kernels.jit import inline_kernel, kernel
from wfstream.kernels.lines import empty_lines
from wfstream.kernels.pointers import call_linked, link_lazily, pin, unpin
from wfstream.learners.thompson.accounts import show_rate, timing
from wfstream.learners.thompson.bids import Bids, choose_floors, empty_bids, fill_bids
from wfstream.learners.thompson.budgets import worth
from wfstream.learners.thompson.curves import Curves, position_of
from wfstream.learners.thompson.tables import Outlook, empty_outlook, fill_nodes, fill_payments
from wfstream.oracles.local_search import Search, explore, search
from wfstream.streams import next_uniform
from wfstream.waterfall import Limits

MANY_OPEN = 16  # with more requests open than this, news comes too late to stop a bad waterfall
# Where the calls are another policy's, as in a log, a proposal is advice: exploring would teach nothing.
MOST_OFF_POLICY = 0.2
_SEARCH_STEPS = 10**7  # a search that runs out of them goes on at the next plan
# Values of the common factor. Three of Gauss and Hermite's serve up to some correlation, and then even steps.
_FEW_NODES = np.array([-(3**0.5), 0.0, 3**0.5]), np.array([1.0, 4.0, 1.0])
_MANY_NODES = np.linspace(-2.6, 2.6, 11), np.exp(-(np.linspace(-2.6, 2.6, 11) ** 2) / 2).round(6)
_STRONG_CORRELATION = 0.55


class Solver(NamedTuple):
    """A local search, with the demand that it reads and the linked kernels for a demand of that type."""

    demand: Demand  # in shares of the highest price
    with_payments: Demand  # the same, but never without `payments`, so that the bids' kernels compile once
    search: Search
    nodes: Floats
    space: Floats
    outlook: Outlook
    bids: Bids
    sets_floors: bool
    explore: Any
    fill_nodes: Any
    fill_bids: Any
    choose_floors: Any


class Planner(NamedTuple):
    """All that `plan` works with. The plain solver is for independent buyers that pay just the price."""

    demand: Demand  # the plain solver's. The others share its arrays for fees and timing
    outlook: Outlook
    keep: Floats  # [A] 1 - fee
    values: Floats  # working space for one curve
    budgets: Records
    traffic: Records
    stream: Ints
    plain: Any  # pinned solvers
    few_nodes: Any
    many_nodes: Any
    solve_plain: Any  # linked kernels
    solve_nodes: Any
    fill_payments: Any


def planner_for(
    curves: Curves,
    accounts: Records,
    budgets: Records,
    traffic: Records,
    stream: Ints,
    keep: Floats,
    limits: Limits,
    sets_floors: bool,
) -> Planner:
    """Make a planner for the prices of these plain curves."""
    prices = curves.knots
    buyers = len(budgets)
    bidders = len(keep) - buyers
    outlook = empty_outlook(prices, keep)
    demand = plain_demand(prices, np.ones((buyers, len(prices))), limits)
    demand = demand._replace(keep=keep[:buyers], accept=outlook.accept[None, :buyers])
    bids = empty_bids(outlook, np.outer(keep, prices), bidders, len(_MANY_NODES[0]), demand.max_lines)
    lines = empty_lines(1)
    floors = np.zeros(1, np.int64)

    def solver(demand: Demand, nodes: Floats) -> Any:
        oracle = search(demand, effort=_SEARCH_STEPS)
        space = np.zeros((len(nodes) + 1, max(len(outlook.axis), len(prices))))
        with_payments = demand if demand.payments else _with_payments(demand)
        return pin(
            Solver(
                demand=demand,
                with_payments=with_payments,
                search=oracle,
                nodes=nodes,
                space=space,
                outlook=outlook,
                bids=bids,
                sets_floors=sets_floors,
                explore=link_lazily(explore, oracle, demand, lines, 0, 0),
                fill_nodes=link_lazily(fill_nodes, with_payments, outlook, 0.0, nodes, space),
                fill_bids=link_lazily(fill_bids, with_payments, bids, outlook, floors, 0.0, nodes, 0.0),
                choose_floors=link_lazily(
                    choose_floors, with_payments, bids, outlook.axis, lines, floors, 0.0
                ),
            )
        )

    plain = solver(demand, np.zeros(1))
    few, many = (solver(_with_nodes(demand, weights), nodes) for nodes, weights in (_FEW_NODES, _MANY_NODES))
    return Planner(
        demand=demand,
        outlook=outlook,
        keep=keep,
        values=np.zeros(256),
        budgets=budgets,
        traffic=traffic,
        stream=stream,
        plain=plain,
        few_nodes=few,
        many_nodes=many,
        solve_plain=link_lazily(_solve, plain, lines, 0, floors, 0, 0.0, 0.0),
        solve_nodes=link_lazily(_solve, few, lines, 0, floors, 0, 0.0, 0.0),
        fill_payments=link_lazily(fill_payments, outlook, curves, 0, 0, accounts[0, 0], 0.0),
    )


def _with_nodes(demand: Demand, weights: Floats) -> Demand:
    shape = len(weights), *demand.accept.shape[1:]
    at_nodes = demand._replace(
        weight=weights / weights.sum(),
        accept=np.ones(shape),
        called=np.ones(shape),
        displaced=np.zeros(shape),
        bids=np.zeros(len(weights)),
    )
    return _with_payments(at_nodes)


def _with_payments(demand: Demand) -> Demand:
    shape = demand.accept.shape
    return demand._replace(payments=Payments(np.zeros(len(demand.keep)), np.zeros(shape), np.zeros(shape)))


@kernel
def plan(
    pinned: Any,
    curves: Curves,
    segment: int,
    accounts: Records,
    clock: int,
    scales: Floats,
    correlation: float,
    lines: Ints,
    count: int,
    floors: Ints,
    kicks: int,
) -> int:
    """Improve the first `count` of `lines` and the `floors`, in place, and return the new number of lines.

    They are for a segment's curves, times `scales`. `accounts` and `clock` are those of the slot.
    """
    planner = unpin(pinned)
    demand = planner.demand
    outlook = planner.outlook
    traffic = planner.traffic[0]
    buyers = len(demand.keep)
    needs_nodes = correlation > 0.0
    shown = 0.0
    sales = 0.0
    for agent in range(len(accounts)):
        account = accounts[agent]
        values = planner.values[: len(curves.knots)]
        _choose_values(
            curves.beliefs[segment, agent], traffic["open"], traffic["off_policy"], planner.stream, values
        )
        for level in range(len(demand.prices)):
            chance = 1.0
            if demand.prices[level] > 0.0:
                position = position_of(curves.knots, curves.log_step, demand.prices[level] / scales[agent])
                knot = int(position)
                chance = values[knot]
                if position > knot:
                    chance += (position - knot) * (values[knot + 1] - chance)
            outlook.accept[agent, level] = chance

        outlook.shares[agent] = 0.0
        if account["pays_more"] or agent >= buyers:
            outlook.shares[agent] = curves.curves[segment, agent]["share"]
            net_scale = planner.keep[agent] * scales[agent]
            call_linked(planner.fill_payments, (outlook, curves, segment, agent, account, net_scale))
            needs_nodes |= agent < buyers

        if agent < buyers:
            stays, timed_out = timing(account, traffic, clock)
            demand.won[agent] = stays * (1.0 - timed_out)
            demand.missed[agent] = stays * timed_out
            demand.refused[agent] = stays
            demand.payout[agent] = demand.keep[agent] * show_rate(account["shown"], account["sales"])
            if traffic["off_policy"] < MOST_OFF_POLICY:
                demand.payout[agent] *= worth(planner.budgets[agent], traffic["ended"])
        else:
            shown += account["shown"]
            sales += account["sales"]

    task = lines, count, floors, kicks, correlation, show_rate(shown, sales)
    if not needs_nodes:
        return call_linked(planner.solve_plain, (planner.plain, *task))  # type: ignore[no-any-return]
    solver = planner.many_nodes if correlation > _STRONG_CORRELATION else planner.few_nodes
    return call_linked(planner.solve_nodes, (solver, *task))  # type: ignore[no-any-return]


@inline_kernel
def _choose_values(
    beliefs: Records, open_requests: int, off_policy: float, stream: Ints, values: Floats
) -> None:
    """Give each price its optimistic value or mean, at odds that keep its open calls near `calls_left`."""
    least = 0.0
    for knot in range(len(beliefs) - 1, -1, -1):
        belief = beliefs[knot]
        optimistic = off_policy < MOST_OFF_POLICY and (
            open_requests <= MANY_OPEN
            or next_uniform(stream) * open_requests < MANY_OPEN + belief["calls_left"]
        )
        values[knot] = least = max(least, belief["optimistic"] if optimistic else belief["mean"])


@kernel
def _solve(
    pinned: Any, lines: Ints, count: int, floors: Ints, kicks: int, correlation: float, shown: float
) -> int:
    """Fill a solver's tables from the outlook, search for lines, and then choose floors for those."""
    solver = unpin(pinned)
    demand = solver.with_payments
    outlook = solver.outlook
    if len(solver.nodes) > 1:
        call_linked(solver.fill_nodes, (demand, outlook, correlation, solver.nodes, solver.space))
    if len(floors):
        call_linked(
            solver.fill_bids, (demand, solver.bids, outlook, floors, correlation, solver.nodes, shown)
        )
    if len(demand.keep):  # a market of bidders alone need not compile the search
        count = call_linked(solver.explore, (solver.search, solver.demand, lines, count, kicks))
    if solver.sets_floors:
        call_linked(solver.choose_floors, (demand, solver.bids, outlook.axis, lines[:count], floors, shown))
    return count
