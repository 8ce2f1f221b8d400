"""Checking an answer from outside: against what the leaves know, not what the hub was told."""

from dataclasses import replace

import numpy as np

from dmpc.algorithms.base import Decision, StarHub, solution_pieces
from dmpc.algorithms.options import Status
from dmpc.problems.qp import Outlook, Qp, Terms
from nodes.cluster import Cluster


def audit(hub: StarHub, decision: Decision, terms: Terms, cluster: Cluster) -> tuple[Decision, Qp]:
    """The decision with its whole iterate and a true status, and the problem that it was for.

    This looks into the leaves as an observer would. It is free, and nothing acts on it.
    """
    form = hub.form
    outlook = hub.outlook_pieces.unpack(cluster.collect("outlook"))
    qp = Qp.of(form, terms, Outlook(*outlook), hub.constant_cost)
    iterate, status = decision.iterate, decision.status
    if iterate is None and decision.hub_plan is not None:
        own, multipliers = solution_pieces(form).unpack(cluster.collect("solution"))
        variables = np.append(own, decision.hub_plan / form.hub_scale)
        iterate = qp.as_applied(variables, multipliers)
    if status is Status.SOLVED and not (iterate and qp.passes(iterate, hub.accepted_residual)):
        status = Status.NUMERICAL_ERROR
    return replace(decision, status=status, iterate=iterate), qp
