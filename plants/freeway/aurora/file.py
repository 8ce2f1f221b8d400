"""The elements of an Aurora XML file, the rules for their units, and errors that name them."""

import logging
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

import numpy as np

from plants.errors import PlantDataError
from plants.freeway.road import HOUR_S
from plants.limits import MOST_NESTING, too_deep
from plants.profile import Floats, Profile
from plants.text import read_text

logger = logging.getLogger("dmpc")

MILE_KM = 1.609344

_MILE_FEET = 5280
# Aurora tells units by size: a longer length is in feet, and a longer period in seconds.
_MOST_MILES, _MOST_HOURS = 5.0, 24.0
# Periods are written in hours with few digits: 0.0833 stands for 300 s.
_ROUNDING = 0.005
_MOST_INCLUDES = 1000
# The older dialect names a Java class, and the newer a type.
_TYPE_OF_CLASS = {
    "LinkFwML": "FW", "LinkFwHOV": "HOV", "LinkHw": "HW", "LinkOR": "OR", "LinkFR": "FR",
    "LinkIC": "IC", "LinkStreet": "ST", "LinkDummy": "D", "EventFD": "FD", "EventDemand": "DEMAND",
    "EventSRM": "SRM",
}  # fmt: skip
_WITH_RANGE = re.compile(r"\([^()]*\)")


class _GuardedBuilder(TreeBuilder):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._depth = path, 0

    def start(self, tag: Any, attrs: Any) -> Element:
        self._depth += 1
        if self._depth > MOST_NESTING:
            raise too_deep(self._path)
        return super().start(tag, attrs)

    def end(self, tag: str) -> Element:
        self._depth -= 1
        return super().end(tag)

    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        raise ParseError("a DOCTYPE is not accepted, for its entities could expand without limit")


