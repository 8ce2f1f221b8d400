"""Ramp metering as a smooth nonlinear programme, for `ipm`, `inexact-ipm` and `ipopt`.

In the cell transmission model, each flow is the least of three limits: what its cell can send, what
the next cell can take, and the capacity. Here that minimum is rounded off, over a width of s
vehicles, so that Newton's method can be used:

    flow = -s log(sum over the three limits of exp(-limit / s))

At each control step the hub solves this for the metering rates, and sends the first of them:

    minimise    sum over time of (vehicles in cells and queues, squared errors from a steady
                                  target, queues' overflows, vehicles over the critical density)
    subject to  vehicles are conserved in each cell and queue, under those flows,
                0 <= each metering rate <= its ramp's capacity.

Each term of the cost has a weight in the settings, and the last counts only where the road has a
capacity drop. The thesis has the squared errors alone, and adds s log 3 to each flow, which would
let an empty cell send vehicles.

References
----------
S. M. Koehler, *Applied Distributed Model Predictive Control for Energy Efficient Buildings and Ramp
Metering*, PhD thesis, University of California, Berkeley.
Equations 7.35 to 7.38.
"""

import casadi as ca
import numpy as np

from dmpc.controllers.freeway.settings import MeteringSettings
from dmpc.controllers.freeway.target import steady_target
from dmpc.controllers.freeway.traffic import Layout, Traffic
from dmpc.nonlinear.program import NO_ROW, Case, ProgramBuilder
from network.message import Floats, Ints
from plants.freeway.flows import LEAST_THROUGH_SHARE, most_leaving

# A ramp without demand would have no interior between an empty queue and a shut meter.
_LEAST_QUEUE_VEH = -1e-3
_ENDLESS = 1e6
_BREAKDOWN_VEH = 0.5


def smooth_min(terms: list[ca.SX], width: float) -> ca.SX:
    """Never above the true minimum, and at most width log(terms) under it."""
    return -width * ca.logsumexp(-ca.vertcat(*terms) / width)


