"""`dmpc.Hub` and `dmpc.Leaves`: the two halves of any controller of a model."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, cast

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from dmpc.controllers.model.settings import ModelControl
from dmpc.controllers.model.switching import SWITCHES, TimedActuators
from dmpc.controllers.outcome import Outcome
from dmpc.controllers.stand_ins import LatestHeard, stand_in_steps, steps_on
from dmpc.controllers.stations import Cadence, Stations, send_plan
from dmpc.errors import InputError, unknown
from dmpc.modelling.parts import Signal, stacked
from dmpc.modelling.stepping import Stepper
from network.message import Floats, Ints, Message, unlike_rows
from network.pieces import Pieces
from nodes.link import Link
from nodes.protocols import Leaf

logger = logging.getLogger("dmpc")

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

    @cached_property
    def sizes(self) -> dict[str, Ints]:
        """By a state's or a forecast's name within its node: how many entries each node has."""
        found: dict[str, Ints] = {}
        for signal, node in zip(self.stepper.signals, self.owner, strict=True):
            if signal.kind in ("state", "forecast"):
                nothing = np.zeros(len(self.leaves) + 1, dtype=np.int64)
                found.setdefault(_local_name(signal), nothing)[node] += 1
        return found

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

    def one_step_on(self, message: Message) -> Message:
        """The same states, with the forecasts as they are a step later."""
        states, forecasts = self.unpack(message)
        return self._pieces.pack(READINGS, states, steps_on(forecasts).T.ravel())

    def fill(self, rows: Floats, message: Message) -> None:
        rows[:, self.states], rows[:, self.forecasts] = self.unpack(message)


class _Sensor(NamedTuple):
    """The states or forecasts of one name, in a run of leaves."""

    places: list[int]
    sizes: Ints
    are_alike: bool


class Leaves(Stations):
    """The leaves on one rank. Arrays have a row for each, in the order of `names`."""

    actuators: TimedActuators

    def __init__(self, wiring: Wiring, run: range, solver: Leaf | None = None) -> None:
        self.names = wiring.leaves[run.start : run.stop]
        self.parameters: dict[str, Any] = wiring.settings.parameters
        self._readings = readings = Readings(wiring, run)
        (columns, self._is_ramp_end), signals = wiring.actuators(run), wiring.stepper.signals
        super().__init__(wiring.counts(columns, run), wiring.cadence, solver)
        self.actuators = TimedActuators(
            len(columns), wiring.cadence.plan_steps, wiring.cadence.step_s
        )
        self._actuated_inputs = columns - wiring.stepper.columns.inputs.start
        self._input_counts = wiring.counts(wiring.columns("inputs", run), run)
        sensed_columns = np.append(readings.states, readings.forecasts)
        sensed = [signals[at] for at in sensed_columns]
        # The form of a reading is decided by all the leaves, so that it is the same on any rank.
        peers = slice(-1) if run.start < len(wiring.leaves) else slice(-1, None)
        self._sensors_by_name = {
            name: _Sensor([], sizes[run.start : run.stop], bool(np.ptp(sizes[peers]) == 0))
            for name, sizes in wiring.sizes.items()
            if sizes[peers].any()
        }
        for place in np.argsort(wiring.owner[sensed_columns], kind="stable").tolist():
            self._sensors_by_name[_local_name(sensed[place])].places.append(place)
        values = [
            signals[at].value if signals[at].fallback is None else signals[at].fallback
            for at in columns
        ]
        self._fallback = ca.Function(
            "fallback", [stacked([s.now for s in sensed])], [ca.densify(stacked(values))]
        )
        self._input_order = np.cumsum(np.diff(columns, prepend=-1) != 0) - 1

    def read(self, name: str) -> Floats:
        """The present value of a state or a forecast, with a number or a row for each leaf.

        If its size differs between the model's leaves, this is an array of arrays: each leaf's
        own values, and none for a leaf that lacks it.
        """
        if name not in self._sensors_by_name:
            raise InputError(
                f"read: {unknown('state or forecast', str(name), self._sensors_by_name)}"
            )
        places, sizes, are_alike = self._sensors_by_name[name]
        values = self._sensed_now()[places]
        if not are_alike:
            return unlike_rows(values, sizes)
        return values if sizes[0] == 1 else values.reshape(len(sizes), -1)

    def set_inputs(self, values: ArrayLike, message: Message) -> None:
        """Each leaf's inputs, from the moment that this message reached it, if it did.

        `values` has a row for each leaf, of whatever length that leaf needs, or all end to end.
        """
        rows = Message.of_rows(
            "inputs", cast(ArrayLike, values if np.iterable(values) else [values])
        )
        given, sizes, wanted = rows.data, rows.piece_sizes, self._input_counts
        if len(given) != wanted.sum():
            raise InputError(
                f"set_inputs: these leaves have {wanted.sum()} inputs, not {len(given)}"
            )
        if len(sizes) == len(wanted) and sizes.max() > 1:
            for at in np.flatnonzero(sizes != wanted):
                cause = f"leaf {self.names[at]!r} has {wanted[at]} inputs, not {sizes[at]}"
                raise InputError(f"set_inputs: {cause}")
        if getattr(message, "arrival_s", None) is None:
            raise InputError("set_inputs: it needs the message that on_message was given")
        assert message.arrival_s is not None
        if np.isnan(given[np.repeat(message.heard, wanted)]).any():
            logger.warning("set_inputs was given NaN, so that input followed its fallback")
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

    def reply(self, topic: str) -> Message:
        if topic != SWITCHES:
            return super().reply(topic)
        starts_a_ramp = np.roll(self._is_ramp_end, -1) == 1
        actuators, shares, values = self.actuators.switches(self.fallback(), starts_a_ramp)
        table = np.column_stack(
            [self._actuated_inputs[actuators], self._is_ramp_end[actuators], shares, values]
        )
        leaves = np.repeat(np.arange(len(self._counts)), self._counts)[actuators]
        counts = table.shape[1] * np.bincount(leaves, minlength=len(self._counts))
        return Message(topic, table.ravel(), counts)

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
    stopped_at: Floats | None = None
    """The signals where its solver last stopped, solved or not, if it can tell."""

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
        most_steps = wiring.settings.stand_in_steps
        if most_steps is None:
            most_steps = stand_in_steps(wiring.settings.horizon)
        self._latest = LatestHeard(READINGS, most_steps)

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
        if (message := self._latest.gather(link, self._readings[0].one_step_on)) is None:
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
        if len(rows) == self.wiring.settings.horizon + 1:  # A whole plan predicts the leaves.
            self._latest.expect(self._readings[0].message(steps_on(rows)))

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
