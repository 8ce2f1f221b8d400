"""The road that an Aurora model describes, with its profiles and events."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from plants.freeway.aurora.file import MILE_KM, AuroraFile, has_text, type_of, whole_seconds
from plants.freeway.aurora.network import Network
from plants.freeway.aurora.splits import Splits
from plants.freeway.aurora.unused import note_unused
from plants.freeway.road import HOUR_S, Road, Sources
from plants.freeway.settings import UPSTREAM
from plants.profile import Floats, Profile

# Files give a ramp that was not calibrated a capacity and a queue limit of 21,000.
_PLACEHOLDER = 20_000.0
_STORED_VEH_KM_LANE = 125.0
# A cell's diagram is a profile with these columns.
_SPEED, _WAVE, _CAPACITY, _JAM, _DROP = _DIAGRAM = range(5)
_LEAST_USUAL_VEH_H_LANE = 800.0


def read_aurora(path: Path, events: bool = True, meter_connectors: bool = False) -> Road:
    """A demand or a split that the file does not give is NaN."""
    model = _Model(AuroraFile(path))
    if events:
        model.apply_events()
    return model.road(meter_connectors)


class _Model:
    def __init__(self, file: AuroraFile) -> None:
        self._file, self._network = file, Network(file)
        self._links, self._cells = self._network.links, self._network.cells
        self._span_s = 0.0
        self._diagrams = {
            cell: self._diagram(file.child(self._links[cell], "fd", f"link {cell}"), f"link {cell}")
            for cell in self._cells
        }
        self._node_splits = Splits(file, self._network)
        self._splits = {cell: self._node_splits.of(cell) for cell in self._cells}
        self._densities = self._network.profiles("density", "InitialDensityProfile")
        demands = self._network.profiles("demand", "DemandProfile")
        given = {link: demands.get(link, Element("demand")) for link in self._network.sources}
        self._demands = {link: self._demand(own, f"link {link}") for link, own in given.items()}
        self._knobs = {link: self._knob(own, f"link {link}") for link, own in given.items()}

    def road(self, meter_connectors: bool) -> Road:
        diagrams = Profile.side_by_side([*map(self._diagram_in_time, self._cells)])
        speed, wave, capacity, jam, drop = (
            Profile(diagrams.times_s, diagrams.values[:, part :: len(_DIAGRAM)])
            for part in _DIAGRAM
        )
        if (drop.values != drop.values[0]).any():
            self._file.note("not used: the changes that events make to capacityDrop")
        # Ramps must not inherit a closure or a limit that holds at time zero.
        own_capacity = np.array([self._own_capacity(cell) for cell in self._cells])
        self._doubt_capacities(own_capacity)
        sources = self._in_order()
        demands = [self._demands[link].times(self._knobs[link]) for link in sources]
        span_s = self._span_s or 24 * HOUR_S
        note_unused(self._file, self._network, span_s)
        return Road(
            names=self._cells,
            length_km=np.array([self._file.length_km(self._links[cell]) for cell in self._cells]),
            initial_veh=np.array([self._vehicles(cell) for cell in self._cells]),
            sources=self._describe_sources(sources, own_capacity, meter_connectors),
            speed_km_h=speed,
            wave_km_h=wave,
            capacity_veh_h=capacity,
            jam_veh_km=jam,
            drop=drop.values[0],
            demand_veh_h=Profile.side_by_side(demands),
            split=Profile.side_by_side(list(self._splits.values())),
            span_s=span_s,
            time_step_s=self._time_step_s(),
        )

    def apply_events(self) -> None:
        file, timed = self._file, []
        for number, event in enumerate(file.root.iterfind("EventList/event"), 1):
            if event.get("enabled", "true").lower() != "false":
                hour = file.number(event.get("tstamp"), f"event {number}, tstamp")
                timed.append((hour * HOUR_S, number, event))
        for time_s, number, event in sorted(timed):
            place, kind, target = f"event {number}", type_of(event), event.get("neid", "")
            changes: list[tuple[dict[str, Profile], str, Profile]] = []
            if kind == "FD" and target in self._diagrams:
                before = self._diagrams[target].at(time_s)
                diagram = self._changed_diagram(file.child(event, "fd", place), before, place)
                changes.append((self._diagrams, target, diagram))
            elif kind == "DEMAND" and target in self._demands:
                demand = file.child(event, "demand", place)
                changes.append((self._knobs, target, self._knob(demand, place)))
                if has_text(demand):
                    changes.append((self._demands, target, self._demand(demand, place)))
            elif kind == "SRM" and (cell := self._network.cell_before(target)):
                rows = [row.text or "" for row in event.iterfind("srm/splitratios")]
                share = self._node_splits.turning_off(cell, rows, place)
                changes.append((self._splits, cell, Profile.constant(share)))
            else:
                file.note(f"{place} ({kind} on {target}) is not modelled")
            if 0 < self._span_s < time_s:
                file.note(f"{place} comes at hour {time_s / HOUR_S:g}, after the demands end")
            for profiles, key, later in changes:
                profiles[key] = profiles[key].replaced_from(time_s, later)

    def _in_order(self) -> list[str]:
        """The sources. Of those at the road's start, the busiest is the freeway before it."""
        sources = self._network.sources
        at_start = [link for link, cell in sources.items() if cell == 0]
        upstream = max(at_start, key=lambda link: np.nan_to_num(self._demands[link].values).mean())
        return [upstream, *(link for link in sources if link != upstream)]

    def _describe_sources(
        self, sources: list[str], capacity_veh_h: Floats, meter_connectors: bool
    ) -> Sources:
        file, (upstream, *ramps) = self._file, sources
        rows = [
            (0, capacity_veh_h[0], np.inf, self._vehicles(upstream) * (upstream not in self._cells))
        ]
        for ramp in ramps:
            link, place, cell = self._links[ramp], f"link {ramp}", self._network.sources[ramp]
            limit = file.number(link.findtext("qmax", str(_PLACEHOLDER)), f"{place}, qmax")
            if not 0 < limit < _PLACEHOLDER:
                limit = _STORED_VEH_KM_LANE * file.length_km(link) * self._lanes(ramp)
            capacity = min(self._own_capacity(ramp), capacity_veh_h[cell])
            rows.append((cell, capacity, limit, self._vehicles(ramp)))
        cells, *numbers = np.array(rows).T
        metered = [meter_connectors or type_of(self._links[ramp]) == "OR" for ramp in ramps]
        return Sources([UPSTREAM, *ramps], cells.astype(int), np.array([False, *metered]), *numbers)

    def _lanes(self, link: str) -> float:
        return max(self._file.number(self._links[link].get("lanes", "1"), f"link {link}, lanes"), 1)

    def _own_capacity(self, link: str) -> float:
        file, place = self._file, f"link {link}"
        return file.positive(file.child(self._links[link], "fd", place), "flowMax", place)

    def _doubt_capacities(self, capacity_veh_h: Floats) -> None:
        usual = np.median(capacity_veh_h / [self._lanes(cell) for cell in self._cells])
        if usual < _LEAST_USUAL_VEH_H_LANE:
            self._file.note(
                f"the mainline carries only about {usual:.0f} veh/h a lane; its diagrams are "
                "read as over all lanes, so multiply them if they are for one"
            )

    def _vehicles(self, link: str) -> float:
        density = self._densities.get(link)
        if density is None or not has_text(density):
            return 0.0
        per_mile = self._file.number(density.text, f"link {link}, density")
        return per_mile * self._file.length_km(self._links[link]) / MILE_KM

    def _diagram(self, element: Element, place: str) -> Profile:
        file = self._file
        capacity, critical, jam = (
            file.positive(element, key, place)
            for key in ("flowMax", "densityCritical", "densityJam")
        )
        drop = file.number(element.get("capacityDrop", "0"), f"{place}, capacityDrop")
        if jam < critical or drop >= capacity:
            cause = "densityJam should be above densityCritical, and flowMax above capacityDrop"
            raise file.refuse(place, cause)
        if jam == critical:
            jam = 2 * critical
            file.note(
                f"{place}: densityJam equals densityCritical, so waves would be infinitely fast; "
                "it is doubled, which makes them as fast as free traffic"
            )
        speeds = MILE_KM * capacity / critical, MILE_KM * capacity / (jam - critical)
        return Profile.constant([*speeds, capacity, jam / MILE_KM, drop / capacity])

    def _changed_diagram(self, element: Element, before: Floats, place: str) -> Profile:
        """As in Aurora, an fdScale of 0 or more overrides the event's own diagram."""
        scale = self._file.numbers(element.get("fdScale", "-1"), f"{place}, fdScale", -np.inf)[0]
        after = before.copy()
        if scale > 0:
            after[[_CAPACITY, _JAM]] *= scale
        elif scale == 0 or self._file.number(element.get("flowMax"), f"{place}, flowMax") == 0:
            after[_CAPACITY] = 0.0
        else:
            return self._diagram(element, place)
        return Profile.constant(after)

    def _diagram_in_time(self, cell: str) -> Profile:
        """In Aurora, a capacity profile limits only a link that has no node at its end."""
        diagram, place = self._diagrams[cell], f"link {cell}, capacity"
        if self._network.end(cell) is not None:
            return diagram
        element = self._network.profiles("capacity", "CapacityProfile").get(cell)
        if element is None or not has_text(element):
            return diagram
        limit, _ = self._file.held(element, self._file.numbers(element.text, place), place)
        both = Profile.side_by_side([diagram, limit])
        both.values[:, _CAPACITY] = both.values[:, [_CAPACITY, -1]].min(axis=1)
        return Profile(both.times_s, both.values[:, :-1])

    def _demand(self, element: Element, place: str) -> Profile:
        if not has_text(element):
            return Profile.constant(np.nan)
        place = f"{place}, demand"
        profile, end_s = self._file.held(element, self._file.numbers(element.text, place), place)
        self._span_s = max(self._span_s, end_s)
        return profile

    def _knob(self, element: Element, place: str) -> Profile:
        return Profile.constant(self._file.number(element.get("knob", "1"), f"{place}, knob"))

    def _time_step_s(self) -> float | None:
        network = self._file.root.find("network")
        if network is None or "tp" not in network.attrib:
            return None
        period = self._file.positive(network, "tp", "network")
        return whole_seconds(period if period >= 0.1 else period * HOUR_S)
