"""Answers to the made-up problems from Clarabel and from Ipopt, with none of our code."""

from typing import NamedTuple

import casadi as ca
import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# A problem that is feasible or infeasible by less than this is too close to call.
_CLEAR_MARGIN = 1e-4


class Optimum(NamedTuple):
    objective: float
    inputs: np.ndarray | None
    """None if they are not unique, or not known closely."""


class Written:
    """A problem as: minimise f(z) with equations(z) = 0 and excesses(z) <= 0.

    z holds the states, the inputs, and the violations of soft bounds.
    """

    def __init__(self, problem):
        self.problem, p = problem, problem
        n, m, horizon = len(p.x0), len(p.R), p.horizon
        x, u = ca.SX.sym("x", n, horizon), ca.SX.sym("u", m, horizon)
        over = ca.SX.sym("over", n, horizon if p.soft else 0)
        before = ca.horzcat(ca.DM(p.x0), x)
        cost, equations, excesses, of_inputs = (p.soft or 0) * ca.sumsqr(over), [], [], []
        for k in range(horizon):
            cost += p.state_cost(x[:, k]) + p.input_cost(u[:, k], p.price[k])
            equations.append(x[:, k] - p.following(before[:, k], u[:, k], p.d[k]))
            excesses += _beyond(x[:, k] - (over[:, k] if p.soft else 0), p.x_min, p.x_max)
            excesses += _beyond(p.mixed(before[:, k], u[:, k]), p.low, p.high)
            of_inputs += _beyond(u[:, k], p.u_min, p.u_max)
        self.z, self._inputs = ca.veccat(x, u, over), slice(x.numel(), x.numel() + u.numel())
        self._yielding = np.repeat([1.0, 0.0], [len(excesses), len(of_inputs)])
        self.parts = cost, ca.vertcat(*equations), ca.vertcat(ca.SX(0, 1), *excesses, *of_inputs)
        self._values = ca.Function("values", [self.z], self.parts)

    def point(self, states, inputs):
        over = states - np.clip(states, self.problem.x_min, self.problem.x_max)
        return np.concatenate([states, inputs, over if self.problem.soft else []], axis=None)

    def cost_and_violation(self, z):
        cost, equations, excesses = (part.full().ravel() for part in self._values(z))
        return cost[0], max(np.abs(equations).max(), excesses.max(initial=0.0))

    def is_feasible(self):
        """For linear constraints, by the least widening of them that leaves a point; or None."""
        matrix, right, equations = self._constraints()
        widening = np.append(np.zeros(equations), -self._yielding)[:, None]
        matrix = sparse.block_array([[matrix, widening], [None, -np.ones((1, 1))]], format="csc")
        size = matrix.shape[1]
        no_curvature, last = sparse.csc_array((size, size)), np.eye(1, size, size - 1)[0]
        found = _clarabel(no_curvature, last, matrix, np.append(right, 1.0), equations)
        if str(found.status) != "Solved" or abs(found.x[-1]) < _CLEAR_MARGIN:
            return None
        return found.x[-1] < 0

    def by_clarabel(self):
        hessian, slope = ca.hessian(self.parts[0], self.z)
        hessian, slope = self._at_zero(hessian, slope)
        slope, (matrix, right, equations) = slope.toarray().ravel(), self._constraints()
        found = _clarabel(sparse.triu(hessian, format="csc"), slope, matrix, right, equations)
        active = (np.arange(len(right)) < equations) | np.greater(found.z, found.s)
        if self.problem.R.min() > 0:
            z = _polished(hessian, slope, matrix, right, equations, active)
            if z is not None:
                return self._optimum(z, is_close=True)
        if str(found.status) != "Solved":
            return None
        return self._optimum(np.array(found.x), is_close=False)

    def by_ipopt(self, start=None):
        """From a given start it stays close by, and so finds the nearest local minimum."""
        cost, equations, excesses = self.parts
        own = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 1e-11}
        if start is not None:
            own |= {"mu_init": 1e-6, "slack_bound_push": 1e-6, "bound_mult_init_method": "mu-based"}
        stated = {"x": self.z, "f": cost, "g": ca.vertcat(equations, excesses)}
        solver = ca.nlpsol("reference", "ipopt", stated, {"ipopt": own, "print_time": False})
        least = np.repeat([0.0, -np.inf], [equations.numel(), excesses.numel()])
        found = solver(x0=0 if start is None else start, lbg=least, ubg=0)
        if solver.stats()["return_status"] != "Solve_Succeeded":
            return None
        return self._optimum(found["x"].full().ravel(), self.problem.is_convex)

    def _optimum(self, z, is_close):
        inputs = z[self._inputs].reshape(self.problem.horizon, -1)
        return Optimum(self.cost_and_violation(z)[0], inputs if is_close else None)

    def _constraints(self):
        rows = ca.vertcat(*self.parts[1:])
        matrix, constant = self._at_zero(ca.jacobian(rows, self.z), rows)
        return matrix, -constant.toarray().ravel(), self.parts[1].numel()

    def _at_zero(self, *expressions):
        values = ca.Function("at_zero", [self.z], expressions)(0)
        return [sparse.csc_array(value.sparse()) for value in values]


def _beyond(values, lower, upper):
    under = [lower[i] - values[i] for i in np.flatnonzero(np.isfinite(lower))]
    return under + [values[i] - upper[i] for i in np.flatnonzero(np.isfinite(upper))]


def _clarabel(hessian, slope, matrix, right, equations):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(right) - equations)]
    hessian, matrix = sparse.csc_matrix(hessian), sparse.csc_matrix(matrix)
    return clarabel.DefaultSolver(hessian, slope, matrix, right, cones, settings).solve()


def _polished(hessian, slope, matrix, right, equations, active):
    """The exact optimum, if a few changes to Clarabel's active set lead to one; else None.

    Beside a very large price, Clarabel's own answer is close only in the objective.
    """
    is_equation, size = np.arange(len(right)) < equations, len(slope)
    for _ in range(20):
        kept = matrix[active]
        kkt = sparse.block_array([[hessian, kept.T], [kept, None]], format="csc")
        wanted = np.append(-slope, right[active])
        try:
            factors = splu(kkt)
        except RuntimeError:
            return None
        both = factors.solve(wanted)
        for _ in range(3):
            both += factors.solve(wanted - kkt @ both)
        multipliers, excesses = np.zeros(len(right)), matrix @ both[:size] - right
        multipliers[active] = both[size:]
        if not np.abs(excesses[active]).max() < 1e-10:
            return None
        proper = is_equation | np.where(active, multipliers > -1e-9, excesses > 1e-10)
        if np.array_equal(proper, active):
            return both[:size]
        active = proper
    return None
