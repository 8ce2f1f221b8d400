from pathlib import Path

import pytest

import dmpc
from plants.freeway.aurora import MILE_KM, read_aurora

SAMPLE = Path(__file__).with_name("ramp.xml")
ROAD = """
demands = "day.csv"
[[cells]]
name = "North Bridge"
[[ramps]]
name = "Rue Émile"
cell = "North Bridge"
"""


def test_an_aurora_file_is_read_whole():
    road = read_aurora(SAMPLE)
    assert (road.names, road.sources.names) == (["east", "west"], ["upstream", "on"])
    assert road.length_km == pytest.approx([0.25 * MILE_KM, 0.5 * MILE_KM])
    assert road.initial_veh == pytest.approx([5, 5])
    assert (road.time_step_s, road.span_s) == (10, 900)
    assert road.sources.capacity_veh_h.tolist() == [3600, 3600]
    assert road.sources.queue_limit_veh[1] == 30
    assert road.wave_km_h.at(0) == pytest.approx([12 * MILE_KM] * 2)
    demands = [[1200, 300], [2400, 600], [4800, 600], [2400, 0]]
    assert road.demand_veh_h.at([0, 300, 450, 600]).tolist() == demands
    assert road.capacity_veh_h.at([359, 360])[:, 1].tolist() == [3600, 1800]
    assert road.split.at([719, 720])[:, 0].tolist() == [0.25, 0.5]


def test_a_run_covers_the_files_day_and_can_leave_out_its_events():
    quiet = {"plant.events": False}
    run = dmpc.run("freeway", freeway=SAMPLE, algorithm="none", overrides=quiet)
    assert (run.steps, run.size) == (15, 2)
    assert run.kpi.vehicles_demanded == pytest.approx((4800 + 900) / 12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</AuroraRNM>", "", "not valid XML"),
        ("<AuroraRNM>", '<!DOCTYPE a [<!ENTITY b "c">]><AuroraRNM>', "DOCTYPE is not accepted"),
        ('length="0.5"', 'length="0,5"', "link west, length: '0,5' is not one number"),
        ('length="0.5"', "", "link west, length: it is missing"),
        ("600, 1200", "600, -1", "link on, demand: '-1' is not a number of 0 or more"),
        ("600, 1200", "600:5, 1200:5", "several vehicle types"),
        ("0.25, 0.75", "0.25, 0.5", "node a, splitratios: the ratios of link east do not add"),
        ("0.25, 0.75", "1", "it needs 2 rows of 2 ratios"),
        ('densityJam="360"', 'densityJam="50"', "link east: densityJam should be above"),
        ('id="off" length', 'id="on" length', "two links have this id"),
        ('<begin id="a"/>\n        <density>', "<density>", "do not form one chain"),
        ("LinkFwML", "LinkStreet", "no mainline link"),
    ],
)
def test_a_bad_aurora_file_names_the_place(tmp_path, old, new, message):
    path = tmp_path / "bad.xml"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(dmpc.InputError, match=f"bad.xml: .*{message}"):
        dmpc.run("freeway", freeway=path, algorithm="none")


@pytest.mark.parametrize(
    ("name", "links", "miles", "sources", "demanded"),
    [("I210W_060412", 40, 14.032, 22, 319_938), ("I210W_20090526", 47, 25.358, 35, 378_752)],
)
def test_interstate_210_has_its_known_totals(public_data, name, links, miles, sources, demanded):
    path = public_data / "freeway" / f"{name}.xml"
    road = read_aurora(path)
    assert (len(road), len(road.sources)) == (links, sources)
    assert road.length_km.sum() / MILE_KM == pytest.approx(miles, abs=5e-4)
    kpi = dmpc.run(
        "freeway", freeway=path, algorithm="alinea", overrides={"plant.events": False}
    ).kpi
    assert kpi.vehicles_demanded == pytest.approx(demanded, abs=0.5)
    entered = kpi.vehicles_initial + kpi.vehicles_demanded
    assert abs(entered - kpi.vehicles_exited - kpi.vehicles_remaining) < 1e-9


def run_with(tmp_path, table, encoding="utf-8"):
    (tmp_path / "road.toml").write_text(ROAD)
    (tmp_path / "day.csv").write_bytes(table.encode(encoding))
    return dmpc.run("freeway", freeway=tmp_path / "road.toml", algorithm="none")


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        ("time_h,upstream,Rue Émile\n0,1200,600\n0.25,2400,0\n", "utf-8"),
        ("Counts\r\n\r\nTime (h);UPSTREAM;rue émile;\r\n0;1200;600;\r\n0,25;2400;0;\r\n", "cp1252"),
        ("time\tupstream (veh/5 min)\tRue Émile [veh/h]\n0:00\t100\t600\n0:15\t200\t0\n", "utf-16"),
        ("upstream,time_s,Rue_Émile,split:North Bridge\n1200,0,600,0\n2400,900,0,1\n", "utf-8-sig"),
    ],
)
def test_a_table_of_demands_means_the_same_however_it_is_saved(tmp_path, table, encoding):
    run = run_with(tmp_path, table, encoding)
    assert (run.steps, run.kpi.vehicles_demanded) == (30, pytest.approx(1050))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time_h,upstream,Rue Emil\n0,1,1", "column 'Rue Emil': it is not a.*mean 'Rue Émile'"),
        ("time_h,upstream\n0,1", "'Rue Émile' has no demand"),
        ("time_h,upstream\n0,1\n0,2", "line 3, column 'upstream': line 2 has the same time"),
        ("time_h,upstream\n0,", "column 'upstream': it holds no values"),
        ("time_h;upstream\n0;1,200", "could mark thousands or decimals"),
        ("time_h;upstream\n0;1.200\n0,5;900", "the point in '1.200' could mark thousands"),
        ("time,upstream\n5,1", "name the column time_h"),
        ("time_h,split:North Bridge\n0,20", "'20' is not a split from 0 to 1"),
        ("hour,upstream\n0,1", "no line is a header"),
    ],
)
def test_a_bad_table_of_demands_names_the_place(tmp_path, table, message):
    with pytest.raises(dmpc.InputError, match=f"day.csv: .*{message}"):
        run_with(tmp_path, table)


def test_an_error_in_a_roads_own_toml_names_that_file(tmp_path):
    (tmp_path / "road.toml").write_text("[[cells]]\nname = 'a'\nlane = 3")
    with pytest.raises(dmpc.InputError, match=r"road.toml: cells\[0\].lane: .*mean 'lanes'"):
        dmpc.run("freeway", freeway=tmp_path / "road.toml")
