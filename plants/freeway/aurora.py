"""A road from a model of Aurora, the simulator of Berkeley's TOPL project."""

import logging
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from plants.freeway.aurora_file import AuroraFile, class_of, whole_seconds
from plants.freeway.road import HOUR_S, Road, Sources
from plants.freeway.settings import UPSTREAM
from plants.profile import Floats, Profile

logger = logging.getLogger("dmpc")

MILE_KM = 1.609344
# Files give a ramp that was not calibrated a capacity and a queue limit of 21,000.
_PLACEHOLDER = 20_000.0
_STORED_VEH_KM_LANE = 125.0


def read_aurora(path: Path, events: bool = True, meter_connectors: bool = False) -> Road:
    model = _Model(AuroraFile(path))
    if events:
        model.apply_events()
    return model.road(meter_connectors)


class _Model:
    def __init__(self, file: AuroraFile) -> None:
        self._file = file
        self._links = file.by_id(".//LinkList/link", "link")
        self._nodes = file.by_id(".//NodeList/node", "node")
        self._cells = self._mainline()
        self._sources = self._find_sources()
        self._span_s = 0.0
        self._diagrams = {
            cell: self._diagram(file.child(self._links[cell], "fd", f"link {cell}"), f"link {cell}")
            for cell in self._cells
        }
        self._splits = {cell: self._split(cell) for cell in self._cells}
        self._demands: dict[str, Profile] = {}
        self._knobs: dict[str, Profile] = {}
        profiles = file.by_id("DemandProfile/demand", "demand")
        for source in self._sources:
            place = f"link {source}"
            demand = profiles.get(source)
            if demand is None:
                demand = file.child(self._links[source], "demand", place)
            self._demands[source] = self._demand(demand, place)
            self._knobs[source] = self._knob(demand, place)

    def road(self, meter_connectors: bool) -> Road:
        length_km = np.array([self._length_km(cell) for cell in self._cells])
        diagrams = Profile.side_by_side(list(self._diagrams.values()))
        speed, wave, capacity, jam, drop = (
            Profile(diagrams.times_s, diagrams.values[:, part::5]) for part in range(5)
        )
        demands = [self._demands[link].times(self._knobs[link]) for link in self._sources]
        return Road(
            names=self._cells,
            length_km=length_km,
            initial_veh=np.array([self._vehicles(cell) for cell in self._cells]),
            sources=self._describe_sources(capacity.values[0], meter_connectors),
            speed_km_h=speed,
            wave_km_h=wave,
            capacity_veh_h=capacity,
            jam_veh_km=jam,
            drop=drop.values[0],
            demand_veh_h=Profile.side_by_side(demands),
            split=Profile.side_by_side(list(self._splits.values())),
            span_s=self._span_s or 24 * HOUR_S,
            time_step_s=self._time_step_s(),
        )

    def apply_events(self) -> None:
        file, timed = self._file, []
        for number, event in enumerate(file.root.iterfind("EventList/event"), 1):
            if event.get("enabled", "true").lower() != "false":
                hour = file.number(event.get("tstamp"), f"event {number}, tstamp")
                timed.append((hour * HOUR_S, number, event))
        for time_s, number, event in sorted(timed):
            place, kind, target = f"event {number}", class_of(event), event.get("neid", "")
            changes: list[tuple[dict[str, Profile], str, Profile]] = []
            if kind == "EventFD" and target in self._diagrams:
                diagram = self._diagram(file.child(event, "fd", place), place)
                changes.append((self._diagrams, target, diagram))
            elif kind == "EventDemand" and target in self._demands:
                demand = file.child(event, "demand", place)
                changes.append((self._knobs, target, self._knob(demand, place)))
                if (demand.text or "").strip():
                    changes.append((self._demands, target, self._demand(demand, place)))
            elif kind == "EventSRM" and (cell := self._cell_before(target)):
                rows = [row.text or "" for row in event.iterfind("srm/splitratios")]
                changes.append((self._splits, cell, Profile.constant(self._off(cell, rows, place))))
            else:
                logger.warning("%s: %s (%s on %s) is not modelled", file.path, place, kind, target)
            for profiles, key, later in changes:
                profiles[key] = profiles[key].replaced_from(time_s, later)

    def _end(self, link: str, side: str = "end") -> str | None:
        node = self._links[link].find(side)
        if node is not None and node.get("id") not in self._nodes:
            raise self._file.refuse(f"link {link}", f"its {side}, {node.get('id')}, is no node")
        return None if node is None else node.get("id")

    def _cell_before(self, node: str) -> str | None:
        return next((cell for cell in self._cells if self._end(cell) == node), None)

    def _mainline(self) -> list[str]:
        cells = [name for name, link in self._links.items() if class_of(link) == "LinkFwML"]
        if not cells:
            raise self._file.refuse("LinkList", "it has no mainline link, of class LinkFwML")
        ends = {self._end(cell) for cell in cells} - {None}
        starting = {self._end(cell, "begin"): cell for cell in cells}
        chain = [cell for cell in cells if self._end(cell, "begin") not in ends][:1]
        while 0 < len(chain) <= len(cells) and (end := self._end(chain[-1])) and end in starting:
            chain.append(starting[end])
        if sorted(chain) != sorted(cells):
            stray = next((cell for cell in cells if cell not in chain), cells[0])
            raise self._file.refuse(f"link {stray}", "the mainline links do not form one chain")
        return chain

    def _find_sources(self) -> dict[str, int]:
        """Each source's link and cell, the upstream end first."""
        cell_after = {self._end(cell, "begin"): place for place, cell in enumerate(self._cells)}
        sources = {self._cells[0]: 0} if None in cell_after else {}
        for link in self._links:
            if link in self._cells or (end := self._end(link)) is None:
                continue
            if self._end(link, "begin") is not None or end not in cell_after:
                cause = "only ramps that lead straight on to the mainline are supported"
                raise self._file.refuse(f"link {link}", cause)
            sources[link] = cell_after[end]
        if 0 not in sources.values():
            raise self._file.refuse(
                f"link {self._cells[0]}", "no source feeds the mainline's start"
            )
        return dict(sorted(sources.items(), key=lambda item: item[1]))

    def _describe_sources(self, capacity_veh_h: Floats, meter_connectors: bool) -> Sources:
        file, (upstream, *ramps) = self._file, self._sources
        rows = [
            (0, capacity_veh_h[0], np.inf, self._vehicles(upstream) * (upstream not in self._cells))
        ]
        for ramp in ramps:
            link, place, cell = self._links[ramp], f"link {ramp}", self._sources[ramp]
            capacity = file.positive(file.child(link, "fd", place), "flowMax", place)
            limit = file.number(link.findtext("qmax", str(_PLACEHOLDER)), f"{place}, qmax")
            if not 0 < limit < _PLACEHOLDER:
                lanes = file.number(link.get("lanes", "1"), f"{place}, lanes")
                limit = _STORED_VEH_KM_LANE * self._length_km(ramp) * max(lanes, 1.0)
            rows.append((cell, min(capacity, capacity_veh_h[cell]), limit, self._vehicles(ramp)))
        cells, *numbers = np.array(rows).T
        metered = [meter_connectors or class_of(self._links[ramp]) == "LinkOR" for ramp in ramps]
        return Sources([UPSTREAM, *ramps], cells.astype(int), np.array([False, *metered]), *numbers)

    def _length_km(self, link: str) -> float:
        return MILE_KM * self._file.positive(self._links[link], "length", f"link {link}")

    def _vehicles(self, link: str) -> float:
        text = self._links[link].findtext("density", "0")
        return self._file.number(text, f"link {link}, density") * self._length_km(link) / MILE_KM

    def _diagram(self, element: Element, place: str) -> Profile:
        """Speed, wave speed, capacity, jam density and capacity drop."""
        file = self._file
        capacity, critical, jam = (
            file.positive(element, key, place)
            for key in ("flowMax", "densityCritical", "densityJam")
        )
        drop = file.number(element.get("capacityDrop", "0"), f"{place}, capacityDrop")
        if jam <= critical or drop >= capacity:
            cause = "densityJam should be above densityCritical, and flowMax above capacityDrop"
            raise file.refuse(place, cause)
        speeds = MILE_KM * capacity / critical, MILE_KM * capacity / (jam - critical)
        return Profile.constant([*speeds, capacity, jam / MILE_KM, drop / capacity])

    def _demand(self, element: Element, place: str) -> Profile:
        place = f"{place}, demand"
        profile, end_s = self._file.held(element, self._file.numbers(element.text, place), place)
        self._span_s = max(self._span_s, end_s)
        return profile

    def _knob(self, element: Element, place: str) -> Profile:
        return Profile.constant(self._file.number(element.get("knob", "1"), f"{place}, knob"))

    def _split(self, cell: str) -> Profile:
        name = self._end(cell)
        if name is None or cell == self._cells[-1]:
            return Profile.constant(0.0)
        node, place = self._nodes[name], f"node {name}, splitratios"
        matrices = [(srm.text or "").split(";") for srm in node.iterfind("splitratios/srm")]
        if not matrices:
            rows = [entry.findtext("splitratios", "1") for entry in node.iterfind("inputs/input")]
            return Profile.constant(self._off(cell, rows, place))
        shares = np.array([self._off(cell, rows, place) for rows in matrices])
        return self._file.held(self._file.child(node, "splitratios", place), shares, place)[0]

    def _off(self, cell: str, rows: list[str], place: str) -> float:
        """The share of a cell's outflow that turns off, from a row for each input of its node."""
        file, node = self._file, self._nodes[self._end(cell) or ""]
        inputs, outputs = (
            [entry.get("id") for entry in node.iterfind(f"{side}s/{side}")]
            for side in ("input", "output")
        )
        ahead = self._cells[self._cells.index(cell) + 1 :][:1]
        if not ahead:
            return 0.0
        if cell not in inputs or ahead[0] not in outputs:
            raise file.refuse(place, f"the node does not list links {cell} and {ahead[0]}")
        matrix = [file.numbers(row, place) for row in rows]
        if [len(row) for row in matrix] != [len(outputs)] * len(inputs):
            raise file.refuse(place, f"it needs {len(inputs)} rows of {len(outputs)} ratios")
        onward = [row[outputs.index(ahead[0])] / (row.sum() or 1.0) for row in matrix]
        if abs(matrix[inputs.index(cell)].sum() - 1) > 0.01:
            raise file.refuse(place, f"the ratios of link {cell} do not add up to 1")
        if any(share < 1 for link, share in zip(inputs, onward, strict=True) if link != cell):
            logger.warning("%s: %s: all of a ramp's traffic joins the mainline", file.path, place)
        return 1 - onward[inputs.index(cell)]

    def _time_step_s(self) -> float | None:
        network = self._file.root.find("network")
        if network is None or "tp" not in network.attrib:
            return None
        period = self._file.positive(network, "tp", "network")
        return whole_seconds(period if period >= 0.1 else period * HOUR_S)
