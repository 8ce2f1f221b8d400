import json

import numpy as np
import pytest

import dmpc
from dmpc.controllers.freeway.affine import affine_step
from dmpc.controllers.freeway.relaxed import solve_relaxed
from dmpc.controllers.freeway.settings import MeteringSettings
from dmpc.controllers.freeway.smoothed import SmoothedMpc
from dmpc.controllers.freeway.target import steady_target
from dmpc.controllers.freeway.traffic import Layout, Traffic
from dmpc.nonlinear.evaluation import Evaluator
from dmpc.nonlinear.solvers import InexactIpmSolver, IpmSolver, IpoptSolver
from dmpc.studies.closed_loop import build_loop
from nodes.cluster import Cluster
from tests.freeway.test_road import cells, freeway, play
from tests.nonlinear.programs import connected

PEAK = {"plant.start_h": 0.7}
TANGLED = {
    "cells": [
        {"name": "a", "initial_veh_km_lane": 70, "split": 0.2},
        {"name": "b", "initial_veh_km_lane": 90},
        {"name": "c", "initial_veh_km_lane": 10, "lanes": 2},
    ],
    "ramps": [
        {"name": "p", "cell": "a", "demand_veh_h": 500, "metered": False, "initial_queue_veh": 30},
        {"name": "q", "cell": "b", "demand_veh_h": 600, "initial_queue_veh": 9},
        {"name": "r", "cell": "b", "demand_veh_h": 300},
    ],
    "upstream_demand_veh_h": 6000,
    "blending": 0.5,
}


def seen(road, horizon=25):
    return Layout.of(road), Traffic(
        road.vehicles, road.queues, road.diagram(), *road.forecast(horizon)
    )


def test_the_affine_model_is_the_plant():
    layout, traffic = seen(freeway(**TANGLED), 1)
    vehicles, queues, *flows = (part[0] for part in layout.rollout(traffic, np.array([[1.0, 0.5]])))
    step = affine_step(
        layout, traffic.diagram, traffic.vehicles, traffic.arrivals[0], traffic.splits[0]
    )
    state, flows = np.append(traffic.vehicles, traffic.queues), np.concatenate(flows)
    assert state + step.change @ flows + step.arrivals == pytest.approx(np.append(vehicles, queues))
    assert step.limits(state, flows).min(axis=0)[:-2] == pytest.approx(flows[:-2])


@pytest.mark.parametrize("smoothing", [0.1, 1e-4])
def test_the_smoothed_model_is_the_plant_but_for_its_smoothing(smoothing):
    layout, traffic = seen(freeway(**TANGLED))
    mpc = SmoothedMpc(layout, MeteringSettings(smoothing_veh=smoothing))
    case, program = mpc.case(traffic), mpc.program
    evaluator = Evaluator(program.blocks, program.variables, program.rows)
    assert np.abs(evaluator.values(case.guess, case.parameters)[1]).max() <= smoothing * np.log(3)


@pytest.mark.parametrize(("start_h", "is_equilibrium"), [(0.0, True), (0.7, False)])
def test_the_target_is_a_steady_state_within_capacity(start_h, is_equilibrium):
    layout, traffic = seen(freeway(start_h=start_h), 1)
    target = steady_target(layout, traffic.diagram, traffic.arrivals[0], traffic.splits[0], 0.98)
    assert target.is_equilibrium == is_equilibrium
    there = traffic._replace(vehicles=target.vehicles)
    vehicles, _, leaving, _ = layout.rollout(there, target.entering[None, layout.meters])
    assert vehicles[0] == pytest.approx(target.vehicles)
    busiest = (leaving[0] / traffic.diagram.capacity).max()
    assert busiest < 0.98 if is_equilibrium else busiest == pytest.approx(0.98)


@pytest.mark.timeout(600)
def test_both_methods_reach_ipopts_objective_on_95_of_100_corridors():
    settings = MeteringSettings()
    layout = Layout.of(freeway())
    program = SmoothedMpc(layout, settings).program
    kinds = IpoptSolver, IpmSolver, InexactIpmSolver
    solvers = [connected(kind, program, settings, len(layout.names)) for kind in kinds]
    reached = np.zeros(2)
    for seed in range(100):
        start_h = np.random.default_rng(seed).uniform(0.2, 1.5)
        road = freeway(layout_seed=seed, start_h=start_h, capacity_drop=0.1 * (seed % 2))
        layout, traffic = seen(road)
        case = SmoothedMpc(layout, settings).case(traffic)
        reference, *ours = (solver.solve(link, case, None) for solver, link in solvers)
        reached += [a.status == "solved" and a.cost <= 1.001 * reference.cost for a in ours]
    assert reached.min() >= 95


@pytest.mark.parametrize("algorithm", ["ipm", "inexact-ipm"])
def test_warm_starts_save_iterations(algorithm):
    warm, cold = (
        dmpc.run(
            "freeway", algorithm=algorithm, steps=8, overrides=PEAK | {"controller.warm_start": on}
        )
        for on in (True, False)
    )
    assert warm.unsolved_steps == cold.unsolved_steps == 0
    assert warm.iterations_mean < 0.8 * cold.iterations_mean


