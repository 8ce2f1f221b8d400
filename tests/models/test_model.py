import casadi as ca
import control
import numpy as np
import pytest
from scipy import integrate, linalg, optimize, signal

import dmpc
from dmpc.modelling.discretise import Discretised
from dmpc.modelling.stepping import Stepper

ROOT3 = 3**0.5
GAUSS = dmpc.Tableau([[1 / 4, 1 / 4 - ROOT3 / 6], [1 / 4 + ROOT3 / 6, 1 / 4]], [0.5, 0.5])


def pendulum(step_s, method):
    model = dmpc.Model(step_s, method)
    x = model.state("x", [1.0, 0.0])
    push = model.forecast("push", lambda t: 0.3 * t, hold="first")
    model.derivative(x, [x[1], push - model.define("pull", ca.sin(x[0]))])
    model.cost(x[0] ** 2, integrate=True)
    return model


def true_pendulum():
    def rates(t, y):
        return y[1], 0.3 * t - np.sin(y[0]), y[0] ** 2

    return integrate.solve_ivp(rates, (0, 2), [1, 0, 0], rtol=1e-12, atol=1e-12).y[:, -1]


@pytest.mark.parametrize(
    ("method", "order"),
    [("euler", 1), ("backward-euler", 1), ("trapezoidal", 2), ("rk4", 4), (GAUSS, 4)],
)
def test_each_method_has_its_order_in_states_and_integrals(method, order):
    errors = []
    for steps in (20, 40):
        plan = dmpc.solve(
            pendulum(2 / steps, method), horizon=steps, overrides={"controller.tolerance": 1e-12}
        )
        errors.append(np.abs([*plan.signals["x"][-1], plan.objective] - true_pendulum()))
    assert np.log2(errors[0] / errors[1]) == pytest.approx([order] * 3, abs=0.35)


def test_the_plant_is_integrated_finely_whatever_the_method():
    model = pendulum(1.0, "euler")
    assert model.simulate({}, 2)["x"][-1] == pytest.approx(true_pendulum()[:2], abs=1e-7)
    assert dmpc.run(model, algorithm="none", steps=2).kpi.cost == pytest.approx(true_pendulum()[2])


