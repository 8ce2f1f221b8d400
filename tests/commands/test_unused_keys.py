"""A key without effect gets a note, and the rules that say which are held to the truth."""

import tomllib
from contextlib import suppress
from typing import get_args

import pytest
from pydantic import BaseModel

import dmpc
from dmpc.registry import PLANTS
from dmpc.scenarios.reading import PATH_KEYS, Document, bundled_scenarios, table_model, value_at
from dmpc.scenarios.unused import note_unused_keys, why_unused
from dmpc.scenarios.uses import Job
from dmpc.scenarios.writing import to_toml
from network.catalogue import WIRES
from tests.conftest import ROOT
from tests.manual import saved_examples

STAR = ROOT / "tests" / "storage" / "samples" / "1" / "star.json"
LINEAR = STAR.with_name("linear.json")


def two_carts():
    """Made up: a linear-quadratic model that is a star."""
    model = dmpc.Model(step_s=1.0)
    for name, start in (("left", 3.0), ("right", -2.0)):
        with model.leaf(name):
            x, u = model.state("x", start), model.input("u", lower=-1.0, upper=1.0)
            model.derivative(x, u - 0.1 * x)
            model.cost(x**2 + 0.1 * u**2)
    return model


def noted(result):
    return [note.partition(" ")[0] for note in result.notes if " has no effect: " in note]


# A small run of each kind of plant, in which frames are lost and time matters.
LOSSY = {"network.kind": "per-value", "network.delay_s": 1e-4, "network.timeout_s": 0.01}
LOSSY |= {"network.loss": 0.01, "run.steps": 2}
ROOMS = {"plant.size": 2, "plant.initial_c": 29.0, "controller.horizon": 4}
SMALL = {
    "building": ("office", ROOMS),
    "air-system": ("office-nonlinear", ROOMS | {"plant.size": 1, "controller.horizon": 2}),
    "freeway": ("freeway-two-cell", {"controller.horizon": 2}),
    "heat-pump": ("heat-pump", {"plant.size": 2, "controller.horizon": 2}),
    "model": (two_carts, {"controller.horizon": 3}),
}
ROOM = ROOMS | {"controller.algorithm": "explicit", "run.steps": 2}
CASES = {
    **{
        f"{kind} {name}": (scenario, keys | LOSSY | {"controller.algorithm": name})
        for kind, (scenario, keys) in SMALL.items()
        for name in PLANTS[kind].algorithms
    },
    **{name: ("office", ROOM | {"network.kind": name, "network.loss": 0.3}) for name in WIRES},
    "listed zones, perfect": (
        {"plant": {"zones": [{"name": "attic"}], "perfect_model": True}},
        {"controller.algorithm": "explicit", "run.steps": 2},
    ),
    "dual-duct": (
        "office-nonlinear",
        SMALL["air-system"][1] | {"plant.air.configuration": "dual-duct", "run.steps": 1},
    ),
}
# Keys that are read only in events that these short runs do not have, or only by the loader.
READ_ON_OCCASION = (
    "controller.on_deadline", "controller.trim_respond.", "network.delay_distribution",
    "network.timeout_s", "network.retries", "plant.kind", "plant.files.",
    "controller.stand_in_steps",
)  # fmt: skip


def keys_of(table, prefix=""):
    for name, field in type(table).model_fields.items():
        if isinstance(getattr(table, name), BaseModel):
            yield from keys_of(getattr(table, name), f"{prefix}{name}.")
        elif prefix and not field.exclude and not table_model(field.annotation):
            yield prefix + name, field


