"""EnergyPlus as the plant."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest

import dmpc
from plants.energyplus.engine import Engine, weather_file
from plants.energyplus.settings import EnergyPlusSettings

SHED = Path(__file__).with_name("shed.idf").read_text()
BRIEF = {"plant.excitation_days": 7}


@pytest.fixture
def shed(tmp_path):
    (tmp_path / "use.csv").write_text("1\n" * 8760)
    (tmp_path / "shed.idf").write_text(SHED)
    return tmp_path / "shed.idf"


def test_mpc_keeps_the_reference_office_comfortable():
    run = dmpc.run("office-energyplus", overrides=BRIEF)
    assert (run.size, run.steps, run.unsolved_steps) == (15, 96, 0)
    assert run.kpi.discomfort_kh < 0.2
    # 4,982 m2 at a plausible 2 to 30 W/m2 of cooling, reheat and fan, over a day.
    assert 240 < run.kpi.energy_kwh < 3600
    assert run.diagnostics["model_error_1h_k"] < run.diagnostics["no_change_error_1h_k"] / 2


def test_the_heat_that_we_take_out_is_the_heat_that_the_engine_loses(shed):
    """With an adiabatic roof, removing just the lathe's 400 W holds the air where it is."""
    shed.write_text(SHED.replace("Outdoors", "Adiabatic"))
    engine = Engine(EnergyPlusSettings(idf=str(shed), outdoor_air_l_per_s_m2=0), 0, 86_400)
    assert (engine.names, engine.area_m2) == (["Workshop"], pytest.approx([20]))

    def rise_k(heat_kw):
        readings = []
        for _ in range(600):
            engine.advance(np.array([heat_kw]))
            readings.append(engine.air_c[0])
        return readings[-1] - readings[-121]

    assert rise_k(-0.4) == pytest.approx(0, abs=0.02)
    assert engine.gains_kw == pytest.approx([0.4])
    # 100 W more for two hours. The air has 72 kJ/K, and the slab 900, of which a zone gets half:
    # the engine gives an adiabatic surface's far side the same conditions.
    assert rise_k(-0.3) == pytest.approx(0.1 * 7200 / (72 + 450), rel=0.05)
    engine.close()


def test_a_users_own_files_run_under_mpirun_as_they_do_alone(command, shed):
    weather = shed.with_name("site.epw")
    weather.write_bytes(weather_file(EnergyPlusSettings()).read_bytes())
    scenario = shed.with_name("shed.toml")
    scenario.write_text(
        '[plant]\nkind = "energyplus"\nidf = "shed.idf"\nweather = "site.epw"\n'
        "excitation_days = 7\n[run]\nsteps = 48\n"
    )
    done = command("run", scenario, "--json", "--out=out", ranks=2)
    assert done.returncode == 0, done.stderr
    threads = threading.active_count()
    alone = dmpc.run(scenario)
    assert json.loads(done.stdout) == alone.to_dict()
    assert alone.kpi.discomfort_kh < 0.5
    assert threading.active_count() == threads
    assert "Workshop" in dmpc.load_results(shed.with_name("out")).to_html()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Construction, Roof, Foam", "Construction, Roof, Straw", "EnergyPlus stopped: .*STRAW"),
        ("use.csv", "gone.csv", r"EnergyPlus stopped: .*gone\.csv"),
        ("Smooth, 2.0", "Smooth, thick", "EnergyPlus stopped: .*thermal_resistance"),
        (
            "EquipmentLevel, 400;",
            "EquipmentLevel, 400",
            "line 15: the last object has no semicolon",
        ),
        ("Zone, Workshop", "Room, Workshop", "it has no Zone"),
    ],
)
def test_a_fault_in_the_idf_is_one_message(shed, old, new, message):
    shed.write_text(SHED.replace(old, new))
    with pytest.raises(dmpc.InputError, match=rf"shed\.idf: {message}"):
        dmpc.run("office-energyplus", steps=1, overrides=BRIEF | {"plant.idf": shed})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"run.step_s": 90}, "whole minutes"),
        ({"run.steps": 96 * 360}, "the limit with EnergyPlus is 364"),
        ({"plant.size": 3}, "the IDF describes the building"),
    ],
)
def test_what_the_engine_cannot_do_is_refused(keys, message):
    with pytest.raises(dmpc.InputError, match=message):
        dmpc.run("office-energyplus", overrides=keys)
