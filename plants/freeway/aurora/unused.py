"""What an Aurora model holds that the road does not take from it."""

import re
from collections import Counter
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from plants.freeway.aurora.file import AuroraFile, has_text, type_of
from plants.freeway.aurora.network import Network
from plants.freeway.road import HOUR_S
from plants.tables.names import listed

# For each element that is read, the children that are read or are checked below.
_READ = {
    "AuroraRNM": "network settings EventList DemandProfile SRProfile CapacityProfile "
    "InitialDensityProfile",
    "network": "NodeList LinkList",
    "NodeList": "node network",
    "node": "inputs outputs splitratios",
    "inputs": "input",
    "input": "splitratios weavingfactors",
    "LinkList": "link",
    "link": "begin end fd density demand capacity qmax dynamics",
    "settings": "display VehicleTypes",
    "EventList": "event",
    "DemandProfile": "demand",
    "SRProfile": "splitratios",
    "CapacityProfile": "capacity",
    "InitialDensityProfile": "density",
}
# These are for the eye, and change no traffic in Aurora either.
_DRAWING = {"description", "position", "postmile", "DirectionsCache", "IntersectionCache"}


def note_unused(file: AuroraFile, network: Network, span_s: float) -> None:
    if unused := [*_unread(file.root), *_of_links(file, network), *_of_settings(file, span_s)]:
        file.note(f"not used: {'; '.join(unused)}")


def _unread(root: Element) -> Iterator[str]:
    """Whatever is not known to be read, so that no new kind of element passes in silence."""
    counts: Counter[str] = Counter()
    waiting = [(root, "AuroraRNM")]
    for parent, tag in waiting:
        for child in parent:
            if child.tag in _READ[tag].split():
                waiting += [(child, child.tag)] * (child.tag in _READ)
            elif child.tag not in _DRAWING:
                is_list = child.tag.endswith(("List", "Set"))
                counts.update(_named(member) for member in (child if is_list else [child]))
    return (f"{count} of {name}" for name, count in counts.items())


def _named(element: Element) -> str:
    return f"<{element.tag}>" + f" ({type_of(element)})" * (
        element.tag in ("controller", "monitor")
    )


def _of_links(file: AuroraFile, network: Network) -> Iterator[str]:
    def with_values(tag: str, section: str, but: list[str]) -> list[str]:
        given = network.profiles(tag, section).items()
        return [name for name, own in given if name not in but and _is_more_than(own, "0")]

    sources, links = list(network.sources), network.links
    weaving = [
        name
        for name, node in network.nodes.items()
        if any(_is_more_than(factors, "0", "1") for factors in node.iter("weavingfactors"))
    ]
    capacities = network.profiles("capacity", "CapacityProfile")
    exit_link = network.cells[-1] if network.end(network.cells[-1]) is None else None
    found = {
        "links that are off the freeway": network.outside,
        "demands of links that are no sources": with_values("demand", "DemandProfile", sources),
        "capacity profiles, but for one at the mainline's open end, of links": [
            name for name, own in capacities.items() if name != exit_link and has_text(own)
        ],
        "initial densities of links": with_values(
            "density", "InitialDensityProfile", [*sources, *network.cells]
        ),
        "weaving factors of nodes": weaving,
        "dynamics other than the cell transmission model, of links": [
            name
            for name, link in links.items()
            if any(not type_of(own).endswith("CTM") for own in link.iterfind("dynamics"))
        ],
    }
    yield from (f"{what} ({listed(names)})" for what, names in found.items() if names)
    if count := sum(links[ramp].find("fd") is not None for ramp in network.off_ramps):
        yield f"the diagrams of off-ramps ({count}), which never back up here"


def _of_settings(file: AuroraFile, span_s: float) -> Iterator[str]:
    for kind in file.root.iterfind(".//vtype"):
        if file.number(kind.get("weight", "1"), "vtype, weight") != 1:
            yield f"the weight of vehicle type {kind.get('name')}"
    for display in file.root.iterfind("settings/display"):
        first_h = file.number(display.get("timeInitial", "0"), "display, timeInitial")
        last_h = file.number(display.get("timeMax", "1e9"), "display, timeMax")
        if first_h or last_h * HOUR_S < span_s:
            yield "the hours to simulate, which plant.start_h and plant.end_h set"


def _is_more_than(element: Element, *neutral: str) -> bool:
    """Whether it has any value other than these whole numbers."""
    values = (element.text or "").replace(",", " ").split()
    return any(re.sub(r"\.0*$", "", value) not in neutral for value in values)
