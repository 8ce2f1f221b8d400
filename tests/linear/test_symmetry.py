import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

import dmpc
from dmpc import Blocks
from dmpc.linear.detection import find_symmetry
from dmpc.studies.unit_loop import build_system, first_problem
from tests.linear.outside import reference


def made_up(units=5, ring=False):
    """Every block and every signal is in use."""
    rng = np.random.default_rng(units)

    def blocks(rows, columns, own=0.0):
        shapes = [(rows[i], columns[j]) for i, j in ((0, 0), (0, 0), (0, 1), (1, 0), (1, 1))]
        first, *rest = (
            rng.normal(0, size, s)
            for s, size in zip(shapes, (0.3, 0.03, 0.2, 0.05, 0.3), strict=True)
        )
        sides = (
            {1: rng.normal(0, 0.1, shapes[0]), -2: rng.normal(0, 0.1, shapes[0])} if ring else {}
        )
        return Blocks(first + own * np.eye(*shapes[0]), *rest, sides)

    x, u, y = (2, 2), (2, 1), (1, 1)
    link = np.full((2, 2), 0.05)
    return dmpc.SymmetricProblem(
        units=units, horizon=4, A=blocks(x, x, 0.6), B=blocks(x, u, 1.0),
        C=blocks(y, x), D=blocks(y, u, 1.0),
        Q=Blocks(2 * np.eye(2), -link, link, link, np.eye(2)), R=Blocks(np.eye(2), shared=[[3.0]]),
        P=Blocks(3 * np.eye(2), shared=np.eye(2)), S=Blocks(link, link / 9),
        x0=rng.normal(size=2 * units + 2), d=rng.normal(0, 0.1, (4, 2 * units + 2)),
        x_ref=rng.normal(size=2 * units + 2), u_ref=[0.1, 0, 0],
        u_price=rng.normal(size=2 * units + 1),
        x_price=[0.1, 0, 0, 0.2], u_min=[-0.6, None, -0.2], u_max=[0.6, 1, 0.2],
        x_max=[None, 2.5, None, None], y_min=[-2, -1], y_max=[2, 1],
    )  # fmt: skip


def bundled(name, size, **plant):
    scenario = dmpc.load_scenario(
        name, {"plant.size": size} | {f"plant.{k}": v for k, v in plant.items()}
    )
    return first_problem(build_system(scenario), scenario.controller.horizon)


PROBLEMS = {
    "made up": made_up,
    "even ring": lambda: made_up(6, ring=True),
    "odd ring": lambda: made_up(7, ring=True),
    "battery": lambda: bundled("battery", 6),
    "heat pump": lambda: bundled("heat-pump", 3),
    "masses": lambda: bundled("masses", 5, ring=True),
}


