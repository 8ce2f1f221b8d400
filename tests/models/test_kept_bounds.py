"""Whether a report says that a model kept its bounds does not depend on the model's units."""

import pytest

import dmpc


def filling(unit, overshoot, start=0.0):
    """A level that rises by 1 in all, and ends `overshoot` above its limit."""
    model = dmpc.Model()
    level = model.state("level", unit * start, upper=unit * (start + 1 - overshoot))
    model.next(level, level + model.input("flow", guess=unit / 5))
    return dmpc.run(model, algorithm="none", steps=5)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize(("overshoot", "is_kept"), [(0.05, False), (1e-8, True)])
def test_the_verdict_is_the_same_in_any_units(unit, overshoot, is_kept):
    run = filling(unit, overshoot)
    # The samples are at the steps' ends, so they range from 0.2 to 1.
    assert run.kpi.relative_violation == pytest.approx(overshoot / 0.8, rel=1e-4)
    assert ("and kept its bounds" in run.to_html()) == is_kept


def test_kelvin_does_not_hide_a_hundredth_of_a_degree():
    assert "and broke its bounds" in filling(1.0, 0.01, start=293.15).to_html()


def test_rounding_at_a_limit_of_zero_breaks_nothing():
    model = dmpc.Model()
    level = model.state("level", -1e-9, lower=0.0)
    model.next(level, level)
    assert "and kept its bounds" in dmpc.run(model, algorithm="none", steps=2).to_html()
