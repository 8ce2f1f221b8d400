import clarabel
import numpy as np
import pytest
from scipy import sparse

import dmpc
from dmpc.controllers.explicit import least_cooling, least_reheat
from dmpc.controllers.local import Actuators
from dmpc.controllers.settings import TrimRespondSettings
from dmpc.controllers.trim_respond import trim_and_respond
from dmpc.controllers.zone_model import LoadObserver
from dmpc.studies.building_loop import build_hub, build_plant
from plants.building.simulator import Building


@pytest.mark.parametrize("seed", range(30))
def test_explicit_is_the_optimum_of_the_one_step_qp(seed):
    rng, zones = np.random.default_rng(seed), 1 + seed % 7
    drift = rng.uniform(-3, 3, zones) + rng.uniform(-2, 2)
    cooling_gain, reheat_gain = rng.uniform(0.05, 0.3, (2, zones))
    effect = np.column_stack([np.diag(reheat_gain), -cooling_gain])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-13, 1e-13
    expected = clarabel.DefaultSolver(
        sparse.eye(zones + 1, format="csc"),
        np.zeros(zones + 1),
        sparse.csc_matrix(np.vstack([effect, -effect, -np.eye(zones + 1)])),
        np.concatenate([1.5 - drift, 1.5 + drift, np.zeros(zones + 1)]),
        [clarabel.NonnegativeConeT(3 * zones + 1)],
        settings,
    ).solve()
    cooling = least_cooling(drift - 1.5, cooling_gain, np.inf)
    reheat = least_reheat(-1.5 - drift + cooling_gain * cooling, reheat_gain, np.inf)
    assert np.append(reheat, cooling) == pytest.approx(expected.x, abs=1e-4)


@pytest.mark.parametrize(
    ("requests", "levels"),
    [
        ((0, 0), (0.4, 0.45)),
        ((1, 0), (0.4, 0.45)),  # Fewer than are ignored: no response, and none the wrong way.
        ((3, 1), (0.55, 0.45)),
        ((9, 0), (0.7, 0.45)),
        ((3, 3), (0.4, 0.45)),
        ((0, 4), (0.4, 0.75)),
    ],
)
def test_trim_and_respond(requests, levels):
    tuning = TrimRespondSettings(cooling_trim=0.1, cooling_response=0.15, ignored_requests=2)
    assert trim_and_respond((0.5, 0.5), requests, tuning) == pytest.approx(levels)


def test_a_command_holds_until_the_next_and_then_the_plan_and_the_fallback_follow():
    actuator, fallback, seen = Actuators(1, 4, 100.0), np.array([-1.0]), []
    for step in range(5):
        actuator.begin_step(100.0 * step, deadline_s=50.0)
        if step == 0:
            actuator.accept(np.array([[10.0, 11.0, 12.0, 13.0]]), np.array([25.0]))
        seen.append([actuator.mean_over(100.0 * step + t, 50.0, fallback)[0] for t in (0, 50)])
    assert seen == [[4.5, 10], [10, 11], [12, 12], [13, 13], [-1, -1]]


def test_the_observer_finds_a_load_that_nobody_forecast():
    scenario = dmpc.load_scenario(
        "office", {"plant.perfect_model": True, "controller.algorithm": "explicit"}
    )
    zones = build_hub(scenario, build_plant(scenario, Building)).zones
    observer, air, hidden_kw = LoadObserver(zones), np.zeros(15), np.linspace(-1, 2, 15)
    for _ in range(30):
        observer.update(air, np.full(15, -0.5), np.zeros((15, 3, 1)))
        air = zones.model.retention * air + zones.model.gain * (hidden_kw - 0.5)
    assert observer.bias_kw == pytest.approx(hidden_kw, abs=1e-3)


def test_planning_with_the_mass_buys_more_energy_for_less_and_distributes_exactly():
    def three_days(plan_mass, algorithm):
        # Without the fan, which MPC does not count, the bill is what it minimises.
        keys = {"plant.equipment.fan_w_per_m2": 0, "controller.plan_mass": plan_mass}
        return dmpc.run("office", size=5, steps=288, algorithm=algorithm, overrides=keys).kpi

    plain, planned = three_days(False, "central"), three_days(True, "central")
    assert planned.cost < plain.cost
    assert planned.energy_kwh > plain.energy_kwh
    assert planned.discomfort_kh < 0.1
    assert three_days(True, "pdas-compact").cost == pytest.approx(planned.cost, rel=1e-6)
