"""Aurora's rules for units, its profiles and its newer dialect, on edits of a made-up model."""

import re
from pathlib import Path

import numpy as np
import pytest

import dmpc
from plants.errors import PlantDataError
from plants.formats import describe
from plants.freeway.aurora import MILE_KM, read_aurora

SAMPLE = Path(__file__).with_name("ramp.xml").read_text()
TIMES_S = np.arange(0.0, 900.0, 30.0)
EVENT_DIAGRAM = '<fd flowMax="1800" densityCritical="30" densityJam="180"/>'
HOV_LANE = '<link type="HOV" id="h"><begin id="a"/><end id="a"/></link>'
DEMANDS = '<demand id="east" tp="0.0833" knob="1">1200, 2400, 1200</demand>'


def edited(*changes, last=""):
    text = SAMPLE.replace("</AuroraRNM>", f"{last}</AuroraRNM>")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def newer_dialect():
    types = {"LinkFwML": "FW", "LinkOR": "OR", "LinkFR": "FR", "NodeFreeway": "F"}
    types |= {"EventFD": "FD", "EventDemand": "DEMAND", "EventSRM": "SRM", "NodeHWCNetwork": "N"}
    return re.sub(r'class="aurora.hwc.(\w+)"', lambda found: f'type="{types[found[1]]}"', SAMPLE)


@pytest.fixture
def write(tmp_path):
    def path_of(text, name="road.xml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return path_of


def figures(road):
    profiles = (
        road.speed_km_h,
        road.capacity_veh_h,
        road.jam_veh_km,
        road.demand_veh_h,
        road.split,
    )
    fixed = [road.length_km, road.initial_veh, road.sources.metered, [road.span_s]]
    return np.concatenate([*fixed, *(profile.at(TIMES_S).ravel() for profile in profiles)])


@pytest.mark.parametrize(
    "text",
    [
        newer_dialect(),
        edited(('tp="0.0833"', 'tp="300"')),
        edited(('length="0.5"', 'length="2640"'), ('length="0.25"', 'length="1320"')),
        edited(
            (EVENT_DIAGRAM, '<fd flowMax="1" densityCritical="1" densityJam="2" fdScale=".5"/>')
        ),
        edited((EVENT_DIAGRAM, EVENT_DIAGRAM.replace("/>", ' fdScale="-1"/>'))),
        edited(("1200, 2400, 1200", "1200(50) 2400(50)\n1200,")),
        edited(("0.25, 0.75", "0.25, -1")),
        edited(
            ("<density>20", "<density>99"),
            last='<InitialDensityProfile><density id="east">20</density></InitialDensityProfile>',
        ),
        edited(
            ("0.25, 0.75", "1, 0"),
            last='<SRProfile><splitratios id="a" tp="300"><srm>0,1; 0.25,0.75;</srm></splitratios>'
            "</SRProfile>",
        ),
        edited((DEMANDS, r'<include uri="file:C:\models\the%20day.xml"/>')),
    ],
    ids=range(10),
)
def test_each_way_to_write_a_model_gives_the_same_road(write, text):
    write(f"<DemandProfile>{DEMANDS}</DemandProfile>", "the day.xml")
    assert figures(read_aurora(write(text))) == pytest.approx(figures(read_aurora(write(SAMPLE))))


def test_a_capacity_profile_limits_the_open_end_and_gets_a_note_elsewhere(write, caplog):
    limits = "".join(
        f'<capacity id="{i}" tp="300">9000, 0, 2000</capacity>' for i in ("west", "off")
    )
    road = read_aurora(write(edited(last=f"<CapacityProfile>{limits}</CapacityProfile>")))
    assert road.capacity_veh_h.at([0, 300, 600]).tolist() == [[3600, 3600], [3600, 0], [3600, 1800]]
    assert re.search(r"not used: capacity profiles.*\('off'\)", caplog.text)


def test_a_jam_at_the_critical_density_keeps_the_capacity(write, caplog):
    road = read_aurora(write(edited(('densityJam="360"', 'densityJam="60"'))))
    assert road.capacity_veh_h.at(0).tolist() == [3600, 3600]
    assert road.wave_km_h.at(0) == pytest.approx([60 * MILE_KM] * 2)
    assert "link east: densityJam equals densityCritical" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ('id="on"><', 'id="on"><controller type="ALINEA"/><', "1 of <controller> (ALINEA)"),
        ('id="on"><', 'id="on"><weavingfactors>1.4</weavingfactors><', "factors of nodes ('a')"),
        ("</network>", "<SensorList><sensor/><sensor/></SensorList></network>", "2 of <sensor>"),
        ("</AuroraRNM>", "<Tolls/></AuroraRNM>", "1 of <Tolls>"),
        ("</LinkList>", '<link type="ST" id="street"/></LinkList>', "off the freeway ('street')"),
        ("<density>10", "<demand>50</demand><density>10", "no sources ('west')"),
        ('<demand id="east"', '<demand id="eats"', "demand for 'eats', which is no link"),
        ('EventFD" neid="west"', 'EventFD" neid="on"', "event 1 (FD on on) is not modelled"),
        ('lanes="2"', 'lanes="6"', "only about 600 veh/h a lane"),
    ],
)  # fmt: skip
def test_what_is_not_used_gets_a_note(write, caplog, old, new, note):
    read_aurora(write(SAMPLE))
    assert not caplog.text
    read_aurora(write(edited((old, new))))
    assert note in caplog.text


