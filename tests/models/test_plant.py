"""A model as a plant, against closed forms and SciPy's integrators."""

import casadi as ca
import numpy as np
import pytest
from scipy import integrate, optimize

import dmpc
from dmpc.controllers.model.switching import drive_of

ALGORITHMS = """
from dataclasses import replace
import numpy as np
import dmpc

class Obey(dmpc.Leaves):
    def on_message(self, message):
        self.set_inputs(np.full(len(self.names), message.data[0]), message)

class Flip(dmpc.Hub):
    leaf_class, sign = Obey, 1.0
    def decide(self, link):
        self.sign = -self.sign
        link.broadcast("u", np.array([self.sign]), final=True)

class Twice(Flip):
    def decide(self, link):
        for value in (3.0, -2.0):
            link.broadcast("u", np.array([value]), final=True)

class Take(dmpc.Leaves):
    def on_message(self, message):
        # As if each actuator were further down a line.
        later_s = message.arrival_s + 0.13 * np.arange(1, 4)
        self.set_inputs(message.rows(), replace(message, arrival_s=later_s))

class InTurn(dmpc.Hub):
    leaf_class = Take
    def decide(self, link):
        link.scatter(dmpc.Message.of_rows("u", np.ones(len(self.names))), final=True)
"""
TIGHT = {"rtol": 1e-11, "atol": 1e-13}


@pytest.fixture
def run(tmp_path):
    (tmp_path / "own.py").write_text(ALGORITHMS)

    def run(model, hub, **options):
        return dmpc.run(model, algorithm=f"{tmp_path}/own.py:{hub}", **options)

    return run


@pytest.mark.parametrize("delay", [0, 0.25, 0.5, 0.777])
@pytest.mark.parametrize("form", ["continuous", "integrated", "discrete", "perfect"])
def test_nothing_is_taken_of_the_mean_of_an_input_that_flips(run, form, delay):
    model = dmpc.Model()
    x, u = model.state("x"), model.input("u", guess=1.0)
    square = model.define("square", u**2)
    model.next(x, x + u**2) if form == "discrete" else model.derivative(x, square)
    model.cost(u**2, integrate=form == "integrated")
    model.peak_cost(square, 7.0)
    model.bound(u**2, upper=0.25)
    model.output("size", ca.fabs(u))
    perfect = {"plant.perfect_model": form == "perfect"}
    result = run(model, "Flip", delay=delay, steps=4, overrides=perfect)
    kpi = result.kpi
    assert (kpi.cost, kpi.violation, kpi.worst_violation) == pytest.approx((4 + 7, 3, 0.75))
    assert kpi.violation_integral == pytest.approx(3)
    assert result.trajectory["state"].ravel() == pytest.approx([0, 1, 2, 3])
    assert result.trajectory["output"].ravel() == pytest.approx([1] * 4)
    assert result.trajectory["input"][0] == pytest.approx([2 * delay - 1])


def test_each_command_of_a_step_acts_from_its_own_moment(run):
    model = dmpc.Model()
    x, u = model.state("x", 0.2, upper=0.5), model.input("u")
    model.derivative(x, u - x * u**2)
    model.cost(ca.cos(9 * x * u), integrate=True)
    model.peak_cost(u)
    y = [0.2, 0, 0]
    for span, v in ((0.23, 0), (0.23, 3), (0.77, -2), (0.23, 3), (0.54, -2)):
        y = integrate.solve_ivp(
            lambda t, y, v=v: (v - y[0] * v**2, np.cos(9 * y[0] * v), 0), (0, span), y, **TIGHT
        ).y[:, -1]
    assert run(model, "Twice", delay=0.23, steps=2).kpi.cost == pytest.approx(y[1] + 3, abs=1e-7)


def test_leaves_that_are_commanded_in_turn_each_start_at_their_own_time(run):
    model, inputs = dmpc.Model(), []
    for name in "abc":
        with model.leaf(name):
            inputs.append(model.input("u"))
            model.derivative(model.state("x"), inputs[-1] ** 2)
    model.cost(sum(inputs) ** 2)
    result = run(model, "InTurn", steps=2)
    assert result.trajectory["state"][1] == pytest.approx([0.87, 0.74, 0.61])
    assert result.kpi.cost == pytest.approx(0.13 * (1 + 4) + 0.61 * 9 + 9)


def test_very_many_moments_are_merged_without_changing_a_value():
    moments = np.linspace(0.1, 0.9, 500)
    switches = [[[i, 0, 0, -1], [i, 0, share, 1]] for i, share in enumerate(moments)]
    drive = drive_of(np.array(switches).ravel(), len(moments))
    assert len(drive.starts) == 101
    assert set(drive.starts.ravel()) == {-1, 1}
    assert np.diff(drive.edges) @ (drive.starts < 0) == pytest.approx(moments, abs=0.005)


def test_a_ramp_holds_its_end_until_the_next_command_comes():
    model = dmpc.Model()
    x, u = model.state("x"), model.input("u", hold="first")
    model.derivative(x, u)
    model.cost((u - model.forecast("time", lambda t: t)) ** 2, steps="all")
    short = {"controller.horizon": 1}
    result = dmpc.run(model, algorithm="pdip", delay=0.05, steps=3, overrides=short)
    late = result.network_seconds_max
    # In step k the input is k until the command comes, and then the time.
    assert np.diff(result.trajectory["state"].ravel()) == pytest.approx(
        np.array([0.5, 1.5]) - late**2 / 2, abs=1e-5
    )


