"""What a scenario may say."""

from collections.abc import Sequence
from math import ceil
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dmpc.algorithms.options import SolverOptions
from dmpc.controllers.freeway.settings import MeteringSettings
from dmpc.controllers.linear.settings import LinearControl
from dmpc.controllers.model.settings import AirControl, ModelControl, ModelSettings
from dmpc.controllers.settings import ControllerSettings
from dmpc.emulation.settings import EmulationSettings
from dmpc.errors import unknown
from dmpc.nonlinear.options import NonlinearOptions
from dmpc.plugins import plugin_file
from dmpc.registry import ALGORITHMS, LINEAR, NONLINEAR, PLANTS, STAR
from network.catalogue import WIRES
from network.settings import NetworkSettings, Table
from nodes.link import ComputeModel
from plants.building.settings import AirBuildingSettings, BuildingSettings
from plants.energyplus.settings import EnergyPlusSettings
from plants.freeway.settings import FreewaySettings
from plants.settings import PlantSettings
from plants.units.settings import BatterySettings, HeatPumpSettings, MassSettings

MOST_STAGES, MOST_RECORDS, MOST_YEARS = 5_000_000, 500_000_000, 20

_DAY_S = 86_400


class Network(NetworkSettings):
    @field_validator("kind")
    @classmethod
    def _is_on_offer(cls, kind: str) -> str:
        if kind not in WIRES and not plugin_file(kind):
            raise ValueError(unknown("network", kind, WIRES))
        return kind


def _offered(name: str, names: Sequence[str], task: str) -> str:
    if name in ALGORITHMS and name not in names:
        raise ValueError(f"{name!r} does not {task}; choose from {', '.join(names)}")
    if name not in names:
        raise ValueError(unknown("algorithm", name, names))
    return name


def _controls(kind: str) -> Any:
    """A check of a table's `algorithm`."""

    def check(name: str) -> str:
        return (
            name
            if plugin_file(name)
            else _offered(
                name,
                PLANTS[kind].algorithms,
                f"control {'an' if kind[0] in 'aeiou' else 'a'} {kind}",
            )
        )

    return field_validator("algorithm")(check)


class Controller(ControllerSettings):
    _is_on_offer = _controls("building")


class Metering(MeteringSettings):
    _is_on_offer = _controls("freeway")


class ModelController(ModelControl):
    _is_on_offer = _controls("model")


class AirController(AirControl):
    _is_on_offer = _controls("air-system")


class NonlinearChoice(NonlinearOptions):
    algorithm: str = "ipm"

    @field_validator("algorithm")
    @classmethod
    def _solves_programmes(cls, name: str) -> str:
        return _offered(name, NONLINEAR, "solve nonlinear problems")


class Solver(SolverOptions):
    algorithm: str = "pdas"

    @field_validator("algorithm")
    @classmethod
    def _solves_problems(cls, name: str) -> str:
        return _offered(name, STAR, "solve star problems")


def _solves_linear_problems(name: str) -> str:
    return _offered(name, LINEAR, "solve linear problems")


class LinearController(LinearControl):
    _is_on_offer = field_validator("algorithm")(_solves_linear_problems)


class LinearChoice(SolverOptions):
    algorithm: str = "pdip"
    _is_on_offer = field_validator("algorithm")(_solves_linear_problems)


class Timing(Table):
    seed: int = Field(0, ge=0)
    """Seeds all noise, forecast errors and faults."""
    deadline_s: float | None = Field(None, gt=0, examples=[600.0])
    """How long after a step's start its commands are due. Unset, the whole step."""
    hub_slowdown: float = Field(0.0, ge=0)
    """Charges the hub's measured computing time, times this. At zero, runs repeat exactly."""
    leaf_slowdown: float = Field(0.0, ge=0)
    """The same for the leaves."""

    @property
    def compute_model(self) -> ComputeModel:
        return ComputeModel(self.hub_slowdown, self.leaf_slowdown)


class Run(Timing):
    step_s: float = Field(900.0, ge=1, le=_DAY_S)
    """The time between decisions."""
    steps: int | None = Field(None, ge=1, le=10_000_000, examples=[96])
    """How many steps to run. Unset, one day."""
    detail_step: int | None = Field(None, ge=0, examples=[48])
    """The step, from 0, that the report shows on the wire. Unset, the first day's middle one."""

    def step_in_detail(self, steps: int) -> int:
        if self.detail_step is not None:
            return min(self.detail_step, steps - 1)
        return min(steps, ceil(_DAY_S / self.step_s)) // 2

    @property
    def step_count(self) -> int:
        return self.steps or ceil(_DAY_S / self.step_s)

    @property
    def step_deadline_s(self) -> float:
        return self.deadline_s or self.step_s

    @model_validator(mode="after")
    def _deadline_is_in_the_step(self) -> Self:
        if self.step_s and self.step_deadline_s > self.step_s:
            raise ValueError(f"deadline_s ({self.deadline_s:g}) is past step_s ({self.step_s:g})")
        return self