# Without a capacity drop the two tie, to a hundredth of a vehicle-hour in 1,206.
@pytest.mark.parametrize(("drop", "share_of_alinea"), [(0.0, 1.00002), (0.1, 0.85)])
def test_mpc_beats_no_metering_and_ties_or_beats_a_tuned_alinea(drop, share_of_alinea):
    road = {"plant.capacity_drop": drop}
    gains = {
        "controller.alinea.gain_km_h": [20, 80, 160],
        "controller.alinea.target_share": [0.8, 1, 2],
    }
    tuned = min(
        run.kpi.travel_time_veh_h
        for run in dmpc.sweep("freeway", algorithm="alinea", vary=gains, overrides=road).runs
    )
    unmetered, mpc = dmpc.sweep("freeway", algorithm=["none", "ipm"], overrides=road).runs
    assert mpc.unsolved_steps == 0
    assert mpc.kpi.longest_queue_veh < 81
    assert mpc.kpi.travel_time_veh_h <= share_of_alinea * tuned < unmetered.kpi.travel_time_veh_h


def test_alinea_holds_its_target_and_its_queue_limit():
    def run(**keys):
        layout = cells(2, lanes=2, initial_veh_km_lane=10)
        ramp = {"name": "r", "cell": "c1", "demand_veh_h": 1500, "queue_limit_veh": 50}
        plant = {"kind": "freeway", "cells": layout, "ramps": [ramp], "upstream_demand_veh_h": 3000}
        alinea = {"target_share": 0.9, **keys}
        return dmpc.run({"plant": plant, "controller": {"algorithm": "alinea", "alinea": alinea}})

    assert run(queue_override=False).trajectory["density_veh_km"][-1, 1] == pytest.approx(36)
    assert run().kpi.longest_queue_veh == pytest.approx(50)
    assert run().traffic.messages == 0


def test_the_lp_predicts_the_plant_where_it_says_that_it_is_exact():
    road = freeway(start_h=0.9)
    layout, traffic = seen(road)
    plan = solve_relaxed(layout, MeteringSettings(), traffic)
    assert plan.status == "solved"
    assert not plan.held_back.any()
    assert layout.rollout(traffic, plan.rates)[3][:, layout.meters] == pytest.approx(
        plan.rates, abs=1e-3
    )


def test_the_lp_reports_where_it_would_need_a_speed_limit():
    # Holding the mainline back would make room for a ramp whose queue is over its limit.
    jammed = [*cells(2, lanes=1, initial_veh_km_lane=70), {"name": "end", "lanes": 0.4}]
    ramp = {"name": "r", "cell": "c1", "demand_veh_h": 1500, "queue_limit_veh": 1}
    plant = {"kind": "freeway", "cells": jammed, "ramps": [ramp], "upstream_demand_veh_h": 1500}
    run = dmpc.run({"plant": plant}, algorithm="lp", steps=2)
    assert run.diagnostics["inexact_relaxation_steps"] == 2
    assert run.trajectory["held_back_veh"][0, 0] > 0.1
    assert "planned to slow traffic" in run.to_html()


def test_smoothed_mpc_is_within_a_percent_of_hybrid_on_two_cells():
    hybrid, *smoothed = dmpc.sweep(
        "freeway-two-cell", algorithm=["hybrid", "ipm", "inexact-ipm"]
    ).runs
    assert hybrid.unsolved_steps == 0
    for run in smoothed:
        assert run.kpi.travel_time_veh_h == pytest.approx(hybrid.kpi.travel_time_veh_h, rel=0.01)


def two_cells(densities=(35, 50), **controller):
    tables = dmpc.load_scenario("freeway-two-cell").model_dump(exclude_none=True)
    for cell, density in zip(tables["plant"]["cells"], densities, strict=True):
        cell["initial_veh_km_lane"] = density
    tables["controller"] |= controller
    return tables


@pytest.mark.parametrize(
    ("densities", "blending", "terminal_cost"),
    [((60, 30), 0.0, "riccati"), ((15, 80), 0.0, "sdp"), ((40, 40), 0.5, "riccati")],
)
def test_hybrid_stays_feasible_with_a_falling_cost(densities, blending, terminal_cost):
    tables = two_cells(densities, terminal_cost=terminal_cost)
    run = dmpc.run(tables, steps=6, overrides={"plant.blending": blending})
    assert run.unsolved_steps == 0
    assert (np.diff(run.trajectory["objective"]) < 0).all()