def other_values(key, value, field):
    if key == "run.deadline_s":
        return [0.5]
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int | float):
        return [value * 3 + 1, value / 2, value // 2]
    choices = [choice for choice in get_args(field.annotation) if isinstance(choice, str)]
    return [other for other in choices or field.examples or [] if other != value]


@pytest.mark.parametrize("case", CASES)
def test_keys_called_unused_change_nothing_and_all_others_are_read(case, monkeypatch):
    source, changes = CASES[case]
    scenario, read = dmpc.load_scenario(source, changes), set()
    unused = {key for key, _ in keys_of(scenario) if why_unused(key, Job(scenario))}

    def spy(table, name):
        read.add(name)
        return object.__getattribute__(table, name)

    def spy_on_dump(table, dump=BaseModel.model_dump, **options):
        read.update(options.get("include") or ())
        return dump(table, **options)

    with monkeypatch.context() as patch:
        patch.setattr(BaseModel, "__getattribute__", spy, raising=False)
        patch.setattr(BaseModel, "model_dump", spy_on_dump)
        expected = dmpc.run(source, overrides=changes)
    unread = {key for key, _ in keys_of(scenario) if key.rpartition(".")[2] not in read}
    unlisted = [key for key in unread - unused if not key.startswith(READ_ON_OCCASION)]
    assert not unlisted, "say in dmpc/scenarios/uses.py that the run has no use for these"

    altered = {}
    for key, field in keys_of(scenario):
        for value in other_values(key, value_at(key, scenario), field) * (
            key in unused - set(PATH_KEYS)
        ):
            with suppress(dmpc.InputError):
                if why_unused(key, Job(dmpc.load_scenario(source, changes | {key: value}))):
                    dmpc.load_scenario(source, changes | altered | {key: value})
                    altered[key] = value
                    break
    result = dmpc.run(source, overrides=changes | altered)
    assert result.to_pandas().equals(expected.to_pandas()), f"one has an effect: {[*altered]}"
    assert result.traffic == expected.traffic
    assert altered.keys() <= set(noted(result))


@pytest.mark.parametrize(
    ("options", "key", "value"),
    [
        ({"algorithm": "pdas"}, "controller.rho", 2.0),
        ({"algorithm": "trim-respond"}, "controller.horizon", 24),
        ({"algorithm": "explicit"}, "controller.g36.t_s", 60.0),
        ({"network": "per-value"}, "network.max_master", 20),
        ({"network": "mstp"}, "network.jitter_s", 0.1),
        ({}, "emulation.speed", 10.0),
    ],
)
def test_an_option_without_effect_is_noted_even_at_its_default(options, key, value):
    assert noted(dmpc.run("office", size=1, steps=1, **options, overrides={key: value})) == [key]


def test_a_key_in_a_file_is_noted_unless_it_is_a_default():
    scenario = {"controller": {"algorithm": "explicit", "horizon": 24, "smoothing": 0.4}}
    assert noted(dmpc.run(scenario, size=1, steps=1)) == ["controller.smoothing"]


@pytest.mark.parametrize("name", bundled_scenarios())
def test_bundled_scenarios_and_their_copies_get_no_note_with_any_algorithm(name, caplog):
    printed = tomllib.loads(to_toml(dmpc.load_scenario(name)))
    for document in map(Document.read, (name, printed)):
        for algorithm in PLANTS[document.plant_kind({})].algorithms:
            changes = {"controller.algorithm": algorithm}
            note_unused_keys(document, changes, [Job(document.checked(dmpc.Scenario, changes))])
    assert not caplog.text


def test_a_sweep_notes_only_what_no_cell_uses():
    keys = {"controller.rho": 2.0, "network.baud": 9600, "controller.accelerate": False}
    sweep = dmpc.sweep(
        "office", algorithm=["pdas", "admm"], network=["ideal", "mstp"], delay=0.01, size=1,
        steps=1, overrides=keys, vary={"network.latency_s": [0.001, 0.1]},
    )  # fmt: skip
    assert noted(sweep) == ["controller.accelerate", "network.latency_s"]
    assert len(sweep.notes) == 2


def test_a_solve_notes_its_keys():
    keys = {"controller.rho": 2.0, "network.baud": 9600}
    assert noted(dmpc.solve(STAR, algorithm="pdas", overrides=keys)) == [*keys]
    assert noted(dmpc.solve(LINEAR, algorithm="admm", network="mstp", overrides=keys)) == []
    assert noted(dmpc.solve(two_carts, overrides={"run.steps": 5})) == ["run.steps"]
    plain = dmpc.QuadraticProgram(P=[[1.0]], q=[1.0])
    assert noted(dmpc.solve(plain, delay=0.1)) == ["network.delay_s"]


def test_a_plugin_is_judged_by_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(saved_examples(tmp_path))
    keys = {"controller.rho": 2.0, "network.baud": 9600}
    result = dmpc.run(
        "tanks.py:Tanks", algorithm="share.py:Share", network="radio.py:Radio", delay=0.01,
        steps=1, overrides=keys,
    )  # fmt: skip
    assert noted(result) == [*keys]


@pytest.mark.parametrize(
    "algorithm", ["admm", "dual-decomposition", "pdip", "admm-krylov", "admm-inverse-free"]
)
@pytest.mark.parametrize("key", ["controller.max_iterations", "controller.max_rounds"])
def test_either_limit_on_iterations_holds_a_qp_method_on_a_model(algorithm, key):
    result = dmpc.solve(two_carts, algorithm=algorithm, horizon=5, overrides={key: 2})
    assert (result.status, result.iterations, noted(result)) == ("iteration_limit", 2, [])


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({}, 20_000),
        ({"max_iterations": 500, "max_rounds": 20_000}, 20_000),
        ({"max_iterations": 500}, 500),
        ({"max_iterations": 50_000}, 50_000),
        ({"max_iterations": 9, "max_rounds": 7}, 7),
    ],
)
def test_the_limit_on_iterations_is_the_same_once_stored(limits, expected):
    tables = {"plant": {"kind": "carts.py:Carts"}, "controller": {"algorithm": "admm", **limits}}
    scenario = dmpc.load_scenario(tables)
    for settings in (scenario, dmpc.load_scenario(tomllib.loads(to_toml(scenario)))):
        assert settings.controller.for_qp().max_iterations == expected
