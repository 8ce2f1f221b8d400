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
    """The leaves' half of an algorithm of your own. Subclass it, and name it in `Hub.leaf_class`.

    Define `on_gather` to answer the hub, and `on_message` to act on what it sends. One object holds
    all the leaves of an MPI rank, so arrays have a row for each, and no leaf's result may depend on
    another's. `Hub` has an example. dmpc builds the object, with the arguments below.

    Parameters
    ----------
    wiring : Wiring
        Which node has which of the model's signals.
    run : range
        The numbers of the leaves that this object holds.
    solver : Leaf, optional
        The leaves' half of a bundled solver, which then answers in place of the two methods.

    Attributes
    ----------
    names : list of str
        The names of these leaves, in the order of the rows.
    parameters : dict
        The scenario's table `[controller.parameters]`.
    time_s : float
        The virtual time at which this step began, in seconds.
    """

    actuators: TimedActuators
    """The commands that have arrived, and when. `set_inputs` adds to them."""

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
        values = [signals[at].without_command for at in columns]
        self._fallback = ca.Function(
            "fallback", [stacked([s.now for s in sensed])], [ca.densify(stacked(values))]
        )
        self._input_order = np.cumsum(np.diff(columns, prepend=-1) != 0) - 1

    def read(self, name: str) -> Floats:
        """Read the present value of a state or a forecast from each leaf's own sensors.

        Parameters
        ----------
        name : str
            Its name within the leaf: "level", and not "tank-1.level".

        Returns
        -------
        ndarray, shape (leaves,) or (leaves, size)
            If its size differs between the model's leaves, this is an array of arrays: each leaf's
            own values, and none for a leaf that lacks it.

        Raises
        ------
        InputError
            If no leaf has a state or a forecast of that name.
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
        """Command each leaf's inputs, from the moment that a message reached that leaf.

        A leaf that the message did not reach gets no command. A step may have several calls.

        Parameters
        ----------
        values : array_like
            A row for each leaf, with its inputs in the order of their declaration; or all of them
            end to end. An input that is given NaN follows its fallback.
        message : Message
            The one that `on_message` was given, which carries the times of arrival.

        Raises
        ------
        InputError
            If the number of values is wrong, or the message has not crossed the network.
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
        """Answer the hub's `link.gather(topic)`. Define this if the hub gathers.

        Parameters
        ----------
        topic : str
            What the hub asks for.

        Returns
        -------
        array_like
            One value or one row for each leaf. The rows may differ in length.

        Raises
        ------
        NotImplementedError
            Unless a subclass defines it.
        """
        raise NotImplementedError(f"the hub gathers {topic!r}, but its leaves define no on_gather")

    def on_message(self, message: Message) -> None:
        """Act on the hub's scatter or broadcast. Define this if the hub sends.

        Parameters
        ----------
        message : Message
            A scatter has each leaf's row in `message.rows()`, and a broadcast its values in
            `message.data`. `message.heard` says which leaves it reached.

        Raises
        ------
        NotImplementedError
            Unless a subclass defines it.
        """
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
    """The hub's half of an algorithm of your own, for any `Model`. Subclass it; define `decide`.

    The hub leads: at each step it exchanges messages with its `Leaves` over a `Link`. It also has
    the sensors and actuators of whatever the model declares outside its leaves. Name the subclass
    as `algorithm="file.py:Name"`, and dmpc builds it with the argument below.

    Parameters
    ----------
    wiring : Wiring
        Which node has which of the model's signals.

    Attributes
    ----------
    names : list of str
        The names of all the leaves, in order.
    parameters : dict
        The scenario's table `[controller.parameters]`.

    Examples
    --------
    Each tank reports its level, and then fills or drains towards the mean:

    >>> import numpy as np
    >>> class Valves(dmpc.Leaves):
    ...     def on_gather(self, topic):
    ...         return self.read("level")
    ...
    ...     def on_message(self, message):
    ...         self.set_inputs(message.data[0] - self.read("level"), message)
    >>> class Balance(dmpc.Hub):
    ...     leaf_class = Valves
    ...
    ...     def decide(self, link):
    ...         link.reserve_for_commands(1)
    ...         mean = np.nanmean(link.gather("level").data)
    ...         link.broadcast("mean", np.array([mean]), final=True)
    """

    leaf_class: ClassVar[type[Leaves]] = Leaves
    """The other half of the algorithm: your subclass of `Leaves`."""
    commissioning_values = 0
    """How many values of the leaves' models the hub needs once, at start-up, for `Traffic`."""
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
        """Carry out one control step: exchange messages with the leaves, and command the inputs.

        If time runs out in an exchange, the rest of this method is abandoned, and inputs without a
        command follow their fallbacks.

        Parameters
        ----------
        link : Link
            The way to the leaves. The topics "clock", "command", "drive" and "readings" are taken.

        Returns
        -------
        Outcome or None
            Your own algorithm need return nothing. The bundled ones return the solver's status and
            its number of iterations.
        """

    def read(self, name: str) -> Floats:
        """Read the present value of one of the hub's own states or forecasts, at no cost.

        Parameters
        ----------
        name : str
            The name of one that the model declares outside its leaves.

        Returns
        -------
        ndarray, shape (size,)
            Its entries.

        Raises
        ------
        InputError
            If the hub has no state or forecast of that name.
        """
        return self.own.read(name).ravel()

    def set_inputs(self, values: ArrayLike, link: Link) -> None:
        """Command the hub's own inputs from this moment on, at no cost.

        Parameters
        ----------
        values : array_like
            The inputs that the model declares outside its leaves, in the order of declaration.
        link : Link
            The one that `decide` was given, which knows the time.

        Raises
        ------
        InputError
            If the number of values is wrong.
        """
        self.own.set_inputs(values, Message("", np.empty(0), None, np.array([link.wire.now_s])))

    def leaves(self, run: range) -> Leaves:
        """Build the leaves' half for one rank. The runtime calls this before the first step.

        Parameters
        ----------
        run : range
            The numbers of the leaves on that rank.

        Returns
        -------
        Leaves
            An object of `leaf_class`.
        """
        return self.leaf_class(self.wiring, run)

    def diagnostics(self) -> dict[str, float]:
        """Report figures of the algorithm's own, at the end of a run. Override it to have some.

        Returns
        -------
        dict of float
            They go into the result's `diagnostics`, by name.
        """
        return {}

    def sense(self, rows: Floats) -> list[Message]:
        """Take the hub's own readings, and make the leaves'. The closed loop calls this.

        Parameters
        ----------
        rows : ndarray, shape (horizon + 1, signals)
            The model's signals at each step, with the present state and the forecasts filled in.

        Returns
        -------
        list of Message
            What the leaves' own sensors give them. It does not cross the network.
        """
        self.own.receive(self._readings[1].message(rows))
        return [self._readings[0].message(rows)]

    def gather_readings(self, link: Link) -> Floats | None:
        """Gather every leaf's state and forecasts, as a hub that plans by itself needs to.

        For a few steps, the hub's own prediction stands in for a leaf that is silent.

        Parameters
        ----------
        link : Link
            The one that `decide` was given.

        Returns
        -------
        ndarray of shape (horizon + 1, signals), or None
            The model's signals at each step, with the present state and the forecasts filled in. It
            is None if too little is known to plan on.
        """
        if (message := self._latest.gather(link, self._readings[0].one_step_on)) is None:
            return None
        rows = np.tile(self.wiring.stepper.start, (self.wiring.settings.horizon + 1, 1))
        self._readings[0].fill(rows, message)
        self._readings[1].fill(rows, self.own.reply(READINGS))
        return rows

    def send_inputs(self, link: Link, rows: Floats) -> None:
        """Send the first `controller.plan_steps` steps of a plan, as this step's commands.

        Parameters
        ----------
        link : Link
            The one that `decide` was given.
        rows : ndarray, shape (steps + 1, signals)
            The plan, laid out as by `gather_readings`, with the inputs filled in. If it spans the
            horizon, its states also serve as the prediction for leaves that fall silent.
        """
        steps = np.arange(min(self.wiring.cadence.plan_steps, len(rows) - 1))[:, None]
        theirs, own = (rows[steps + ahead, columns] for columns, ahead in self._actuators)
        send_plan(link, theirs, self.actuator_counts)
        self.own.actuators.accept(own.T, np.full(own.shape[1], link.wire.now_s))
        if len(rows) == self.wiring.settings.horizon + 1:  # A whole plan predicts the leaves.
            self._latest.expect(self._readings[0].message(steps_on(rows)))

    def driven(self, theirs: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Turn the actuators' values over a step into the model's inputs.

        Parameters
        ----------
        theirs, own : ndarray, shape (actuators * substeps,)
            The values of the leaves' actuators and of the hub's, one actuator after another.

        Returns
        -------
        starts, ends : ndarray, shape (substeps, inputs)
            Each input at the start and at the end of its ramp. They differ only for a first-order
            hold.
        """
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
