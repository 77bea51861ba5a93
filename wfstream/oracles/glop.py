"""The paper's LP oracle, solved by OR-Tools on a model that is kept between solves.

The y(a, p) matter only through their sum at each price, so the model has one y(p) <= sum_a u(a, p) x(a, p)
in their place. Each u then stands in one coefficient, and updating those takes most of a solve.
"""

from typing import Any

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.oracles.base import NEGLIGIBLE, solve
from wfstream.oracles.lp import SUPPLY, lines_at_dual, lp

# Presolve would discard the last basis, from which the next solve needs only a pivot or two.
_WARM = """use_preprocessing: false use_scaling: false
    primal_feasibility_tolerance: 1e-11 dual_feasibility_tolerance: 1e-11"""


class Glop:
    def __init__(self, demand: Demand) -> None:
        from ortools.linear_solver import pywraplp

        self._demand = demand
        self.pricing = lp(demand)
        self._accept = np.zeros(demand.accept[0].size)
        self._solver = solver = pywraplp.Solver.CreateSolver("GLOP")
        solver.SetSolverSpecificParametersAsString(_WARM)
        solver.Objective().SetMaximization()
        unbounded = solver.infinity()  # an upper bound on x would be redundant, but would change the duals
        self._supply = solver.Constraint(-unbounded, SUPPLY)
        at_price = [solver.Constraint(0, unbounded) for _ in demand.prices]
        for row, price in zip(at_price, self.pricing.prices.tolist(), strict=True):
            sales = solver.NumVar(0, unbounded, "")
            row.SetCoefficient(sales, -1)
            self._supply.SetCoefficient(sales, 1)
            solver.Objective().SetCoefficient(sales, price)
        self._items = []
        for _ in demand.keep:
            one_price = solver.Constraint(-unbounded, 1)
            for row in at_price:
                offer = solver.NumVar(0, unbounded, "")
                one_price.SetCoefficient(offer, 1)
                self._items.append((row.SetCoefficient, offer))

    def __reduce__(self) -> tuple[Any, ...]:
        return Glop, (self._demand,)  # a solver cannot be pickled or copied

    def smallest_dual(self, accept: Floats) -> float:
        """The paper's tau*, as a share of the highest price."""
        table, solver = accept[0].ravel(), self._solver
        table = table * (table > NEGLIGIBLE)  # smaller coefficients can make the basis singular
        for (update, offer), now, before in zip(
            self._items, table.tolist(), self._accept.tolist(), strict=True
        ):
            if now != before:
                update(offer, now)
        self._accept = table
        if solver.Solve() != solver.OPTIMAL:  # the old basis has become unusable: start afresh, once
            solver.SetSolverSpecificParametersAsString("")
            status = solver.Solve()
            solver.SetSolverSpecificParametersAsString(_WARM)
            if status != solver.OPTIMAL:
                raise ArithmeticError(f"GLOP ended with status {status} on a feasible, bounded LP")
        return float(self._supply.dual_value())


@solve.register(Glop)
def _solve(oracle: Glop, demand: Demand, lines: Ints) -> int:
    tau = oracle.smallest_dual(demand.accept)
    return lines_at_dual(oracle.pricing, demand.accept, tau, demand.max_lines, lines)
