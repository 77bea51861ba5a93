"""The paper's LP oracle, solved by OR-Tools on a model that is kept between solves.

In the paper, x(a, p) is the share of offers to buyer a that are at price p, and y(a, p) their sales. The
y(a, p) matter only through their sum at each price, so the model has one y(p) <= sum_a u(a, p) x(a, p) in
their place. Each u then stands in one coefficient, and updating those takes most of a solve.
"""

import sys
from typing import Any

import numpy as np

from wfstream.arrays import Floats, Ints
from wfstream.demand.table import Demand
from wfstream.errors import InputError
from wfstream.kernels.jit import bind
from wfstream.kernels.lines import empty_lines
from wfstream.oracles.base import NEGLIGIBLE, solve
from wfstream.oracles.lp import SUPPLY, lines_at_dual, lp

# Presolve would discard the last basis, from which the next solve needs only a pivot or two.
_WARM_START = """use_preprocessing: false use_scaling: false
    primal_feasibility_tolerance: 1e-11 dual_feasibility_tolerance: 1e-11"""


class Glop:
    """`Glop` keeps the linear programme for these prices and buyers in OR-Tools, for use with `solve`."""

    def __init__(self, demand: Demand) -> None:
        try:
            from ortools.linear_solver import pywraplp
        except ImportError as error:
            clash = "it clashes with highspy, which was imported first"
            raise InputError(
                f"the oracle glop cannot load OR-Tools: {clash if 'highspy' in sys.modules else error}",
                "Use the oracle lp, as in the learner ucb-lp, which gives the same waterfalls.",
            ) from error

        self._demand = demand
        self._pricing = lp(demand)  # turns the dual into a waterfall
        self._lines_at_dual = bind(lines_at_dual, self._pricing, demand.accept, 0.0, 0, empty_lines(1))
        solver = pywraplp.Solver.CreateSolver("GLOP")
        solver.SetSolverSpecificParametersAsString(_WARM_START)
        solver.Objective().SetMaximization()
        self._solver = solver

        unbounded = solver.infinity()  # an upper bound on x would be redundant, but would change the duals
        self._supply = solver.Constraint(-unbounded, SUPPLY)
        price_rows = [solver.Constraint(0, unbounded) for _ in demand.prices]
        for row, price in zip(price_rows, self._pricing.prices.tolist(), strict=True):
            sales = solver.NumVar(0, unbounded, "")
            row.SetCoefficient(sales, -1)
            self._supply.SetCoefficient(sales, 1)
            solver.Objective().SetCoefficient(sales, price)

        # For each u(a, p): its value in the model, and the method and the variable that set it.
        self._coefficients = np.zeros(demand.accept[0].size)
        self._setters = []
        for _ in demand.keep:
            buyer_row = solver.Constraint(-unbounded, 1)
            for row in price_rows:
                offers = solver.NumVar(0, unbounded, "")
                buyer_row.SetCoefficient(offers, 1)
                self._setters.append((row.SetCoefficient, offers))

    def __reduce__(self) -> tuple[Any, ...]:
        return Glop, (self._demand,)  # a solver cannot be pickled or copied

    def solve(self, demand: Demand, lines: Ints) -> int:
        """Write the waterfall for this demand into `lines`, and return its length."""
        tau = self.smallest_dual(demand.accept)
        return self._lines_at_dual(self._pricing, demand.accept, tau, demand.max_lines, lines)

    def smallest_dual(self, accept: Floats) -> float:
        """Solve the programme for this table, and return the paper's tau* as a share of the highest price."""
        self._update_coefficients(accept[0].ravel())
        solver = self._solver
        if solver.Solve() != solver.OPTIMAL:  # the old basis has become unusable: start afresh, once
            solver.SetSolverSpecificParametersAsString("")
            status = solver.Solve()
            solver.SetSolverSpecificParametersAsString(_WARM_START)
            if status != solver.OPTIMAL:
                raise ArithmeticError(f"GLOP ended with status {status} on a feasible, bounded LP")
        return float(self._supply.dual_value())

    def _update_coefficients(self, accept: Floats) -> None:
        coefficients = np.where(accept > NEGLIGIBLE, accept, 0.0)  # smaller ones can make the basis singular
        changes = zip(self._setters, coefficients.tolist(), self._coefficients.tolist(), strict=True)
        for (set_coefficient, offers), new, old in changes:
            if new != old:
                set_coefficient(offers, new)
        self._coefficients = coefficients


solve.register(Glop, Glop.solve)
