"""`central`: gather once, solve at the hub, scatter."""

from dmpc.algorithms.base import StarHub, StarLeaves
from dmpc.algorithms.interior_point import solve_interior_point
from dmpc.algorithms.options import SolverOptions, Status
from dmpc.linalg.kkt import kkt_solver
from dmpc.problems.form import Form
from dmpc.problems.qp import Qp
from network.message import Message
from nodes.link import Link


class CentralLeaves(StarLeaves):
    """They report and obey, and have no rounds."""

    def _start(self, warm: bool) -> None:
        pass

    def _receive(self, message: Message) -> None:
        raise KeyError(message.topic)

    def _reply(self, topic: str) -> Message:
        raise KeyError(topic)


class CentralHub(StarHub):
    def __init__(self, form: Form, options: SolverOptions) -> None:
        super().__init__(form, options)
        self._kkt = kkt_solver(form)

    def leaves(self, run: range) -> StarLeaves:
        return CentralLeaves(self.form.for_leaves(run), self.options)

    def _start(self, warm: bool) -> None:
        pass

    def _iterate(self, link: Link, qp: Qp) -> Status:
        status, self.best = solve_interior_point(qp, self._kkt)
        self.iterations = 1
        return status