@pytest.mark.parametrize("hold", ["zero", "first"])
def test_exact_steps_match_scipy(hold):
    a, b, values = np.array([[0, 1], [-2, -0.3]]), np.array([[0], [1.0]]), [0, 1, -1, 2, 0.5]
    model = dmpc.Model(0.7, "exact")
    x = model.state("x", [1.0, 0.0])
    model.derivative(x, a @ x + b @ model.forecast("w", values, hold=hold))
    system = a, b, np.eye(2), np.zeros((2, 1))
    expected = signal.lsim(system, values, 0.7 * np.arange(5), [1, 0], interp=hold == "first")[2]
    assert dmpc.solve(model, horizon=4).signals["x"] == pytest.approx(expected, abs=1e-7)
    assert model.simulate({}, 4)["x"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("flow", [0.0, 1e-5, 2.0])
def test_a_bilinear_state_has_an_exact_step_at_any_flow(flow):
    model = dmpc.Model(1.0, "exact")
    x, u = model.state("x", 5.0), model.input("u", guess=flow)
    model.derivative(x, 1 + u * (2 - x))
    stepper = Stepper(Discretised(model))
    rows = stepper.first_rows(1)
    stepper.rollout(rows)
    assert rows[1, 0] == pytest.approx(model.simulate({}, 1)["x"][1], abs=1e-7)


A, B = np.array([[1.0, 0.5], [0.0, 1.0]]), np.array([[0.125], [0.5]])
QP_METHODS = ["pdas", "pdas-compact", "central", "admm", "dual-decomposition"]


@pytest.mark.parametrize(
    ("system", "step_s"),
    [
        (control.ss(A, B, [[1, 0]], 0, 0.5), None),
        (control.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0), 0.5),
        (signal.StateSpace(A, B, [[1, 0]], 0, dt=0.5), None),
        (signal.StateSpace([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0), 0.5),
    ],
)
@pytest.mark.parametrize("algorithm", ["ipm", "pdas"])
def test_a_state_space_object_gives_python_controls_regulator(system, step_s, algorithm):
    gain, cost, _ = control.dlqr(A, B, np.eye(2), 1)
    model = dmpc.Model.from_state_space(system, initial=[1, -2], step_s=step_s)
    x, u = model["x"], model["u"]
    model.cost(x**2, steps=["first", "middle"])
    model.cost(u**2)
    model.cost(x.T @ cost @ x, steps="last")
    plan = dmpc.solve(
        model, horizon=3, algorithm=algorithm, overrides={"controller.tolerance": 1e-9}
    )
    assert plan.u0 == pytest.approx(-gain @ [1, -2], abs=1e-6)
    assert plan.objective == pytest.approx([1, -2] @ cost @ [1, -2])
    assert plan.signals["y"] == pytest.approx(plan.signals["x"][:, 0])


def rooms(soft=None):
    model = dmpc.Model(0.5)
    shared = model.input("shared", lower=-0.3, upper=1)
    model.cost(shared**2 + model.forecast("price", [0, 0.5, 0.1]) * shared)
    for number in range(3):
        with model.leaf(f"room-{number}"):
            top = model.forecast("top", [9, 3, 2, 0.9])
            x = model.state("x", [number, 0.5][: 1 + number % 2], upper=top, soft=soft)
            u = model.input("u", size=2, lower=[-0.4, -2], upper=1)
            model.derivative(x, u[0] + 0.5 * u[1] + shared - x / 4 + model.forecast("load", np.sin))
            model.cost((x - 1) ** 2)
            model.cost(u**2)
    return model


@pytest.mark.parametrize("soft", [None, 30.0])
@pytest.mark.parametrize("algorithm", [*QP_METHODS, "ipm", "inexact-ipm"])
def test_all_methods_agree_with_ipopt_on_a_linear_quadratic_model(algorithm, soft):
    tight = {"controller.tolerance": 1e-8}
    reference, plan = (
        dmpc.solve(rooms(soft), horizon=6, algorithm=name, overrides=tight)
        for name in ("ipopt", algorithm)
    )
    assert plan.status == "solved"
    assert plan.objective == pytest.approx(reference.objective, rel=1e-6)
    assert plan.u0 == pytest.approx(reference.u0, abs=1e-4)
    assert plan.signals["room-1.x"] == pytest.approx(reference.signals["room-1.x"], abs=1e-4)


@pytest.mark.parametrize("algorithm", ["pdas", "pdas-compact"])
def test_the_qp_methods_close_the_same_loop_even_through_an_outage(algorithm):
    outage = {"network.faults": [{"kind": "hub-outage", "start_s": 1.0, "duration_s": 0.9}]}
    ours, reference = (
        dmpc.run(rooms(30.0), algorithm=name, steps=8, overrides=outage)
        for name in (algorithm, "ipopt")
    )
    assert ours.fallback_steps == 2
    assert ours.trajectory["input"] == pytest.approx(reference.trajectory["input"], abs=2e-3)


def integrator(**options):
    model = dmpc.Model(method="exact")
    x, u = model.state("x"), model.input("u", **options)
    model.derivative(x, u)
    return model, x, u


@pytest.mark.parametrize(("block", "lengths"), [(4, [4, 2]), ([1, 2, 1], [1, 2, 3])])
def test_blocked_moves_are_the_least_squares_ones(block, lengths):
    model, x, u = integrator(block=block)
    model.cost((x - 1) ** 2)
    model.cost(u**2)
    moves = np.repeat(np.eye(len(lengths)), lengths, axis=0)
    best = linalg.lstsq(np.vstack([np.tri(6) @ moves, moves]), np.repeat([1, 0], 6))[0]
    assert dmpc.solve(model, horizon=6).signals["u"] == pytest.approx(moves @ best, abs=1e-6)


def test_a_first_order_hold_finds_the_continuous_optimum():
    model = dmpc.Model(0.25, "exact")
    x, u = model.state("x", [0.0, 0.0]), model.input("u", hold="first")
    model.derivative(x, [x[1], u])
    model.bound(x, [1, 0], [1, 0], steps="last")
    model.cost(u**2, integrate=True)
    plan = dmpc.solve(model, horizon=4)
    assert plan.signals["u"] == pytest.approx(np.linspace(6, -6, 5), abs=1e-5)
    assert plan.objective == pytest.approx(12)
    assert model.simulate({"u": plan.signals["u"]}, 4)["x"][-1] == pytest.approx([1, 0], abs=1e-6)
    run = dmpc.run(model, steps=2, overrides={"controller.horizon": 4})
    assert run.trajectory["state"][1] == pytest.approx(plan.signals["x"][1], abs=1e-6)


@pytest.mark.parametrize(
    ("steps", "pinned"), [("first", [1, 0, 0]), ("middle", [0, 1, 1]), ("last", [0, 0, 1])]
)
def test_a_bound_applies_at_its_steps(steps, pinned):
    model, _, u = integrator()
    model.cost(u**2)
    model.bound(u, lower=1, steps=steps)
    assert dmpc.solve(model, horizon=3).signals["u"] == pytest.approx(pinned, abs=2e-3)


@pytest.mark.parametrize("algorithm", ["ipm", "inexact-ipm"])
@pytest.mark.parametrize("so_far", [None, 1.5])
def test_a_peak_cost_matches_the_linear_programme(so_far, algorithm):
    model, x, u = integrator(lower=0)
    prices = [1.0, 2.0, 4.0, 3.0]
    model.cost(model.forecast("price", prices) * u)
    model.bound(x, lower=4, steps="last")
    model.peak_cost(u, 4.5, at_least=so_far)
    rows = np.block([[np.eye(4), -np.ones((4, 1))], [-np.ones(4), 0]])
    best = optimize.linprog(
        [*prices, 4.5], rows, [0, 0, 0, 0, -4], bounds=[(0, None)] * 4 + [(so_far, None)]
    )
    assert dmpc.solve(model, horizon=4, algorithm=algorithm).objective == pytest.approx(
        best.fun, abs=1e-4
    )


def test_a_soft_bound_gives_way_where_a_hard_one_is_infeasible():
    def plan(soft):
        model, x, _ = integrator(lower=-1, upper=1)
        model.bound(2 * x, lower=6, soft=soft)
        return dmpc.solve(model, horizon=3)

    assert plan(None).status == "infeasible"
    assert plan(10.0).objective == pytest.approx(10 * (4**2 + 2**2), abs=1e-3)


def test_the_plant_gets_the_actual_forecast_and_counts_broken_bounds():
    model = dmpc.Model()
    x, u = model.state("x", upper=0.0, soft=1e6), model.input("u")
    model.next(x, u + model.forecast("w", 0.0, actual=0.25))
    model.cost((x - 1e-9) ** 2)
    assert dmpc.run(model, steps=4).kpi.violation == pytest.approx(1.0, abs=0.02)
    perfect = dmpc.run(model, steps=4, overrides={"plant.perfect_model": True})
    assert perfect.kpi.violation == pytest.approx(0, abs=1e-4)


def test_a_late_command_acts_for_its_share_of_the_step():
    model, _, u = integrator()
    model.cost((u - 2) ** 2)
    run = dmpc.run(model, delay=0.05, steps=2, overrides={"controller.plan_steps": 4})
    assert run.trajectory["state"][1] == pytest.approx([2 * (1 - 5 * 0.05)])


MISTAKES = [
    (lambda m, x, u: m.cost(ca.fabs(u), name="effort"), "cost 'effort': it is not smooth.*fabs"),
    (lambda m, x, u: m.bound(ca.fmax(x, u), upper=1), "bound 1: it is not smooth.*fmax"),
    (
        lambda m, x, u: m.next(m.state("y"), ca.if_else(x > 0, 1, u)),
        "dynamics of state 'y': it is not smooth",
    ),
    (
        lambda m, x, u: m.next(m.state("y", size=3), [x, u]),
        r"state 'y\[0\]': should have 3 entries, not 2",
    ),
    (
        lambda m, x, u: m.input("v", size=2, upper=[1, 2, 3]),
        "input 'v', upper limit: should have 2",
    ),
    (lambda m, x, u: m.input("v", lower=2, upper=1), "input 'v': the limits 2 and 1 are crossed"),
    (lambda m, x, u: m.forecast("w", lambda t: [1, 2]), "forecast 'w': it should give 1 numbers"),
    (lambda m, x, u: m.state("y", np.nan), "state 'y': its first value should be finite"),
    (lambda m, x, u: m.state("x"), "two signals are named 'x'"),
    (lambda m, x, u: m.state("y"), "state 'y': it has no dynamics"),
    (lambda m, x, u: m.derivative(x, u), "state 'x': it has been given dynamics twice"),
    (lambda m, x, u: m.derivative(u, x), "only a model's state can have dynamics"),
    (lambda m, x, u: m.cost(ca.SX.sym("z")), "cost 1: 'z' is no signal of this model"),
    (lambda m, x, u: m.cost("x"), "cost 1: should be a number or an expression"),
    (lambda m, x, u: m.cost(x, steps="final"), "unknown steps 'final'"),
    (lambda m, x, u: m.cost(m.after(x), steps="last"), "cannot apply at the last step"),
    (lambda m, x, u: m.after(u), "input 'u' has no value of its own"),
    (lambda m, x, u: m.bound(x, upper=u), "its upper limit holds input 'u'"),
    (
        lambda m, x, u: m.bound(x, 1, m.forecast("w", [3, 2, 0])),
        "bound 1: its limits cross at step 2",
    ),
    (
        lambda m, x, u: m.derivative(y := m.state("y"), y**2),
        "state 'y': they have no exact solution",
    ),
    (lambda m, x, u: dmpc.Tableau([[0, 0]], [1]), "a should be s x s"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES)
def test_a_mistake_names_its_part(mistake, message):
    def attempt():
        model, x, u = integrator()
        mistake(model, x, u)
        dmpc.solve(model, horizon=3)

    with pytest.raises(dmpc.InputError, match=message):
        attempt()


def test_a_corner_in_a_forecast_alone_is_fine():
    model, _, u = integrator()
    model.cost((u - ca.fmax(model.forecast("w", [-1, 2]), 0)) ** 2)
    assert dmpc.solve(model, horizon=2).signals["u"] == pytest.approx([0, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda m: m.cost(m["room-0.x"] * m["room-2.x"]),
            "cost 8: the distributed central needs a star.*one leaf by another",
        ),
        (lambda m: m.cost(m["shared"] ** 4), "not quadratic"),
        (lambda m: m.bound(m["room-0.x"] + m["shared"], upper=1), "it bounds an expression"),
    ],
)
def test_a_model_that_is_no_star_problem_says_why(change, message):
    change(model := rooms())
    with pytest.raises(dmpc.InputError, match=message):
        dmpc.solve(model, algorithm="central")


def test_a_plant_that_blows_up_is_a_failed_run():
    model = dmpc.Model(method="euler")
    x = model.state("x", 1.0)
    model.derivative(x, x**2)
    with pytest.raises(dmpc.RunError, match=r"cannot be integrated past"):
        dmpc.run(model, algorithm="none", steps=3)


@pytest.mark.parametrize("algorithm", ["pdip", "pdas", "admm", "admm-inverse-free", "admm-krylov"])
def test_any_linear_quadratic_model_runs_with_the_qp_methods(algorithm):
    model, x, u = integrator(lower=0, block=2)
    model.cost((x - u - 2) ** 2 + model.forecast("weight", [1, 2, 3]) * u**2)
    model.bound(x + u, upper=1.5)
    model.peak_cost(u, 0.5)
    short = {"controller.horizon": 4}
    ours, reference = (
        dmpc.run(model, algorithm=name, steps=4, overrides=short) for name in (algorithm, "ipopt")
    )
    assert ours.unsolved_steps == 0
    assert ours.trajectory["input"] == pytest.approx(reference.trajectory["input"], abs=2e-3)
    model.cost(u**3, name="cube")
    with pytest.raises(dmpc.InputError, match="cost 'cube': it is not quadratic"):
        dmpc.run(model, algorithm=algorithm)