def test_one_message_lists_the_demands_and_splits_that_a_bare_network_needs(write):
    bare = re.sub(r"<demand.*?</demand>|<EventList>.*</EventList>", "", SAMPLE, flags=re.DOTALL)
    path = write(re.sub(r"(?<=<splitratios>)[^<]*", "1", bare).replace("RNM", "HWC"))
    with pytest.raises(dmpc.InputError, match=r"'upstream', 'on' have no demand, .*'split:east'"):
        dmpc.run("freeway", freeway=path, algorithm="none")
    assert describe(path).facts["left for plant.demands"] == "'upstream', 'on', 'split:east'"
    table = write("time,upstream,on,split:east\n0:00,600,120,0.1\n0:05,600,120,0.1", "day.csv")
    run = dmpc.run("freeway", freeway=path, algorithm="none", overrides={"plant.demands": table})
    assert run.kpi.vehicles_demanded == pytest.approx(120)


def test_a_ramp_without_a_demand_is_empty_with_a_note(write, caplog):
    path = write(edited(("600, 1200, 0", "")))
    run = dmpc.run("freeway", freeway=path, algorithm="none", overrides={"plant.events": False})
    assert run.kpi.vehicles_demanded == pytest.approx(400)
    assert "nothing enters by 'on'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<scenario><NetworkSet><LinkList/></NetworkSet></scenario>", "it is a BeATS scenario"),
        (SAMPLE.replace("AuroraRNM", "scenario"), "TOPL's Network Editor, with a diagram for each"),
        ("<osm/>", "it is XML with the root <osm> and no <LinkList>"),
        (edited((DEMANDS, '<include uri="gone.xml"/>')), "there is no 'gone.xml' here"),
        (edited((DEMANDS, '<include uri="road.xml"/>')), "road.xml includes itself"),
        (
            edited(
                ("</LinkList>", f"{HOV_LANE}</LinkList>"),
                last='<settings><vtype name="SOV"/><vtype name="HOV"/></settings>',
            ),
            r"vehicle types are not supported \('SOV', 'HOV'\); .*1 of type HOV: 'h'",
        ),
    ],
    ids=range(6),
)  # fmt: skip
def test_a_model_that_cannot_be_run_is_refused_with_the_true_cause(write, text, message):
    with pytest.raises(PlantDataError, match=message):
        read_aurora(write(text))


def test_interstate_680_is_read_in_the_newer_dialect(public_data):
    path = public_data / "freeway" / "aurora-export6.xml"
    text, road = path.read_text(), read_aurora(path)
    feet = sum(map(float, re.findall(r'length="([\d.]+)" type="FW"', text)))
    assert (len(road), len(road.sources)) == (44, 8)
    assert road.length_km.sum() == pytest.approx(feet * 0.0003048)
    rates = ",".join(re.findall(r"<demand [^>]*>([^<]+)<", text))
    vehicles = sum(map(float, re.findall(r"[\d.]+(?:[eE]-?\d+)?", rates))) / 12
    assert describe(path).facts["demand"] == f"{vehicles:,.0f} vehicles in 24 h"
