"""`dmpc.Hub` and `dmpc.Leaves`: the two halves of any controller of a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dmpc.controllers.model.settings import ModelControl
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.stations import Cadence, LatestHeard, Stations, send_plan
from dmpc.errors import InputError, unknown
from dmpc.modelling.parts import Signal, stacked
from dmpc.modelling.stepping import Stepper
from network.message import Floats, Ints, Message
from network.pieces import Pieces
from nodes.link import Link
from nodes.protocols import Leaf

READINGS = "readings"


@dataclass(frozen=True, eq=False)
class Wiring:
    """Which node has which signal. The hub is the node after the last leaf.

    A model without leaves is one leaf, for else the network would have no part in it.
    """

    stepper: Stepper
    settings: ModelControl
    cadence: Cadence

    @cached_property
    def leaves(self) -> list[str]:
        named = dict.fromkeys(signal.leaf for signal in self.stepper.step.parts.signals)
        return [name for name in named if name is not None] or ["plant"]

    @cached_property
    def owner(self) -> Ints:
        """Of each column of a row of signals."""
        number = {name: index for index, name in enumerate(self.leaves)}
        hub = len(number) * any(signal.leaf for signal in self.stepper.signals)
        return np.array([number.get(signal.leaf or "", hub) for signal in self.stepper.signals])

    def columns(self, kind: str, nodes: range) -> Ints:
        """Of these nodes' states, inputs or forecasts, node by node."""
        columns = np.arange(len(self.owner))[getattr(self.stepper.columns, kind)]
        columns = columns[np.argsort(self.owner[columns], kind="stable")]
        return columns[(self.owner[columns] >= nodes.start) & (self.owner[columns] < nodes.stop)]

    def counts(self, columns: Ints, nodes: range) -> Ints:
        return np.bincount(self.owner[columns] - nodes.start, minlength=len(nodes))

    def actuators(self, nodes: range) -> tuple[Ints, Ints]:
        """Each one's input, and 1 if it holds that input's value at the end of a ramp."""
        inputs = self.columns("inputs", nodes)
        ramps = np.array([self.stepper.signals[at].ramps for at in inputs], dtype=np.int64)
        columns = np.repeat(inputs, 1 + ramps)
        return columns, (np.diff(columns, prepend=-1) == 0).astype(np.int64)


class Readings:
    """Some nodes' states and forecasts, as a message."""

    def __init__(self, wiring: Wiring, nodes: range) -> None:
        self.states, self.forecasts = (
            wiring.columns(kind, nodes) for kind in ("states", "forecasts")
        )
        self._steps = wiring.settings.horizon + 1
        counts = (wiring.counts(columns, nodes) for columns in (self.states, self.forecasts))
        self._pieces = Pieces(next(counts), self._steps * next(counts))

    def message(self, rows: Floats) -> Message:
        return self._pieces.pack(READINGS, rows[0, self.states], rows[:, self.forecasts].T.ravel())

    def unpack(self, message: Message) -> tuple[Floats, Floats]:
        states, forecasts = self._pieces.unpack(message)
        return states, forecasts.reshape(-1, self._steps).T

    def fill(self, rows: Floats, message: Message) -> None:
        rows[:, self.states], rows[:, self.forecasts] = self.unpack(message)


class Leaves(Stations):
    """The leaves on one rank. Arrays have a row for each, in the order of `names`."""

    def __init__(self, wiring: Wiring, run: range, solver: Leaf | None = None) -> None:
        self.names = wiring.leaves[run.start : run.stop]
        self.parameters: dict[str, Any] = wiring.settings.parameters
        self._readings = readings = Readings(wiring, run)
        columns, signals = wiring.actuators(run)[0], wiring.stepper.signals
        super().__init__(wiring.counts(columns, run), wiring.cadence, solver)
        sensed = [signals[at] for at in (*readings.states, *readings.forecasts)]
        self._places: dict[str, list[int]] = {}
        for place, signal in enumerate(sensed):
            self._places.setdefault(_local_name(signal), []).append(place)
        values = [
            signals[at].value if signals[at].fallback is None else signals[at].fallback
            for at in columns
        ]
        self._fallback = ca.Function(
            "fallback", [stacked([s.now for s in sensed])], [ca.densify(stacked(values))]
        )
        self._input_order = np.cumsum(np.diff(columns, prepend=-1) != 0) - 1

    def read(self, name: str) -> Floats:
        """The present value of a state or forecast that every leaf has, with a row for each."""
        if name not in self._places:
            raise InputError(f"read: {unknown('state or forecast', name, self._places)}")
        values = self._sensed_now()[self._places[name]]
        return values if len(values) == len(self._counts) else values.reshape(len(self._counts), -1)

    def set_inputs(self, values: ArrayLike, message: Message) -> None:
        """Each leaf's inputs, from the moment that this message reached it, if it did."""
        given = np.asarray(values, dtype=np.float64).ravel()
        if len(given) != (wanted := self._input_order.max(initial=-1) + 1):
            raise InputError(f"set_inputs: these leaves have {wanted} inputs, not {len(given)}")
        assert message.arrival_s is not None
        self.actuators.accept(
            given[self._input_order, None], np.repeat(message.arrival_s, self._counts)
        )

    def on_gather(self, topic: str) -> ArrayLike:
        """A row for each leaf, in answer to the hub's `link.gather(topic)`."""
        raise NotImplementedError(f"the hub gathers {topic!r}, but its leaves define no on_gather")

    def on_message(self, message: Message) -> None:
        """Take a scatter, with each leaf's row in `message.rows()`, or a broadcast's `data`."""
        raise NotImplementedError(
            f"the hub sends {message.topic!r}, but its leaves define no on_message"
        )

    def fallback(self) -> Floats:
        return self._fallback(self._sensed_now()).full().ravel()

    def _receive(self, message: Message) -> None:
        if message.topic == READINGS:
            self._sensed = message
        elif self.solver:
            self.solver.receive(message)
        else:
            self.on_message(message)

    def _reply(self, topic: str) -> Message:
        if topic == READINGS:
            return self._sensed
        return (
            self.solver.reply(topic)
            if self.solver
            else Message.of_rows(topic, self.on_gather(topic))
        )

    def _sensed_now(self) -> Floats:
        states, forecasts = self._readings.unpack(self._sensed)
        return np.append(states, forecasts[0])


