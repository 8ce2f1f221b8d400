"""The opening sentences, the ranking and the map, on made-up results whose answer is known."""

from dataclasses import fields, replace

import pytest

import dmpc
from dmpc.reports import answers, summaries
from dmpc.reports.sweep import _Layout, _real_time_map
from dmpc.results.run import RunSummary
from dmpc.results.sweep import FailedCell, SweepResult
from plants.indicators import CostKpi

STEPS = 96
SILENCE = dmpc.Traffic(0, 0, 0, 0, 0, 0, 0)


@pytest.fixture(scope="module")
def real():
    return dmpc.run("office", algorithm="explicit", size=1, steps=1, delay=0.03)


@pytest.fixture
def run(real):
    def made_up(algorithm, cost=10.0, discomfort=0.0, **changes):
        values = {key.name: getattr(real, key.name) for key in fields(RunSummary)}
        values |= {"algorithm": algorithm, "method": algorithm, "method_steps": {algorithm: STEPS}}
        values |= {"steps": STEPS, "kpi": replace(real.kpi, cost=cost, discomfort_kh=discomfort)}
        troubles = (changes.get(key, 0) for key in ("deadline_misses", "fallback_steps"))
        return RunSummary(**values | {"steps_not_kept": max(troubles)} | changes)

    return made_up


@pytest.fixture
def sweep(real):
    def of(*cells):
        runs = [cell for cell in cells if isinstance(cell, RunSummary)]
        failures = [cell for cell in cells if isinstance(cell, FailedCell)]
        axes = {"network.delay_s": []}
        return SweepResult(axes=axes, runs=runs, failures=failures, scenario=real.scenario)

    return of


@pytest.fixture
def answer(sweep):
    return lambda *cells: answers.of_sweep(sweep(*cells))


def failed(like):
    keys = ("algorithm", "network", "delay", "loss", "size", "seed")
    return FailedCell(**{key: getattr(like, key) for key in keys}, error="x", bad_input=False)


@pytest.mark.parametrize("costs", [(1, 2, 3), (3, 1, 2), (2, 3, 1), (-1, -3, -2)])
def test_the_cheapest_is_the_one_that_costs_least(run, answer, costs):
    text = answer(*(run(name, cost) for name, cost in zip("abc", costs, strict=True)))
    assert f"Here, {'abc'[costs.index(min(costs))]} is the cheapest that keeps real time" in text
    assert f"at a cost of {min(costs):.2f}" in text


@pytest.mark.parametrize(
    ("trouble", "said"),
    [
        ({"discomfort": 0.51}, "Not ranked: cheap did not keep comfort."),
        ({"unsolved_steps": 1}, "Not ranked: cheap left 1 of 96 steps unsolved."),
        ({"cost": float("nan")}, "Not ranked: cheap gave a result that is not finite."),
        ({"deadline_misses": 1}, "cheap does not keep real time."),
        ({"fallback_steps": 1}, "cheap does not keep real time."),
        ({"late_replies": 1}, "cheap does not keep real time."),
    ],
)
def test_a_run_that_did_not_do_its_job_is_not_praised(run, answer, trouble, said):
    text = answer(run("cheap", **{"cost": 1.0} | trouble), run("dear", 30), run("fair", 20, 0.49))
    assert "fair is the cheapest that keeps real time and comfort" in text
    assert said in text


def test_the_allowance_of_discomfort_grows_with_the_days_of_a_run(run, answer):
    week = {"steps": 7 * STEPS}
    text = answer(run("a", 1, 3.6, **week), run("b", 2, 3.4, **week), run("c", 3, **week))
    assert "b is the cheapest" in text
    assert "a is the cheapest" in answer(run("a", 1, 0.4, steps=4), run("b", 2, steps=4))


def test_when_none_keeps_comfort_none_is_called_the_cheapest(run, answer):
    text = answer(run("a", 1, 15), run("b", 2, 3), run("c", 3, 1, unsolved_steps=96))
    assert "no run is ranked: a and b did not keep comfort" in text
    assert "b came closest" in text
    assert "cheapest" not in text


def test_broken_bounds_bar_a_model_from_the_ranking(run, answer):
    def unit(name, cost, broken):
        return run(name, plant="battery", kpi=CostKpi(cost, broken, broken))

    text = answer(unit("a", 1, 0.1), unit("b", 2, 1e-8), unit("c", 3, 0))
    assert "b is the cheapest that keeps real time and the bounds: it cost 2, and kept" in text
    assert "Not ranked: a did not keep the bounds." in text