class FreewayRun(Run):
    step_s: float = Field(60.0, ge=1, le=3600)
    """The time between decisions. The plant takes several time steps in it."""
    steps: int | None = Field(None, ge=1, le=10_000_000, examples=[30])
    """How many steps to run. Unset, until `plant.end_h`."""
    deadline_s: float | None = Field(None, gt=0, examples=[30.0])
    """How long after a step's start its commands are due. Unset, the whole step."""


class UnitRun(Run):
    step_s: float = Field(60.0, gt=0, le=3600)
    """The time between decisions."""
    steps: int = Field(60, ge=1, le=10_000_000)
    """How many steps to run."""
    deadline_s: float | None = Field(None, gt=0, examples=[0.5])
    """How long after a step's start its commands are due. Unset, the whole step."""


class MassRun(UnitRun):
    step_s: float = Field(1.0, gt=0)
    """The time between decisions."""


class ModelRun(Run):
    step_s: float | None = Field(None, gt=0, examples=[1.0])  # type: ignore[assignment]
    """The time between decisions. Unset, the model's own."""
    steps: int = Field(100, ge=1, le=10_000_000)
    """How many steps to run."""


class Scenario(Table):
    """The settings of a closed-loop run, checked and with every default filled in.

    Get one from `load_scenario`. It cannot be changed: load it again with `overrides` for a
    variant. Each kind of plant has a subclass, and `dmpc init NAME` explains every key.

    Attributes
    ----------
    plant
        The table `[plant]`: what is controlled. Its `kind` decides which keys the tables have.
    controller
        The table `[controller]`: the algorithm, its horizon and its tuning.
    network
        The table `[network]`: the model of the network, and its delay, loss and faults.
    run
        The table `[run]`: the length and number of the steps, the deadline and the seed.
    """

    format: Literal[1] = 1
    """The version of this file format."""
    plant: PlantSettings
    controller: Any
    network: Network = Network()
    run: Run = Run()

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        size, run = self.plant.stated_size, self.run
        if size * self.controller.horizon > MOST_STAGES:
            raise ValueError(
                f"plant.size times controller.horizon is {size * self.controller.horizon:,}; "
                f"the limit is {MOST_STAGES:,}"
            )
        steps = run.steps or (run.step_count if run.step_s else 1)
        if size * steps > MOST_RECORDS:
            raise ValueError(
                f"plant.size times run.steps is {size * steps:,}; the limit is {MOST_RECORDS:,}"
            )
        has_weather = isinstance(self.plant, BuildingSettings)
        if (
            has_weather
            and (steps + self.controller.horizon) * run.step_s > MOST_YEARS * 366 * _DAY_S
        ):
            raise ValueError(f"run.steps: a building's run may last {MOST_YEARS} years at most")
        return self


class BuildingScenario(Scenario):
    plant: BuildingSettings = BuildingSettings()
    controller: Controller = Controller()
    emulation: EmulationSettings = EmulationSettings()


class EnergyPlusScenario(BuildingScenario):
    plant: EnergyPlusSettings = EnergyPlusSettings()


class AirScenario(Scenario):
    plant: AirBuildingSettings = AirBuildingSettings()
    controller: AirController = AirController()


class FreewayScenario(Scenario):
    plant: FreewaySettings = FreewaySettings()
    controller: Metering = Metering()
    run: FreewayRun = FreewayRun()


class BatteryScenario(Scenario):
    plant: BatterySettings = BatterySettings()
    controller: LinearController = LinearController()
    run: UnitRun = UnitRun()


class HeatPumpScenario(Scenario):
    plant: HeatPumpSettings = HeatPumpSettings()
    controller: LinearController = LinearController()
    run: UnitRun = UnitRun()


class MassScenario(Scenario):
    plant: MassSettings = MassSettings()
    controller: LinearController = LinearController()
    run: MassRun = MassRun()


class ModelScenario(Scenario):
    plant: ModelSettings
    controller: ModelController = ModelController()
    run: ModelRun = ModelRun()


class SolveSettings(Table):
    """The tables that apply to one open-loop problem."""

    controller: Solver = Solver()
    network: Network = Network()
    run: Timing = Timing()


class NonlinearSolveSettings(Table):
    controller: NonlinearChoice = NonlinearChoice()
    network: Network = Network()
    run: Timing = Timing()


class LinearSolveSettings(Table):
    controller: LinearChoice = LinearChoice()
    network: Network = Network()
    run: Timing = Timing()