def test_a_ramp_is_integrated_in_a_model_without_continuous_states():
    model = dmpc.Model(2.0, "euler")
    x = model.state("x")
    model.next(x, x)
    model.cost(model.forecast("time", lambda t: t, hold="first") ** 2, integrate=True)
    assert dmpc.run(model, algorithm="none", steps=3).kpi.cost == pytest.approx(6**3 / 3)


def test_a_run_pays_for_at_least_the_peak_so_far():
    model = dmpc.Model()
    x, u = model.state("x"), model.input("u", guess=1.0)
    model.next(x, u)
    model.peak_cost(u, 2.0, at_least=5.0)
    assert dmpc.run(model, algorithm="none", steps=2).kpi.cost == 10


@pytest.mark.parametrize("unit", [1.0, 1e9])
@pytest.mark.parametrize("step_s", [300, 900, 7200])
def test_the_integral_of_a_violation_does_not_depend_on_the_step(step_s, unit):
    model = dmpc.Model(step_s)
    x = model.state("x", 0, upper=0.5 * unit, soft=1)
    model.derivative(x, (unit - x) / 1800)
    expected = integrate.quad(lambda t: 0.5 - np.exp(-t / 1800), 1800 * np.log(2), 7200)[0]
    kpi = dmpc.run(model, algorithm="none", steps=7200 // step_s).kpi
    assert kpi.violation_integral == pytest.approx(expected * unit, rel=1e-5)


@pytest.mark.parametrize("method", ["euler", "trapezoidal", "backward-euler", "rk4", "exact"])
def test_the_plant_does_not_need_the_controllers_method(method):
    model = dmpc.Model(10.0, method)
    level = model.state("level", 1.0)
    model.derivative(level, model.input("u", guess=0.1) - ca.sqrt(level))
    expected = integrate.solve_ivp(
        lambda t, h: 0.1 - np.sqrt(h), (0, 30), [1], "LSODA", [0, 10, 20, 30], **TIGHT
    ).y[0]
    assert model.simulate({}, 3)["level"] == pytest.approx(expected, abs=1e-8)
    states = dmpc.run(model, algorithm="none", steps=4).trajectory["state"]
    assert states.ravel() == pytest.approx(expected, abs=1e-8)


def test_a_state_that_is_small_in_its_units_is_integrated_as_finely():
    model = dmpc.Model()
    x = model.state("x", 1e-11)
    model.derivative(x, -3 * x)
    assert 1e11 * model.simulate({}, 2)["x"] == pytest.approx(np.exp([0, -3, -6]), rel=1e-6)


def test_a_relation_moves_with_the_states():
    model = dmpc.Model(1.5, "backward-euler")
    x = model.state("x", 1.0)
    model.derivative(x, -model.relation("z", dmpc.Polynomial([[1, 0], [0, 1]], [[2, -1]]), [x]))
    signals = model.simulate({}, 3)
    assert signals["x"] == pytest.approx(np.exp(-3.0 * np.arange(4)), rel=1e-5)
    assert signals["z"] == pytest.approx(2 * signals["x"][:-1])


def test_relations_and_definitions_nest_under_late_commands(run):
    model = dmpc.Model()
    x, u = model.state("x", 2.0), model.input("u", guess=1.0)
    cubic = dmpc.Polynomial([[1, 0], [0, 1], [0, 3]], [[1, -1, -1]])
    z = model.relation("z", cubic, model.define("sum", x + u))
    model.derivative(x, -model.define("pull", ca.sin(z)))
    model.cost(z**2, integrate=True)
    model.bound(z, upper=0.8)

    def rates(t, y, v):
        z = optimize.brentq(lambda z: z + z**3 - y[0] - v, -9, 9, xtol=1e-14)
        return -np.sin(z), z**2, max(z - 0.8, 0)

    y = [2.0, 0, 0]
    for span, v in ((0.37, 1), (1, -1), (0.63, 1)):
        y = integrate.solve_ivp(rates, (0, span), y, args=(v,), **TIGHT).y[:, -1]
    kpi = run(model, "Flip", delay=0.37, steps=2).kpi
    assert (kpi.cost, kpi.violation_integral) == pytest.approx(y[1:], abs=1e-5)


def test_what_uses_after_sees_the_plants_own_end_of_the_step():
    model = dmpc.Model(2.0, "euler")
    x, last = model.state("x", 1.0), model.state("last")
    mean = model.define("mean", (x + model.after(x)) / 2)
    model.derivative(x, -x - 3 * mean)
    model.next(last, mean)
    # x(2) = e - 3 m (1 - e) with e = exp(-2), and 2 m = 1 + x(2).
    expected = (1 + np.exp(-2)) / (2 + 3 * (1 - np.exp(-2)))
    signals = model.simulate({}, 1)
    found = signals["mean"][0], signals["last"][1], (1 + signals["x"][1]) / 2
    assert found == pytest.approx([expected] * 3, abs=1e-6)


@pytest.mark.parametrize("first", [1e-17, 1e-14])
def test_rounding_in_the_rate_of_a_small_state_does_not_stop_the_plant(first):
    model = dmpc.Model()
    x, y = model.state("x", first), model.state("y", 300.0)
    model.derivative(x, (1.1 * y - y) - 0.1 * y - x)
    model.derivative(y, -y / 100)
    assert model.simulate({}, 2)["y"] == pytest.approx(300 * np.exp([0, -0.01, -0.02]))
