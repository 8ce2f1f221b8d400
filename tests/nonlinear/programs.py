import casadi as ca
import numpy as np

from dmpc.nonlinear.program import Case, ProgramBuilder
from dmpc.scenarios.schema import Network, Timing
from dmpc.studies.wiring import build_link
from nodes.cluster import Cluster


def connected(kind, program, options, leaves=1):
    """A solver, and its link to leaves in this process."""
    solver, cluster = kind(program, options, leaves), Cluster()
    if solver.leaves(range(leaves)):
        cluster.deploy(leaves, solver.leaves)
    return solver, build_link(cluster, Network(), Timing(), list(map(str, range(leaves))))


def one_element(function, guess, lower=-np.inf, upper=np.inf):
    """`function` gives the cost and the equality constraints."""
    x, builder = ca.SX.sym("x", len(guess)), ProgramBuilder()
    cost, *rows = function(*ca.vertsplit(x))
    variables = builder.variables(1, len(guess))
    element = ca.Function("f", [x, ca.SX.sym("p", 0)], [cost, ca.vertcat(ca.SX(0, 1), *rows)])
    builder.add(
        "all", element, variables.T, [], builder.rows_for(variables[:, : len(rows)]).T, 0, 0
    )
    arrays = np.broadcast_arrays(*(np.array(part, dtype=float) for part in (lower, upper, guess)))
    return builder.build(), Case(np.empty(0), *arrays)