@pytest.mark.parametrize("method", ["admm", "pdip"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_symmetric_methods_reach_clarabels_optimum(name, method):
    problem = PROBLEMS[name]()
    objective, inputs = reference(problem.expanded())
    result = dmpc.solve(problem, algorithm=f"{method}-symmetric")
    assert (result.status, result.objective) == ("solved", pytest.approx(objective, rel=1e-6))
    assert result.signals["u"] == pytest.approx(inputs, abs=1e-3)


@pytest.mark.parametrize(("method", "counts"), [("admm", (1, 7, 60)), ("pdip", (1, 2, 4))])
@pytest.mark.parametrize("name", PROBLEMS)
def test_their_iterates_are_those_of_the_unstructured_methods(name, method, counts):
    problem = PROBLEMS[name]()
    for count in counts:
        plain, symmetric = (
            dmpc.solve(problem, algorithm=algorithm, overrides={"controller.max_iterations": count})
            for algorithm in (method, f"{method}-symmetric")
        )
        assert plain.iterations == symmetric.iterations
        assert symmetric.signals["u"] == pytest.approx(plain.signals["u"], abs=1e-7)


def test_the_two_systems_are_the_blocks_of_danielsons_transform():
    problem, m = made_up(), 5
    phi = np.triu(np.ones((m, m))) - np.diag(np.arange(1, m), k=-1)
    phi /= np.linalg.norm(phi, axis=0)
    whole = np.block([[np.kron(phi, np.eye(2)), np.zeros((10, 2))], [np.zeros((2, 10)), np.eye(2)]])
    expected = np.zeros((12, 12))
    expected[:8, :8] = np.kron(np.eye(4), problem.deviation_matrices("A")[0])
    expected[8:, 8:] = problem.mean_matrix("A")
    assert whole.T @ problem.A.dense(m) @ whole == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("method", ["admm-symmetric", "pdip-symmetric"])
@pytest.mark.parametrize(("name", "plant"), [("battery", {}), ("masses", {"ring": True})])
def test_no_matrix_of_all_units_is_formed(name, plant, method):
    assert bundled(name, 100, **plant).stored_bytes == bundled(name, 6000, **plant).stored_bytes
    tracemalloc.start()
    problem = replace(bundled(name, 6000, **plant), horizon=2, **dict.fromkeys(SIGNALS))
    dmpc.solve(problem, algorithm=method, overrides={"controller.max_iterations": 2})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2


SIGNALS = [
    "d",
    "x_ref",
    "u_ref",
    "x_price",
    "u_price",
    "x_min",
    "x_max",
    "u_min",
    "u_max",
    "y_min",
    "y_max",
]


@pytest.mark.parametrize("name", PROBLEMS)
def test_symmetry_is_found_in_a_full_problem(name):
    problem = PROBLEMS[name]()
    found = find_symmetry(problem.expanded()).problem
    assert (found.units, found.is_ring, found.sizes) == (
        problem.units,
        problem.is_ring,
        problem.sizes,
    )
    result = dmpc.solve(problem.expanded(), algorithm="pdip-symmetric")
    assert result.signals["u"] == pytest.approx(reference(problem.expanded())[1], abs=1e-3)


def test_it_is_found_with_all_charging_currents_listed_first():
    full, order = bundled("battery", 6).expanded(), np.arange(12).reshape(6, 2).T.ravel()
    mixed = replace(full, B=full.B[..., order])
    result = dmpc.solve(mixed, algorithm="pdip-symmetric")
    assert result.traffic.messages > 100
    assert result.signals["u"] == pytest.approx(reference(mixed)[1], abs=1e-3)


@pytest.mark.parametrize("declared", [None, {"units": 5, "states": 2, "inputs": 2, "outputs": 1}])
@pytest.mark.parametrize(("key", "entry"), [("A", (0, 2, 5)), ("B", (0, 1, 10)), ("u_max", (3, 2))])
def test_a_flaw_is_named(key, entry, declared):
    full = made_up().expanded()
    flawed = getattr(full, key).copy()
    flawed[entry] += 0.01
    place = "".join(rf"\[{index}\]" for index in entry[-2:])
    with pytest.raises(dmpc.InputError, match=f"not symmetric: {key}{place} is .* of 5 units"):
        dmpc.solve(replace(full, symmetry=declared, **{key: flawed}), algorithm="admm-symmetric")


def test_what_the_symmetric_methods_cannot_take_is_refused():
    with pytest.raises(dmpc.InputError, match="blocks: the symmetric methods do not take"):
        dmpc.solve(replace(made_up().expanded(), blocks=[2]), algorithm="pdip-symmetric")
    with pytest.raises(dmpc.InputError, match="walls break a chain's symmetry"):
        dmpc.run("masses", algorithm="admm-symmetric")
    with pytest.raises(dmpc.InputError, match=r"B.own has 3 rows, where A.own makes it 2"):
        replace(made_up(), B=Blocks(np.ones((3, 2))))
    with pytest.raises(dmpc.InputError, match="Q is not positive semidefinite"):
        replace(made_up(), Q=Blocks(np.eye(2), -np.eye(2)))
    with pytest.raises(dmpc.InputError, match="use admm-symmetric or pdip-symmetric"):
        dmpc.run("battery", algorithm="pdip", size=5000)


@pytest.mark.parametrize("method", ["admm-symmetric", "pdip-symmetric"])
@pytest.mark.parametrize("ring", [False, True])
def test_infeasibility_is_reported(method, ring):
    problem = replace(made_up(ring=ring), x_max=[None, -50, None, None], u_min=[-0.6, -1, -0.2])
    result = dmpc.solve(problem, algorithm=method, overrides={"controller.max_iterations": 200})
    assert (result.status, result.u0) == ("infeasible", None)


@pytest.mark.parametrize("method", ["admm-symmetric", "pdip-symmetric"])
def test_a_compact_file_on_ranks(command, tmp_path, method):
    document = {
        "format": 1, "kind": "linear", "units": 7, "horizon": 5, "x0": list(range(7)),
        "u_min": [-1],
        "A": {"own": [[0.9]], "other": [[0.02]]}, "B": {"own": [[1]]},
        "Q": {"own": [[1]]}, "R": {"own": [[1]]},
    }  # fmt: skip
    (tmp_path / "units.json").write_text(json.dumps(document))
    done = command("solve", "units.json", f"--algorithm={method}", "--json", ranks=3)
    summary, alone = json.loads(done.stdout), dmpc.solve(document, algorithm=method)
    assert summary["objective"] == pytest.approx(
        reference(dmpc.load_problem(document).expanded())[0]
    )
    assert summary["traffic"] == alone.to_dict()["traffic"]
    assert alone.traffic.setup_values == 7 * 6
    assert alone.traffic.values_up >= 7 * 5 * alone.iterations


LOOP_METHODS = ["pdas", "admm", "pdip-symmetric", "admm-symmetric"]


@pytest.mark.parametrize(
    ("name", "methods"),
    [
        ("battery", LOOP_METHODS),
        ("heat-pump", LOOP_METHODS),
        ("masses", ["pdas", "admm", "admm-inverse-free", "admm-krylov"]),
    ],
)
def test_all_methods_close_the_same_loop_and_gain_from_warm_starts(name, methods):
    first, *others = dmpc.sweep(name, algorithm=["pdip", *methods], size=3, steps=6).runs
    problem = bundled(name, 3)
    for run in (first, *others):
        assert run.unsolved_steps == 0
        assert run.kpi.cost == pytest.approx(first.kpi.cost, rel=1e-3)
    for run in (first, *others[:2]):
        cold = dmpc.solve(
            problem, algorithm=run.algorithm, overrides={"controller.tolerance": 1e-6}
        )
        # Four iterations leave a warm start nothing to save.
        assert run.iterations_mean < cold.iterations or run.iterations_mean <= 4


def test_the_battery_is_balanced_by_one_converter():
    run = dmpc.run("battery")
    charge, currents = run.trajectory["state"], run.trajectory["input"]
    assert np.ptp(charge[-1]) < 0.05 * np.ptp(charge[0])
    assert currents.sum(axis=1).max() == pytest.approx(1, abs=1e-5)
    assert 0 < charge[0].mean() - charge[-1].mean() < 0.005
    assert "cell-10.charge" in run.to_html()


def test_the_heat_pump_has_panahis_sizes_and_warms_its_zones():
    problem = bundled("heat-pump", 32).expanded()
    assert problem.B.shape[1:] == (4 * 32 + 8, 2 * 32 + 2)
    assert len(problem.C[0]) + problem.B.shape[2] == 2 * 32 + 5
    assert np.abs(np.linalg.eigvals(problem.A[0])).max() < 1
    zones = dmpc.run("heat-pump").trajectory["state"][:, 3:32:4]
    assert np.abs(zones[-1]).max() < 0.3 * np.abs(zones[0]).max()


@pytest.mark.parametrize("ring", [False, True])
def test_the_masses_follow_newton(ring):
    problem = bundled("masses", 60, ring=ring)
    a = (problem.expanded() if ring else problem).A[0]

    def rates(t, y):
        sides = np.pad(y[::2], 1, mode="wrap" if ring else "constant")
        return np.column_stack([y[1::2], 0.25 * np.diff(sides, 2)]).ravel()

    exact = integrate.solve_ivp(rates, (0, 1), problem.x0, rtol=1e-11, atol=1e-12).y[:, -1]
    assert a @ problem.x0 == pytest.approx(exact, abs=1e-8)


def test_a_slow_or_broken_network_acts_on_the_split_methods():
    slow = dmpc.run("heat-pump", size=3, steps=3, delay=0.01)
    assert (slow.deadline_misses, slow.fallback_steps) == (3, 0)
    assert slow.trajectory["input"].any()
    outage = [{"kind": "leaf-outage", "leaf": "zone-2", "start_s": 60, "duration_s": 30}]
    broken = dmpc.run("heat-pump", size=3, steps=4, overrides={"network.faults": outage})
    assert broken.trajectory["solved"].tolist() == [1, 0, 1, 1]
    assert broken.kpi.cost == pytest.approx(
        dmpc.run("heat-pump", size=3, steps=4).kpi.cost, rel=0.01
    )


def test_admm_does_not_stop_early_on_many_units():
    changes = {"controller.tolerance": 1e-6}
    result = dmpc.solve(bundled("battery", 1500), algorithm="admm-symmetric", overrides=changes)
    assert result.status == "solved"
