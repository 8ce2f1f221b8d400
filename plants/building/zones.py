"""The zones' physical parameters, as arrays. Units are kW, kJ and kelvin."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from plants.building.settings import BuildingSettings, Facade, Zone
from plants.weather import Floats

FACADES: tuple[Facade, ...] = ("north", "east", "south", "west", "core")
AZIMUTHS = np.array([0.0, 90.0, 180.0, 270.0])

# Made-up values for an ordinary office.
_WALL_M2_PER_FLOOR_M2 = 0.6
_WINDOW_KW_PER_M2_K, _WALL_KW_PER_M2_K = 2.4e-3, 0.5e-3
_FRESH_AIR_KW_PER_M2_K = 0.5e-3
_PARTITION_KW_PER_M2_K = 0.8e-3
_SOLAR_TRANSMITTANCE = 0.3
# The summer design day: outdoors above the room, and W/m2 of sun on each facade.
_DESIGN_LIFT_K = 10.0
_DESIGN_SUN = np.array([120.0, 420.0, 280.0, 420.0, 0.0])


@dataclass(frozen=True, eq=False)
class Zones:
    names: list[str]
    area_m2: Floats
    facade: NDArray[np.int64]
    """Indices into `FACADES`."""
    air_capacity: Floats
    mass_capacity: Floats
    to_outdoors: Floats
    to_mass: Floats
    aperture_m2: Floats
    """Window area times its transmittance."""
    occupied_gain_kw: Floats
    occupied_from_h: Floats
    occupied_until_h: Floats
    cooling_share: Floats
    """Of the air handler's output. Air flows are fixed, in proportion to the design loads."""
    reheat_max_kw: Floats
    cooling_max_kw: float
    walls: NDArray[np.int64]
    """Pairs of neighbours."""
    through_wall: Floats

    def __len__(self) -> int:
        return len(self.names)


def made_up_zones(count: int, seed: int) -> list[Zone]:
    """Floors of four perimeter zones round a core. More zones leave the earlier ones unchanged."""
    draws = np.random.default_rng(seed).random((count, 7)).tolist()
    names = [f"{FACADES[i % 5]}-{i // 5 + 1}" for i in range(count)]
    zones = []
    for i, (area, window, gain, air, mass, arrive, leave) in enumerate(draws):
        side, floor = i % 5, i - i % 5
        # Each names its neighbours that come earlier: round the ring, the core, and below.
        beside = {0: [], 3: [i - 1, floor], 4: list(range(floor, i))}.get(side, [i - 1])
        zones.append(
            Zone(
                name=names[i],
                area_m2=round((60 + 80 * area) * (1.5 if side == 4 else 1)),
                facade=FACADES[side],
                window_share=round(0.25 + 0.2 * window, 2),
                gain_w_per_m2=round(16 + 12 * gain, 1),
                air_kj_per_m2_k=round(35 + 25 * air),
                mass_kj_per_m2_k=round(150 + 120 * mass),
                occupied_from_h=7 + int(3 * arrive) / 2,
                occupied_until_h=17 + int(5 * leave) / 2,
                neighbours=[names[j] for j in [*beside, i - 5] if j >= 0],
            )
        )
    return zones


def build_zones(settings: BuildingSettings) -> Zones:
    zones = settings.zones or made_up_zones(settings.size, settings.layout_seed)

    def column(key: str) -> Floats:
        return np.array([getattr(zone, key) for zone in zones], dtype=np.float64)

    def unless_given(given: Floats, derived: Floats) -> Floats:
        return np.where(np.isnan(given), derived, given)

    area, glazed = column("area_m2"), column("window_share")
    facade = np.array([FACADES.index(zone.facade) for zone in zones])
    wall_m2 = _WALL_M2_PER_FLOOR_M2 * area * (facade < len(AZIMUTHS))
    skin = glazed * _WINDOW_KW_PER_M2_K + (1 - glazed) * _WALL_KW_PER_M2_K
    to_outdoors = wall_m2 * skin + area * _FRESH_AIR_KW_PER_M2_K
    to_outdoors = unless_given(area * column("outdoors_w_per_m2_k") / 1000, to_outdoors)
    aperture = unless_given(column("aperture_m2"), wall_m2 * glazed * _SOLAR_TRANSMITTANCE)
    gain = area * column("gain_w_per_m2") / 1000
    design_load = gain + to_outdoors * _DESIGN_LIFT_K + aperture * _DESIGN_SUN[facade] / 1000

    index = {zone.name: i for i, zone in enumerate(zones)}
    pairs = {
        tuple(sorted((index[zone.name], index[name]))): w_per_k / 1000
        for known in (False, True)
        for zone in zones
        for name, w_per_k in (
            zone.walls_w_per_k if known else dict.fromkeys(zone.neighbours, np.nan)
        ).items()
    }
    walls = np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)
    partitions = area[walls].min(axis=1) * _PARTITION_KW_PER_M2_K
    through_wall = unless_given(np.array([pairs[pair] for pair in sorted(pairs)]), partitions)
    coupled = not settings.perfect_model
    return Zones(
        names=list(index),
        area_m2=area,
        facade=facade,
        air_capacity=area * column("air_kj_per_m2_k"),
        mass_capacity=area * column("mass_kj_per_m2_k"),
        to_outdoors=to_outdoors,
        to_mass=area * (column("mass_w_per_m2_k") / 1000) * coupled,
        aperture_m2=aperture,
        occupied_gain_kw=gain,
        occupied_from_h=column("occupied_from_h"),
        occupied_until_h=column("occupied_until_h"),
        cooling_share=design_load / design_load.sum(),
        reheat_max_kw=area * settings.equipment.reheat_w_per_m2 / 1000,
        cooling_max_kw=float(design_load.sum() * settings.equipment.cooling_oversize),
        walls=walls,
        through_wall=through_wall * coupled,
    )