def parse_xml(path: Path) -> Element:
    parser = XMLParser(target=_GuardedBuilder(path))
    try:
        parser.feed(read_text(path, names_matter=False).lstrip())
        root: Element = parser.close()
    except ParseError as error:
        raise PlantDataError(f"{path}: not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def is_road_model(text: str) -> bool:
    """Whether a file begins as Aurora's do, or as those of the formats that are only named."""
    return text.lstrip().startswith("<") and bool(
        re.search(r"<(\w+:)?(AuroraRNM|AuroraHWC|scenario)\b", text)
    )


def other_format(root: Element) -> str | None:
    """The name of a related format, if the file has one. Their units are not Aurora's."""
    if root.find("NetworkSet") is not None or root.find("NetworkList") is not None:
        return "a BeATS scenario"
    if root.tag == "scenario" and root.find("network/LinkList") is not None:
        return "a scenario of TOPL's Network Editor, with a diagram for each lane"
    if root.tag == "scenario" and root.find("network/links") is not None:
        return "an Open Traffic Models scenario"
    return "a SUMO network" if root.tag == "net" else None


class AuroraFile:
    def __init__(self, path: Path) -> None:
        self.path, self.root = path, parse_xml(path)
        self._notes: set[str] = set()
        self._includes = 0
        self._include(self.root, (path,))
        found = other_format(self.root)
        if found or self.root.find(".//LinkList") is None:
            found = found or f"XML with the root <{self.root.tag}> and no <LinkList>"
            raise PlantDataError(
                f"{path}: it is {found}, which dmpc does not read. Give an Aurora model, whose "
                "root is <AuroraRNM>, or the road's cells and ramps in TOML"
            )

    def note(self, text: str) -> None:
        """Once, however many rows of a profile give cause for it."""
        if text not in self._notes:
            self._notes.add(text)
            logger.warning("%s: %s", self.path, text)

    def refuse(self, place: str, cause: str) -> PlantDataError:
        return PlantDataError(f"{self.path}: {place}: {cause}")

    def by_id(self, path: str, what: str) -> dict[str, Element]:
        found: dict[str, Element] = {}
        for element in self.root.iterfind(path):
            if found.setdefault(element.get("id", ""), element) is not element:
                raise self.refuse(f"{what} {element.get('id')}", f"two {what}s have this id")
        return found

    def child(self, parent: Element, tag: str, place: str) -> Element:
        element = parent.find(tag)
        if element is None:
            raise self.refuse(place, f"it has no <{tag}>")
        return element

    def numbers(self, text: str | None, place: str, lowest: float = 0.0) -> Floats:
        """A list with commas or spaces. An uncertain value has its range after it: 1200(100)."""
        centres, ranges = _WITH_RANGE.subn("", text or "")
        if ranges:
            self.note("not used: the ranges of uncertain values, whose centres are taken")
        values = []
        for part in re.split(r"\s*,\s*|\s+", centres.strip().rstrip(",").strip()):
            try:
                values.append(float(part))
            except ValueError:
                values.append(np.nan)
            if not lowest <= values[-1] < np.inf:
                hint = "; several vehicle types are not supported" * (":" in part)
                raise self.refuse(place, f"{part!r} is not a number of 0 or more{hint}")
        return np.array(values)

    def number(self, text: str | None, place: str) -> float:
        if text is None:
            raise self.refuse(place, "it is missing")
        values = self.numbers(text, place)
        if len(values) > 1:
            raise self.refuse(place, f"{text!r} is not one number; the decimal mark is a point")
        return float(values[0])

    def positive(self, element: Element, key: str, place: str) -> float:
        value = self.number(element.get(key), f"{place}, {key}")
        if not value:
            raise self.refuse(f"{place}, {key}", "it should be above 0")
        return value

    def length_km(self, link: Element) -> float:
        length = self.positive(link, "length", f"link {link.get('id')}")
        return MILE_KM * (length / _MILE_FEET if length > _MOST_MILES else length)

    def held(self, element: Element, values: Floats, place: str) -> tuple[Profile, float]:
        """Values that each hold for the element's period, and the time at which they end."""
        if len(values) == 1:
            return Profile.constant(values), 0.0
        period = self.positive(element, "tp", place)
        period_s = whole_seconds(period if period > _MOST_HOURS else period * HOUR_S)
        times_s = np.arange(len(values), dtype=np.float64) * period_s
        return Profile(times_s, values[:, None]), period_s * len(values)

    def _include(self, root: Element, chain: tuple[Path, ...]) -> None:
        """Put in place of each <include> what its file has under the tag that it stands in."""
        for parent in list(root.iter()):
            for include in parent.findall("include"):
                place = f"{parent.tag}, include"
                path = self._included_path(include.get("uri", ""), chain[-1].parent, place)
                self._includes += 1
                if path in chain or len(chain) > MOST_NESTING or self._includes > _MOST_INCLUDES:
                    raise self.refuse(place, f"{path.name} includes itself, or too many others")
                other = parse_xml(path)
                self._include(other, (*chain, path))
                same = next(other.iter(parent.tag), None)
                if same is None:
                    raise self.refuse(place, f"{path} has no <{parent.tag}>")
                at = list(parent).index(include)
                parent[at : at + 1] = list(same)

    def _included_path(self, uri: str, folder: Path, place: str) -> Path:
        """A path from its author's computer is sought beside the model too. Nothing is fetched."""
        written = Path(re.sub("^file:(//)?", "", unquote(uri)).replace("\\", "/"))
        for path in (folder / written, folder / written.name):
            if path.is_file():
                return path.resolve()
        raise self.refuse(place, f"there is no {uri!r} here; put that file in {folder.resolve()}")


def whole_seconds(seconds: float) -> float:
    """The round figure that a period with few digits stands for."""
    nearby = (unit * round(seconds / unit) for unit in (60.0, 1.0))
    return next((whole for whole in nearby if abs(whole - seconds) <= _ROUNDING * seconds), seconds)


def type_of(element: Element) -> str:
    """As the newer dialect spells it, such as FW for a link of the mainline."""
    name = element.get("class", "").rpartition(".")[2]
    return element.get("type") or _TYPE_OF_CLASS.get(name, name)


def has_text(element: Element | None) -> bool:
    return element is not None and bool((element.text or "").strip())
