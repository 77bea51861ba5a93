"""The paper's LP oracle, solved by OR-Tools on a model that is kept between solves.

At an optimum y(a, p) = u(a, p) x(a, p), which leaves one variable per item and K + 1 constraints.
"""

from typing import Any

import numpy as np

from wfstream.jit import Floats, Ints
from wfstream.oracles.base import solve
from wfstream.oracles.demand import Demand
from wfstream.oracles.lp import SUPPLY, lines_at_dual, lp

# Presolve would discard the last basis, from which the next solve needs only a pivot or two.
_PARAMETERS = """use_preprocessing: false use_scaling: false
    primal_feasibility_tolerance: 1e-11 dual_feasibility_tolerance: 1e-11"""


class Glop:
    def __init__(self, demand: Demand) -> None:
        from ortools.linear_solver import pywraplp

        self._demand = demand
        self.pricing = lp(demand)
        buyers, levels = demand.accept.shape[1:]
        self._prices = np.tile(self.pricing.prices, buyers)
        self._accept = np.zeros(buyers * levels)
        self._solver = solver = pywraplp.Solver.CreateSolver("GLOP")
        solver.SetSolverSpecificParametersAsString(_PARAMETERS)
        # An upper bound on x would be redundant, but would change the duals.
        self._offers = [solver.NumVar(0, solver.infinity(), "") for _ in range(buyers * levels)]
        self._supply = solver.Constraint(-solver.infinity(), SUPPLY)
        for buyer in range(buyers):
            one_price = solver.Constraint(-solver.infinity(), 1)
            for offer in self._offers[buyer * levels : (buyer + 1) * levels]:
                one_price.SetCoefficient(offer, 1)
        self._revenue = solver.Objective()
        self._revenue.SetMaximization()

    def __reduce__(self) -> tuple[Any, ...]:
        return Glop, (self._demand,)  # a solver cannot be pickled or copied

    def smallest_dual(self, accept: Floats) -> float:
        """The paper's tau*, as a share of the highest price."""
        table = accept[0].ravel()
        changed = np.flatnonzero(table != self._accept)
        self._accept[:] = table
        set_supply, set_revenue = self._supply.SetCoefficient, self._revenue.SetCoefficient
        columns = changed.tolist(), table[changed].tolist(), self._prices[changed].tolist()
        for item, chance, price in zip(*columns, strict=True):
            set_supply(self._offers[item], chance)
            set_revenue(self._offers[item], chance * price)
        if (status := self._solver.Solve()) != self._solver.OPTIMAL:
            raise ArithmeticError(f"GLOP ended with status {status} on a feasible, bounded LP")
        return float(self._supply.dual_value())


@solve.register(Glop)
def _solve(oracle: Glop, demand: Demand, lines: Ints) -> int:
    tau = oracle.smallest_dual(demand.accept)
    return lines_at_dual(oracle.pricing, demand.accept, tau, demand.max_lines, lines)