def test_a_tie_names_all_who_share_it(run, answer):
    text = answer(run("a", 100.05), run("b", 100.0), run("c", 100.2))
    assert "a and b tie as the cheapest" in text


def test_seeds_are_averaged_and_each_must_keep_real_time(run, answer):
    first, second = [run("a", 1), run("a", 4, seed=1)], [run("b", 3), run("b", 3, seed=1)]
    text = answer(*first, *second)
    assert "a is the cheapest that keeps real time and comfort, though not with every seed" in text
    assert "cost of 2.50, with 0.00 K·h of discomfort a zone, as a mean over 2 seeds" in text
    for spoiled in (replace(first[1], fallback_steps=1), failed(first[1])):
        text = answer(first[0], spoiled, *second)
        assert "b keeps real time; a does not keep real time. Here, b used" in text
    text = answer(first[0], run("a", 1, 0.9, seed=1), *second)
    assert "Not ranked: a did not keep comfort" in text


def test_the_ranking_is_of_the_hardest_case_that_any_run_bears(run, answer):
    quick = [run("a", 1, delay=0.1), run("b", 2, delay=0.1)]
    slow = [run("a", 4, delay=0.2), run("b", 3, delay=0.2)]
    dead = [run(name, 0.5, delay=0.3, deadline_misses=9) for name in "ab"]
    assert "In the slowest case (delay 0.2), b is the cheapest" in answer(*slow, *quick)
    assert "With delay 0.2, b is the cheapest" in answer(*quick, *slow, *dead)
    assert answer(*dead).endswith("With no run in real time, none is ranked.")


def test_the_slowest_network_is_the_one_with_most_time_on_the_wire(run, answer):
    runs = [
        run(name, cost, network=network, network_seconds_mean=seconds)
        for network, seconds, costs in (("mstp", 9.0, (2, 1)), ("arcnet", 3.0, (1, 2)))
        for name, cost in zip("ab", costs, strict=True)
    ]
    assert "In the slowest case (mstp), b is the cheapest" in answer(*runs)


def test_tunings_of_one_algorithm_are_ranked_against_each_other(run, answer):
    runs = [run("a", cost, varied={"controller.horizon": n}) for n, cost in ((6, 2), (12, 1))]
    assert "a (horizon 12) is the cheapest" in answer(*runs)


@pytest.mark.parametrize(
    ("axis", "values", "kept", "said"),
    [
        ("delay", (0.2, 0.1), "yy", "at every delay tried, up to 0.2 s a value"),
        ("delay", (0.0, 0.1, 0.2), "yyn", "up to 0.1 s a value (not at 0.2)"),
        ("delay", (0.0, 0.1), "yn", "only with no delay (not at 0.1 s a value)"),
        ("delay", (0.1, 0.2, 0.3), "yny", "with delay 0.1 and delay 0.3, but not with delay 0.2"),
        ("loss", (0.0, 0.05, 1.0), "yyn", "up to 5% of frames lost (not at 100%)"),
        ("size", (5, 50, 500), "yyn", "up to 50 zones (not at 500)"),
        ("network", ("arcnet", "mstp"), "yn", "on arcnet, but not on mstp"),
        ("size", (5, 50), "nn", "in no case tried"),
    ],
)
def test_the_limit_of_real_time_is_told_along_the_swept_key(run, answer, axis, values, kept, said):
    pairs = zip(values, kept, strict=True)
    runs = [run("a", **{axis: value}, fallback_steps=int(k == "n")) for value, k in pairs]
    assert answer(*runs).startswith(f"a keeps real time {said}.")


def test_a_failed_run_is_not_a_case_kept(run, answer):
    text = answer(run("a", size=5), failed(run("a", size=500)))
    assert text.startswith("a keeps real time up to 5 zones (not at 500).")
    assert text.endswith("1 of the 2 runs failed, of a.")


def test_an_ideal_network_claims_nothing_about_delay(run, answer):
    ideal = {"network": "ideal", "network_seconds_mean": 0.0, "network_seconds_max": 0.0}
    several = answer(
        *(run(n, c, delay=d, **ideal) for n, c in (("a", 1), ("b", 2)) for d in (0, 1))
    )
    for text in (several, answer(run("a", **ideal))):
        assert text.startswith("On the ideal network (no delay), a ")
        assert not any(words in text for words in ("slowest", "s a value", "on the wire", "case"))


