"""A linear plant of like units in closed loop."""

from dataclasses import replace

import numpy as np

from dmpc.controllers.linear.base import LinearHub, Units
from dmpc.controllers.linear.choice import SYMMETRIC, build_linear_hub
from dmpc.controllers.stations import CLOCK, DRIVE, Cadence
from dmpc.errors import InputError
from dmpc.linear.problem import LinearProblem
from dmpc.linear.symmetric import SymmetricProblem
from dmpc.scenarios.schema import Scenario
from dmpc.studies.closed_loop import ClosedLoop, Record
from network.message import Message
from nodes.cluster import Cluster
from plants.indicators import CostKpi
from plants.units.battery import battery
from plants.units.heat_pump import heat_pump
from plants.units.masses import masses
from plants.units.system import SwitchedInputs, UnitPlant, UnitSystem


def build_system(scenario: Scenario) -> UnitSystem:
    build = {"battery": battery, "heat-pump": heat_pump, "masses": masses}[scenario.plant.kind]
    return build(scenario.plant, scenario.run.step_s)  # type: ignore[operator]


def first_problem(system: UnitSystem, horizon: int) -> LinearProblem | SymmetricProblem:
    keys = system.matrices | system.bounds | {"x0": system.initial, "d": system.load}
    problem = SymmetricProblem(units=system.units, horizon=horizon, **keys)
    if system.ends is None:
        return problem
    a, b = np.hsplit(system.ends, [len(system.initial)])
    return replace(problem.expanded(), A=a, B=b)


class UnitLoop(ClosedLoop):
    hub: LinearHub

    def __init__(self, scenario: Scenario, cluster: Cluster) -> None:
        super().__init__(scenario, cluster)
        run, settings, system = scenario.run, scenario.controller, build_system(scenario)
        if system.ends is not None and settings.algorithm.endswith(SYMMETRIC):
            raise InputError(
                "controller.algorithm: the walls break a chain's symmetry; set plant.ring"
            )
        self.plant = UnitPlant(system, run.seed)
        self._problem = first_problem(system, settings.horizon)
        cadence = Cadence(
            run.step_s, run.step_deadline_s, 1, min(settings.plan_steps, settings.horizon)
        )
        units = Units(system.units, len(system.states[0]), len(system.inputs[0]))
        self.hub = build_linear_hub(self._problem, settings.algorithm, settings, cadence, units)
        self.size, self.step_count = system.units, run.step_count
        self._connect(
            system.unit_names,
            {"state": system.names(system.states), "input": system.names(system.inputs)},
        )

    def _sense(self) -> None:
        clock = Message(CLOCK, np.array([self.link.start_s]))
        self.hub.own.receive(clock)
        self.cluster.deliver(clock)
        self.cluster.deliver(self.hub.sense(self.plant.state, self._problem.d))

    def _play(self) -> Record:
        state = self.plant.state
        switches = np.append(self.cluster.collect(DRIVE).data, self.hub.own.reply(DRIVE).data)
        inputs = SwitchedInputs(*switches.reshape(-1, len(SwitchedInputs._fields)).T)
        return {"state": state, "input": self.plant.advance(inputs)}

    def _kpi(self) -> CostKpi:
        return self.plant.kpi()