def test_the_terminal_set_is_invariant_on_the_plant_and_its_cost_falls():
    loop = build_loop(dmpc.load_scenario(two_cells((12, 12), horizon=1)), Cluster())
    loop.step()
    terminal, (layout, traffic) = loop.hub.terminal, seen(loop.freeway, 1)
    normals, offsets = terminal.set
    for direction in np.random.default_rng(0).standard_normal((200, 5)) * [1, 1, 0, 1, 1]:
        error = direction / np.max(normals @ direction / offsets)
        vehicles, queues = np.split(terminal.state + error, [2])
        rates = terminal.rates + terminal.gain @ error
        after = layout.rollout(traffic._replace(vehicles=vehicles, queues=queues), rates[None])
        later = np.append(after[0], after[1]) - terminal.state
        assert (normals @ later <= offsets + 1e-6).all()
        paid = error @ error + np.sum((terminal.gain @ error) ** 2)
        assert error @ terminal.cost @ error - later @ terminal.cost @ later == pytest.approx(paid)


def test_hybrid_works_at_capacity_and_beyond():
    for upstream in (3975.0, 4500.0):
        changes = {"plant.upstream_demand_veh_h": upstream, "controller.target_share": 1.0}
        run = dmpc.run(two_cells((18, 18), horizon=5), steps=2, overrides=changes)
        assert run.unsolved_steps == 0


def test_hybrid_says_when_its_terminal_set_is_out_of_reach():
    run = dmpc.run(two_cells((100, 100), horizon=2), steps=2)
    assert run.unsolved_steps == run.fallback_steps == 2


def test_hybrid_refuses_a_long_road():
    with pytest.raises(dmpc.InputError, match=r"hybrid would need 1,575 binaries.*limit is 450"):
        dmpc.run("freeway", algorithm="hybrid")


@pytest.mark.parametrize(
    ("algorithm", "network"),
    [("ipm", {"network.loss": 1.0}), ("inexact-ipm", {"network.delay_s": 0.03})],
)
def test_a_network_that_fails_leaves_the_meters_to_alinea(algorithm, network):
    alone = dmpc.run("freeway", algorithm="alinea", steps=15, overrides=PEAK)
    run = dmpc.run(
        "freeway", algorithm=algorithm, network="per-value", steps=15, overrides=PEAK | network
    )
    assert run.fallback_steps == 15
    assert run.kpi == alone.kpi


@pytest.mark.parametrize(("algorithm", "unsolved"), [("ipm", 0), ("inexact-ipm", 2)])
def test_only_the_distributed_method_needs_every_leaf(algorithm, unsolved):
    outage = [{"kind": "leaf-outage", "leaf": "ramp-2", "start_s": 60, "duration_s": 100}]
    run = dmpc.run(
        "freeway", algorithm=algorithm, steps=5, overrides=PEAK | {"network.faults": outage}
    )
    assert run.trajectory["fallback"].tolist() == [0, 1, 1, 0, 0]
    assert run.unsolved_steps == unsolved


def test_a_late_command_acts_late():
    prompt, late = (dmpc.run("freeway", delay=d, steps=1, overrides=PEAK) for d in (0.0, 0.1))
    assert late.deadline_misses == 0
    assert late.trajectory["rate_veh_h"][0, -1] != pytest.approx(
        prompt.trajectory["rate_veh_h"][0, -1]
    )


@pytest.mark.parametrize("split", ["space", "time"])
def test_three_ranks_give_what_one_process_does(command, tmp_path, split):
    changes = PEAK | {"controller.split": split}
    sets = [f"--set={key}={value}" for key, value in changes.items()]
    job = "run", "freeway", "--algorithm=inexact-ipm", "--steps=3", "--json", "--out=out"
    done = command(*job, *sets, ranks=3)
    assert done.returncode == 0, done.stderr
    alone = dmpc.run("freeway", algorithm="inexact-ipm", steps=3, overrides=changes)
    assert json.loads(done.stdout) == alone.to_dict()
    assert alone.unsolved_steps == 0
    assert alone.traffic.values_up > 50 * alone.traffic.setup_values
    stored = dmpc.load_results(tmp_path / "out")
    assert stored.kpi == alone.kpi
    assert stored.trajectory["speed_km_h"] == pytest.approx(alone.trajectory["speed_km_h"])
    assert "Speeds, queues and metering rates" in stored.to_html()


@pytest.mark.parametrize("algorithm", ["none", "alinea", "lp", "ipm", "inexact-ipm"])
def test_a_road_without_meters_runs_as_it_would_alone(algorithm):
    run = dmpc.run("freeway", algorithm=algorithm, size=2, steps=3)
    assert run.kpi == play(freeway(size=2), 3)
    assert run.unsolved_steps == 0
    assert run.plot().data


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("freeway", {"algorithm": "pdas"}, "'pdas' does not control a freeway; choose from"),
        ("office", {"algorithm": "alinea"}, "'alinea' does not control a building"),
        ("office", {"freeway": "road.xml"}, r"freeway \(plant.file\): office has no use for it"),
        ("freeway-two-cell", {"size": 5}, "plant.size cannot be set: plant.cells describes"),
        ({"plant": {"kind": "freway"}}, {}, "plant.kind: .*did you mean 'freeway'"),
    ],
)
def test_options_for_another_plant_are_refused(scenario, options, message):
    with pytest.raises(dmpc.InputError, match=message):
        dmpc.run(scenario, **options)