class SmoothedMpc:
    """A metered queue is the sum of a part within its limit and an overflow, which costs more."""

    def __init__(self, layout: Layout, settings: MeteringSettings) -> None:
        self._layout, self._settings = layout, settings
        horizon, cells, sources = settings.horizon, layout.cells, layout.sources
        self._builder = builder = ProgramBuilder()
        self._vehicles, self._queues = (builder.variables(horizon, n) for n in (cells, sources))
        self._entering = builder.variables(horizon, sources)
        self._overflow = builder.variables(horizon, len(layout.meters))
        shapes = {
            **dict.fromkeys(
                ("vehicles", "speed", "wave", "jam", "target", "critical", "drop"), (1, cells)
            ),
            **dict.fromkeys(("through", "most"), (horizon, cells)),
            **dict.fromkeys(("queues", "source_most", "source_target"), (1, sources)),
            "arrivals": (horizon, sources),
            "stages": (horizon, 1),
            "zero": (1, 1),
            "endless": (1, 1),
        }
        self._known = {name: builder.parameters(*shape) for name, shape in shapes.items()}
        self._stage = np.arange(horizon)[:, None]
        self._before = np.vstack([self._known["vehicles"], self._vehicles[:-1]])
        self._cell_rows = builder.rows_for(self._vehicles)
        self._queue_rows = builder.rows_for(self._queues)
        self._add_cells()
        self._add_meters()
        self._add_unmetered()
        self.program = builder.build()

    def case(self, traffic: Traffic) -> Case:
        layout, settings, diagram = self._layout, self._settings, traffic.diagram
        means = traffic.arrivals.mean(axis=0), traffic.splits.mean(axis=0)
        target = steady_target(layout, diagram, *means, settings.target_share)
        values: dict[str, Floats | float] = {
            "vehicles": traffic.vehicles,
            "speed": diagram.speed,
            "wave": diagram.wave,
            # An incident can leave more vehicles in a cell than now fit.
            "jam": np.maximum(diagram.jam, traffic.vehicles),
            "target": target.vehicles,
            "critical": settings.target_share * diagram.critical,
            "drop": diagram.drop,
            "through": np.maximum(1 - traffic.splits, LEAST_THROUGH_SHARE),
            "most": most_leaving(diagram, traffic.splits),
            "queues": traffic.queues,
            "source_most": np.append(diagram.capacity[0], layout.source_capacity[1:]),
            "source_target": target.entering,
            "arrivals": traffic.arrivals,
            "stages": np.append(np.ones(settings.horizon - 1), settings.terminal_weight),
            "zero": 0.0,
            "endless": _ENDLESS,
        }
        parameters = np.concatenate([np.ravel(values[name]) for name in self._known])
        lower, upper = np.full((2, self.program.variables), [[-np.inf], [np.inf]])
        rates, queues = self._entering[:, layout.meters], self._queues[:, layout.meters]
        lower[rates], upper[rates] = 0.0, layout.source_capacity[layout.meters]
        lower[queues], upper[queues] = _LEAST_QUEUE_VEH, layout.queue_limit[layout.meters]
        lower[self._overflow] = 0.0

        guess = np.empty_like(lower)
        held = np.tile(target.entering[layout.meters], (settings.horizon, 1))
        guess[self._vehicles], guess[self._queues], _, guess[self._entering] = layout.rollout(
            traffic, held
        )
        guess[self._overflow] = np.maximum(guess[queues] - upper[queues], 0.0)
        guess[queues] -= guess[self._overflow]
        return Case(parameters, lower, upper, guess)

    def rates(self, x: Floats) -> Floats:
        """(horizon, meters)."""
        return x[self._entering[:, self._layout.meters]]

    def _ramps_at(self, cells: Ints) -> list[Ints]:
        """The ramp flows that blend into these cells, padded with zeros to one count."""
        ramp_cell, zero = self._layout.source_cell[1:], self._known["zero"]
        first, last = (np.searchsorted(ramp_cell, cells, side) for side in ("left", "right"))
        count = int((last - first).max(initial=0)) * (self._layout.blending > 0)
        padded = np.hstack([self._entering[:, 1:], np.broadcast_to(zero, self._stage.shape)])
        return [padded[:, np.where(first + n < last, first + n, -1)] for n in range(count)]

    def _add_cells(self) -> None:
        layout, settings, known = self._layout, self._settings, self._known
        cells = np.arange(layout.cells)
        own, ahead = self._ramps_at(cells), self._ramps_at(cells + 1)
        z, p = ca.SX.sym("z", 3 + len(own) + len(ahead)), ca.SX.sym("p", 9)
        now, downstream, later, *ramps = ca.vertsplit(z)
        speed, wave, jam, through, most, target, critical, lost, stages = ca.vertsplit(p)
        sending = speed * (now + layout.blending * sum(ramps[: len(own)]))
        taking = wave * (jam - downstream - layout.blending * sum(ramps[len(own) :]))
        leaving = smooth_min([sending, taking / through, most], settings.smoothing_veh)
        cost = settings.density_weight * (later - target) ** 2 + settings.travel_time_weight * later
        cost -= settings.breakdown_weight * lost * smooth_min([critical - later, 0], _BREAKDOWN_VEH)
        residuals = ca.vertcat(later - now + leaving, -through * leaving)

        def next_cell(table: Ints, beyond: Ints | int) -> Ints:
            return np.hstack([table[:, 1:], np.broadcast_to(beyond, (len(table), 1))])

        endless = known["endless"]
        self._builder.add(
            "cell",
            ca.Function("cell", [z, p], [stages * cost, residuals]),
            [self._before, next_cell(self._before, known["zero"]), self._vehicles, *own, *ahead],
            [
                *(known["speed"], next_cell(known["wave"], endless)),
                *(next_cell(known["jam"], endless), known["through"], known["most"]),
                *(known["target"], known["critical"], known["drop"], known["stages"]),
            ],
            [self._cell_rows, next_cell(self._cell_rows, NO_ROW)],
            layout.section,
            self._stage,
        )

    def _queue_cost(self, queue: ca.SX) -> ca.SX:
        return self._settings.queue_weight * queue**2 + self._settings.travel_time_weight * queue

    def _add_meters(self) -> None:
        layout, settings, known = self._layout, self._settings, self._known
        meters, cells = layout.meters, layout.source_cell[layout.meters]
        z, p = ca.SX.sym("z", 5), ca.SX.sym("p", 3)
        queue, overflow, later, later_overflow, rate = ca.vertsplit(z)
        arrivals, target, stages = ca.vertsplit(p)
        cost = self._queue_cost(later + later_overflow) + settings.overflow_weight * later_overflow
        cost = stages * cost + settings.rate_weight * (rate - target) ** 2
        residuals = ca.vertcat(later + later_overflow - queue - overflow - arrivals + rate, -rate)
        queues = np.vstack([known["queues"], self._queues])[:, meters]
        overflows = np.vstack([np.broadcast_to(known["zero"], (1, len(meters))), self._overflow])
        self._builder.add(
            "meter",
            ca.Function("meter", [z, p], [cost, residuals]),
            [queues[:-1], overflows[:-1], queues[1:], overflows[1:], self._entering[:, meters]],
            [known["arrivals"][:, meters], known["source_target"][:, meters], known["stages"]],
            [self._queue_rows[:, meters], self._cell_rows[:, cells]],
            layout.section[cells],
            self._stage,
        )

    def _add_unmetered(self) -> None:
        layout, known = self._layout, self._known
        sources = np.setdiff1d(np.arange(layout.sources), layout.meters)
        cells = layout.source_cell[sources]
        # Only the upstream end yields to the ramps of its cell.
        ramps = [np.where(sources == 0, r, known["zero"]) for r in self._ramps_at(cells[:1])]
        z, p = ca.SX.sym("z", 4 + len(ramps)), ca.SX.sym("p", 5)
        queue, later, entering, vehicles, *joining = ca.vertsplit(z)
        arrivals, wave, jam, most, stages = ca.vertsplit(p)
        taking = wave * (jam - vehicles - layout.blending * sum(joining))
        flow = smooth_min([queue + arrivals, taking, most], self._settings.smoothing_veh)
        residuals = ca.vertcat(later - queue - arrivals + entering, -entering, entering - flow)
        queues, flows = (
            np.vstack([known["queues"], self._queues])[:, sources],
            self._entering[:, sources],
        )
        self._builder.add(
            "source",
            ca.Function("source", [z, p], [stages * self._queue_cost(later), residuals]),
            [queues[:-1], queues[1:], flows, self._before[:, cells], *ramps],
            [
                *(known["arrivals"][:, sources], known["wave"][:, cells], known["jam"][:, cells]),
                *(known["source_most"][:, sources], known["stages"]),
            ],
            [
                self._queue_rows[:, sources],
                self._cell_rows[:, cells],
                self._builder.rows_for(flows),
            ],
            layout.section[cells],
            self._stage,
        )
