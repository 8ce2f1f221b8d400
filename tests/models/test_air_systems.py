import runpy
import subprocess
import sys

import numpy as np
import pytest

import dmpc
from dmpc.hvac import scenario_bounds, scenarios_of
from plants.building.air import AirBuilding
from plants.building.settings import AirBuildingSettings
from tests.conftest import ROOT, launcher

OPTIMA = runpy.run_path(str(ROOT / "launch" / "kelman_optima.py"))
CASES = runpy.run_path(str(ROOT / "launch" / "kelman_cases.py"))


def test_the_first_four_costs_of_table_2_4():
    found = OPTIMA["costs"](OPTIMA["dual_duct"](), 2, 100)
    assert found[:4] == pytest.approx([0.094759, 0.112541, 0.133120, 0.142583], abs=1e-6)


def test_table_2_6_with_the_flows_of_its_best_point():
    optima = dmpc.multistart(OPTIMA["vav"](), 2, starts=100).optima
    assert [found.objective for found in optima] == pytest.approx(OPTIMA["TABLE_2_6"], abs=1e-5)
    flows = [optima[0].signals[f"zone-{number}.flow"] for number in (1, 2, 3)]
    assert np.ravel(flows) == pytest.approx(
        [1.0612, 0.005, 0.5092, 0.5928, 0.0667, 1.0617], abs=1e-4
    )


@pytest.mark.parametrize("method", OPTIMA["TABLE_2_7"])
def test_table_2_7(method):
    found = OPTIMA["costs"](OPTIMA["vav"]((1 / 3, 2 / 3), method), 2, 30)
    assert found == pytest.approx(OPTIMA["TABLE_2_7"][method], abs=1.5e-6)


def test_starts_spread_over_ranks_find_the_same():
    study = str(ROOT / "launch" / "kelman_optima.py")
    script = (
        f"import runpy, dmpc; study = runpy.run_path({study!r});"
        "print(dmpc.multistart(study['vav'](), 2, starts=30, seed=1).to_json().replace('\\n', ''))"
    )
    lines = subprocess.check_output(
        [*launcher(2), sys.executable, "-c", script], text=True, timeout=200
    )
    alone = dmpc.multistart(OPTIMA["vav"](), 2, starts=30, seed=1)
    assert lines.count(alone.to_json().replace("\n", "")) == 2
    assert sum(found.count for found in alone.optima) + alone.unsolved == 30


def test_a_ruled_out_scenario_never_holds_the_best_optimum():
    ruled_out = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        loads, outdoor_c = rng.uniform(-4, 5) + rng.uniform(-1.5, 1.5, 3), rng.uniform(0, 35)
        bounds = scenario_bounds(
            OPTIMA["DUAL_DUCT"], capacity_kj_per_k=100, load_kw=loads, flow_share=1,
            band_c=(21, 24), outdoor_c=outdoor_c, electricity_per_kwh=0.108,
            heating_per_kwh=0.018, step_s=1800,
        )  # fmt: skip
        best = dmpc.multistart(OPTIMA["dual_duct"](loads, outdoor_c), 2, starts=10).optima[0]
        signals = best.signals
        costs = (0.108 * signals["electric_kw"] + 0.018 * signals["heating_kw"]) / 2
        for supplies, mixed, cost in zip(signals["supplies"], signals["mixed"], costs, strict=True):
            holding = scenarios_of(supplies, mixed)
            assert holding <= set(bounds.possible)
            assert (
                max(bounds.lower[s] for s in holding) - 1e-8 <= cost <= min(bounds.upper.values())
            )
        narrowed = OPTIMA["dual_duct"](loads, outdoor_c, bounds.possible)
        assert OPTIMA["costs"](narrowed, 2, 10)[0] == pytest.approx(best.objective, abs=1e-6)
        ruled_out += 4 - len(bounds.possible)
    assert ruled_out >= 12


def test_the_three_cases_of_section_2_5():
    flat, dear, charged = results = CASES["solved"]().values()
    assert {result.status for result in results} == {"solved"}
    flat_kw, dear_kw, charged_kw = (result.signals["electric_kw"] for result in results)
    noon, afternoon = 24, CASES["DEAR"][:-1]
    assert dear.signals["zone-5.air"][noon] < flat.signals["zone-5.air"][noon] - 2
    assert dear_kw[noon - 1] > 1.5 * flat_kw[noon - 1]
    assert dear_kw[afternoon].sum() < 0.95 * flat_kw[afternoon].sum()
    assert charged_kw.max() < 0.9 * flat_kw.max()
    assert charged.signals["outdoor_share"][16] == pytest.approx(1, abs=1e-3)


def test_the_plant_follows_the_thesis_equations():
    building = AirBuilding(AirBuildingSettings(size=2), 60.0, 3600.0, 0)
    mixed, flow = 0.25 * building.outdoor_c + 0.75 * 23, np.array([0.2, 0.1])
    building.blow_vav(flow, np.array([0.0, 99.0]), 0.25, 14.0)
    assert building.mean_heat_kw == pytest.approx(flow * (np.array([14, 35]) - 23))
    fan_kw = 2.5e-3 * building.zones.area_m2.sum() * (0.3 / building.system.most_flow) ** 2
    assert building.mean_power_kw == pytest.approx(fan_kw + 0.3 * (mixed - 14) / 3.5 + 0.1 * 21)


@pytest.mark.parametrize("configuration", ["vav", "dual-duct"])
def test_the_office_is_kept_comfortable_and_the_charge_lowers_its_peak(configuration):
    air = {"plant.air.configuration": configuration}
    charges = {"plant.tariff.peak_charge_per_kw": [0.0, 2.0]}
    free, charged = dmpc.sweep(
        "office-nonlinear", size=3, steps=76, vary=charges, overrides=air
    ).runs
    local = dmpc.run("office-nonlinear", algorithm="none", size=3, steps=76, overrides=air)
    assert free.unsolved_steps == charged.unsolved_steps == 0
    assert max(run.kpi.discomfort_kh for run in (free, charged, local)) < 0.5
    assert charged.kpi.peak_kw < 0.9 * free.kpi.peak_kw
    assert charged.kpi.cost - 2 * charged.kpi.peak_kw >= free.kpi.cost
    assert "Each zone against its band" in local.to_html()


def test_the_distributed_method_controls_the_office_on_ranks(command, tmp_path):
    occupied = ["--set=plant.initial_c=28", "--set=controller.horizon=6"]
    job = "run", "office-nonlinear", "--size=3", "--steps=3", *occupied
    done = command(*job, "--algorithm=inexact-ipm", "--out=out", ranks=2)
    assert done.returncode == 0, done.stderr
    ours = dmpc.load_results(tmp_path / "out")
    reference = dmpc.run(tmp_path / "out" / "scenario.toml", algorithm="ipopt")
    assert ours.unsolved_steps == 0
    assert ours.kpi.cost == pytest.approx(reference.kpi.cost, rel=0.01)
