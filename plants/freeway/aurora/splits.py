"""From the matrices of Aurora's nodes to the share of each cell's outflow that turns off."""

from xml.etree.ElementTree import Element

import numpy as np

from plants.freeway.aurora.file import AuroraFile
from plants.freeway.aurora.network import Network
from plants.profile import Floats, Profile

_THE_REST = -1.0
_SUM_TOLERANCE = 0.01


class Splits:
    def __init__(self, file: AuroraFile, network: Network) -> None:
        self._file, self._network = file, network
        own = ((name, node.find("splitratios")) for name, node in network.nodes.items())
        self._profiles = {name: element for name, element in own if element is not None}
        for element in file.root.iterfind("SRProfile/splitratios"):
            if (name := element.get("id", "")) in network.nodes:
                self._profiles[name] = element
            else:
                file.note(f"not used: SRProfile's splits for {name!r}, which is no node")
        if (first := network.begin(network.cells[0])) and len(self._sides(first)[1]) > 1:
            file.note(f"not used: the splits of node {first}; all its traffic joins the mainline")

    def of(self, cell: str) -> Profile:
        """NaN if the file leaves it open."""
        name = self._network.end(cell)
        if name is None or cell == self._network.cells[-1]:
            return Profile.constant(0.0)
        place, profile = f"node {name}, splitratios", self._profiles.get(name, Element(""))
        if matrices := [(srm.text or "").split(";") for srm in profile.iterfind("srm")]:
            shares = np.array([self.turning_off(cell, rows, place) for rows in matrices])
            return self._file.held(profile, shares, place)[0]
        entries = self._network.nodes[name].iterfind("inputs/input")
        rows = [(entry.findtext("splitratios") or "").strip() or "1" for entry in entries]
        # An editor writes these until somebody gives the node its splits.
        is_unset = all(row in ("1", "1.0") or not row.strip("0., ") for row in rows)
        if rows and is_unset:
            return Profile.constant(np.nan if len(self._sides(name)[1]) > 1 else 0.0)
        return Profile.constant(self.turning_off(cell, rows, place))

    def turning_off(self, cell: str, rows: list[str], place: str) -> float:
        """From a row for each input of the node at the cell's end."""
        file, cells = self._file, self._network.cells
        if cell == cells[-1]:
            return 0.0
        inputs, outputs = self._sides(self._network.end(cell) or "")
        ahead = cells[cells.index(cell) + 1]
        if cell not in inputs or ahead not in outputs:
            raise file.refuse(place, f"the node does not list links {cell} and {ahead}")
        matrix = [self._ratios(row, place) for row in rows if row.strip()]
        matrix += matrix[-1:] * (len(inputs) - len(matrix))  # As Aurora does.
        if [len(row) for row in matrix] != [len(outputs)] * len(inputs):
            raise file.refuse(place, f"it needs {len(inputs)} rows of {len(outputs)} ratios")
        onward = [row[outputs.index(ahead)] / (row.sum() or 1.0) for row in matrix]
        if abs(matrix[inputs.index(cell)].sum() - 1) > _SUM_TOLERANCE:
            raise file.refuse(place, f"the ratios of link {cell} do not add up to 1")
        if any(share < 1 for link, share in zip(inputs, onward, strict=True) if link != cell):
            file.note(f"{place}: all of a ramp's traffic joins the mainline")
        return 1 - onward[inputs.index(cell)]

    def _ratios(self, row: str, place: str) -> Floats:
        ratios = self._file.numbers(row, place, lowest=_THE_REST)
        if (left_open := ratios < 0).sum() > 1:
            raise self._file.refuse(place, f"{row.strip()!r} leaves drivers to choose their way")
        return np.where(left_open, max(1 - ratios[~left_open].sum(), 0.0), ratios)

    def _sides(self, name: str) -> list[list[str | None]]:
        """A node's inputs and its outputs, in the order of its matrices."""
        node = self._network.nodes[name]
        return [
            [entry.get("id") for entry in node.iterfind(f"{side}s/{side}")]
            for side in ("input", "output")
        ]