def test_one_run_is_told_with_all_that_went_wrong(run, answer):
    text = answer(run("a", 1, 9, deadline_misses=2, fallback_steps=3, unsolved_steps=4))
    for part in (
        "a did not keep real time: it missed the deadline in 2 of 96 steps and some zone got no "
        "command in 3 of 96 steps.",
        "It left 4 of 96 steps unsolved. With fallbacks standing in, the plant used",
        "That does not keep comfort",
    ):
        assert part in text
    text = answer(run("a", network_seconds_max=70.0))
    assert "a met all 96 deadlines, with at most 70 s of 900 s on the wire" in text
    assert "comfort," not in answer(run("a"))


def test_a_sweep_does_not_blame_the_network_for_unsolved_steps(run, answer):
    stuck = {"fallback_steps": 96, "unsolved_steps": 96}
    text = answer(run("a", **stuck), run("b", **stuck, deadline_misses=96), run("c"))
    assert "With no deadline missed, a left steps unsolved and without commands." in text


def test_silence_by_design_is_told_from_a_dead_network(run, answer):
    text = answer(run("quiet", traffic=SILENCE), run("cut", traffic=SILENCE, fallback_steps=96))
    assert "cut does not keep real time; quiet sends nothing." in text


def test_what_really_ran_is_told(run, answer):
    handed = run("pdas", handovers=3, method_steps={"pdas": 93, "central": 3})
    text = answer(handed, run("admm", distributed=False), run("central", distributed=False))
    assert "pdas handed 3 of 96 steps over to central. admm ran at the hub" in text


def test_the_map_the_plot_and_the_table_count_steps_without_commands(run, sweep):
    result = sweep(
        run("a", loss=0.0, network_seconds_max=450.0),
        run("a", loss=0.1, deadline_misses=24),
        run("a", loss=0.2, deadline_misses=24, fallback_steps=24, steps_not_kept=48),
        failed(run("a", loss=0.3)),
        run("a", loss=1.0, fallback_steps=96),
    )
    heatmap = _real_time_map(_Layout.of(result)).data[0]
    assert heatmap.text[0] == ["✓ 50%", "25% missed", "50% not kept", "failed", "100% not kept"]
    assert heatmap.z[0] == [0, 0.25, 0.5, 1, 1]
    assert result.plot().data[-1].y == (0, 25, 50, 100)
    assert result.plot().data[0].marker.symbol == ("circle", *["circle-open"] * 3)
    headings, rows = summaries.sweep_table(result)
    assert [row[headings.index("Real time")] for row in rows] == ["yes", "no", "no", "no"]


def test_a_network_on_which_no_frame_arrives_does_not_keep_real_time():
    grid = {"algorithm": ["central", "pdas"], "delay": 0.03, "loss": [0, 1]}
    result = dmpc.sweep("office", size=2, steps=2, **grid)
    assert [run.keeps_real_time for run in result.runs] == [True, False] * 2
    assert [run.steps_not_kept for run in result.runs] == [0, 2] * 2
    assert "central and pdas keep real time only with no loss" in answers.of_sweep(result)


def test_a_step_that_is_late_and_without_commands_counts_once():
    result = dmpc.run("office", algorithm="explicit", size=1, steps=2, delay=1000)
    assert (result.deadline_misses, result.fallback_steps, result.steps_not_kept) == (2, 2, 2)


def test_a_freeway_is_ranked_by_travel_time_and_its_local_controllers_are_not_late():
    result = dmpc.sweep("freeway", algorithm=["none", "alinea"], size=8, delay=0.1, loss=1)
    assert all(run.keeps_real_time for run in result.runs)
    quickest = min(result.runs, key=lambda run: run.kpi.travel_time_veh_h)
    text = answers.of_sweep(result)
    assert f"{quickest.algorithm} is the quickest that keeps real time:" in text
    assert text.startswith("none and alinea send nothing.")
    assert f"gave {quickest.kpi.travel_time_veh_h:,.1f} vehicle-hours" in text


def test_a_cost_is_shown_in_the_currency_of_the_price_file(tmp_path):
    (tmp_path / "prices.csv").write_text("time,price (EUR/kWh)\n00:00,0.1\n12:00,0.2\n")
    keys = {"plant.prices": tmp_path / "prices.csv", "plant.tariff.peak_per_kwh": 0.3}
    result = dmpc.sweep("office", algorithm="explicit", size=1, steps=1, overrides=keys)
    assert f"at a cost of {result.runs[0].kpi.cost:.2f} EUR, " in answers.of_sweep(result)
    assert "Cost (EUR)" in summaries.sweep_table(result)[0]
    assert result.plot().layout.yaxis.title.text == "Cost (EUR)"
    assert "plant.tariff.peak_per_kwh has no effect: plant.prices gives the prices" in result.notes