def _local_name(signal: Signal) -> str:
    return signal.name.removeprefix(f"{signal.leaf}.").partition("[")[0]


class Planned(NamedTuple):
    """`rows` has all signals at each of the steps 0 to N."""

    rows: Floats
    objective: float
    primal_residual: float
    dual_residual: float


class Hub(ABC):
    """The half that leads. It holds whatever the model declares outside its leaves."""

    leaf_class: ClassVar[type[Leaves]] = Leaves
    commissioning_values = 0
    planned: Planned | None = None
    """The latest step's plan, if the hub makes plans and had one."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.names = wiring, wiring.leaves
        self.parameters: dict[str, Any] = wiring.settings.parameters
        count = len(self.names)
        self._nodes = range(count), range(count, count + 1)
        self.own = Leaves(wiring, self._nodes[1])
        """The hub's own sensors and actuators."""
        self._readings = [Readings(wiring, nodes) for nodes in self._nodes]
        self._actuators = [wiring.actuators(nodes) for nodes in self._nodes]
        self.actuator_counts = wiring.counts(self._actuators[0][0], self._nodes[0])
        self._latest = LatestHeard(READINGS)

    @abstractmethod
    def decide(self, link: Link) -> Outcome | None:
        """One step's rounds. If time runs out in them, the leaves fall back."""

    def read(self, name: str) -> Floats:
        """The present value of one of the hub's own states or forecasts."""
        return self.own.read(name).ravel()

    def set_inputs(self, values: ArrayLike, link: Link) -> None:
        """The hub's own inputs, from now."""
        self.own.set_inputs(values, Message("", np.empty(0), None, np.array([link.wire.now_s])))

    def leaves(self, run: range) -> Leaves:
        return self.leaf_class(self.wiring, run)

    def diagnostics(self) -> dict[str, float]:
        return {}

    def sense(self, rows: Floats) -> list[Message]:
        """Take the hub's own readings from a row of signals for each step; return the leaves'."""
        self.own.receive(self._readings[1].message(rows))
        return [self._readings[0].message(rows)]

    def gather_readings(self, link: Link) -> Floats | None:
        """A row for each step, with the first state and the forecasts. None if too little came."""
        if (message := self._latest.gather(link)) is None:
            return None
        rows = np.tile(self.wiring.stepper.start, (self.wiring.settings.horizon + 1, 1))
        self._readings[0].fill(rows, message)
        self._readings[1].fill(rows, self.own.reply(READINGS))
        return rows

    def send_inputs(self, link: Link, rows: Floats) -> None:
        """Command the first steps of a plan."""
        steps = np.arange(min(self.wiring.cadence.plan_steps, len(rows) - 1))[:, None]
        theirs, own = (rows[steps + ahead, columns] for columns, ahead in self._actuators)
        send_plan(link, theirs, self.actuator_counts)
        self.own.actuators.accept(own.T, np.full(own.shape[1], link.wire.now_s))

    def driven(self, theirs: Floats, own: Floats) -> tuple[Floats, Floats]:
        """From the actuators' values to each input's at the start and end of its ramp."""
        values = np.append(theirs, own).reshape(-1, self.wiring.cadence.substeps).T
        columns, ahead = map(np.concatenate, zip(*self._actuators, strict=True))
        starts, ends = np.zeros((2, len(values), len(self.wiring.owner)))
        starts[:, columns[ahead == 0]] = ends[:, columns[ahead == 0]] = values[:, ahead == 0]
        ends[:, columns[ahead == 1]] = values[:, ahead == 1]
        inputs = self.wiring.stepper.columns.inputs
        return starts[:, inputs], ends[:, inputs]


class FallbackHub(Hub):
    """`none`: nothing is sent, and every input follows its fallback."""

    def decide(self, link: Link) -> None:
        pass
