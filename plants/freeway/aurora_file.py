"""The elements of an Aurora XML file, and errors that name them."""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

import numpy as np

from plants.errors import PlantDataError
from plants.freeway.road import HOUR_S
from plants.limits import MOST_NESTING, too_deep
from plants.profile import Floats, Profile
from plants.text import read_text

# Periods are written in hours with few digits: 0.0833 stands for 300 s.
_ROUNDING = 0.005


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


class AuroraFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        parser = XMLParser(target=_GuardedBuilder(path))
        try:
            parser.feed(read_text(path, names_matter=False).lstrip())
            self.root: Element = parser.close()
        except ParseError as error:
            raise PlantDataError(f"{path}: not valid XML: {error}") from None
        for element in self.root.iter():
            element.tag = element.tag.rpartition("}")[2]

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

    def numbers(self, text: str | None, place: str) -> Floats:
        """A list with commas, none of it negative."""
        values = []
        for part in re.split(r"\s*,\s*", (text or "").strip().rstrip(",")):
            try:
                values.append(float(part))
            except ValueError:
                values.append(np.nan)
            if not 0 <= values[-1] < np.inf:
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

    def held(self, element: Element, values: Floats, place: str) -> tuple[Profile, float]:
        """Values that each hold for the element's period, and the time at which they end."""
        if len(values) == 1:
            return Profile.constant(values), 0.0
        period_s = whole_seconds(self.positive(element, "tp", place) * HOUR_S)
        return Profile(
            np.arange(len(values), dtype=np.float64) * period_s, values[:, None]
        ), period_s * len(values)


def whole_seconds(seconds: float) -> float:
    """The round figure that a period with few digits stands for."""
    nearby = (unit * round(seconds / unit) for unit in (60.0, 1.0))
    return next((whole for whole in nearby if abs(whole - seconds) <= _ROUNDING * seconds), seconds)


def class_of(element: Element) -> str:
    return element.get("class", "").rpartition(".")[2]
