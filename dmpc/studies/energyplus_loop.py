"""An EnergyPlus building in closed loop, under models fitted to the days before the run."""

from functools import partial

from dmpc.errors import InputError
from dmpc.extras import require_extra
from dmpc.identification.excited import fit_models
from dmpc.scenarios.schema import BuildingScenario
from dmpc.studies.building_loop import BuildingLoop, build_plant
from plants.building.loads import Outdoors
from plants.building.simulator import Building
from plants.energyplus.additions import TIME_STEP_S
from plants.energyplus.engine import Engine, weather_file
from plants.energyplus.excitation import RESTING_DAYS, STEP_S, STEPS_A_DAY, excite
from plants.energyplus.settings import EnergyPlusSettings
from plants.energyplus.simulator import EnergyPlusBuilding


class EnergyPlusLoop(BuildingLoop):
    building: EnergyPlusBuilding

    def _build_plant(self, scenario: BuildingScenario) -> Building:
        require_extra("energyplus", "an EnergyPlus plant")
        run, settings = scenario.run, scenario.plant
        assert isinstance(settings, EnergyPlusSettings)
        if run.step_s % TIME_STEP_S:
            raise InputError(f"run.step_s: EnergyPlus needs whole minutes, not {run.step_s:g} s")
        settings = settings.model_copy(update={"weather": str(weather_file(settings))})
        days_before = settings.excitation_days + RESTING_DAYS
        engine = Engine(settings, days_before, run.step_count * run.step_s)
        outdoors = Outdoors(settings, -days_before * STEPS_A_DAY * STEP_S, 0.0)
        history = excite(engine, settings)
        models = fit_models(history, engine, settings, outdoors)
        self._errors_k = models.errors_k
        believed = settings.model_copy(update={"zones": models.zones})
        kind = partial(EnergyPlusBuilding, engine=engine, week=models.week)
        return build_plant(scenario.model_copy(update={"plant": believed}), kind)

    def diagnostics(self) -> dict[str, float]:
        errors = zip(("model_error_1h_k", "no_change_error_1h_k"), self._errors_k, strict=True)
        return super().diagnostics() | {name: float(error) for name, error in errors}

    def close(self) -> None:
        self.building.engine.close()
