"""Which of an Aurora model's links are the mainline, and which feed it."""

from collections import Counter
from xml.etree.ElementTree import Element

from plants.freeway.aurora.file import AuroraFile, type_of
from plants.tables.names import listed


class Network:
    def __init__(self, file: AuroraFile) -> None:
        self._file = file
        self.links = file.by_id(".//LinkList/link", "link")
        self.nodes = file.by_id(".//NodeList/node", "node")
        mainline = [name for name, link in self.links.items() if type_of(link) == "FW"]
        if not mainline:
            wanted = "it has no mainline link, of class LinkFwML or type FW"
            raise file.refuse("LinkList", f"{wanted}; it has {self._count(list(self.links))}")
        self.cells = self._chain(mainline)
        """The mainline's links, in the direction of travel."""
        cell_after = {self.begin(cell): place for place, cell in enumerate(self.cells)}
        others = [link for link in self.links if link not in mainline]
        joining = [link for link in others if (end := self.end(link)) and end in cell_after]
        self._require_one_freeway(mainline, joining)
        sources = {self.cells[0]: 0} if None in cell_after else {}
        sources |= {link: cell_after[self.end(link)] for link in joining}
        if 0 not in sources.values():
            raise file.refuse(f"link {self.cells[0]}", "no source feeds the mainline's start")
        self.sources = dict(sorted(sources.items(), key=lambda item: item[1]))
        """Each source's link and the place of its cell, the upstream end first."""
        ends = {self.end(cell) for cell in self.cells} | set(cell_after)
        self.off_ramps = [link for link in others if self.begin(link) in ends - {None}]
        self.outside = [link for link in others if link not in {*joining, *self.off_ramps}]
        """Links that neither join the mainline nor leave it."""

    def begin(self, link: str) -> str | None:
        return self._node_at(link, "begin")

    def end(self, link: str) -> str | None:
        return self._node_at(link, "end")

    def cell_before(self, node: str) -> str | None:
        return next((cell for cell in self.cells if self.end(cell) == node), None)

    def profiles(self, own_tag: str, section: str) -> dict[str, Element]:
        """Each link's element of a tag. One in the file's top-level section overrides its own."""
        own = ((name, link.find(own_tag)) for name, link in self.links.items())
        found = {name: element for name, element in own if element is not None}
        for element in self._file.root.iterfind(f"{section}/{own_tag}"):
            if (name := element.get("id", "")) in self.links:
                found[name] = element
            else:
                self._file.note(f"not used: {section}'s {own_tag} for {name!r}, which is no link")
        return found

    def _node_at(self, link: str, side: str) -> str | None:
        node = self.links[link].find(side)
        if node is not None and node.get("id") not in self.nodes:
            raise self._file.refuse(f"link {link}", f"its {side}, {node.get('id')}, is no node")
        return None if node is None else node.get("id")

    def _chain(self, mainline: list[str]) -> list[str]:
        """As far as it can be followed from a link that has none before it."""
        ends = {self.end(cell) for cell in mainline} - {None}
        starting = {self.begin(cell): cell for cell in mainline}
        chain = [cell for cell in mainline if self.begin(cell) not in ends][:1] or mainline[:1]
        while (end := self.end(chain[-1])) and end in starting and starting[end] not in chain:
            chain.append(starting[end])
        return chain

    def _require_one_freeway(self, mainline: list[str], joining: list[str]) -> None:
        """One refusal names all that stands in the way."""
        causes = []
        vehicles = [kind.get("name", "") for kind in self._file.root.iterfind(".//vtype")]
        if len(vehicles) > 1:
            causes.append(f"several vehicle types are not supported ({listed(vehicles)})")
        is_ring = self.end(self.cells[-1]) in {self.begin(cell) for cell in self.cells} - {None}
        if stray := [cell for cell in mainline if cell not in self.cells] or self.cells * is_ring:
            causes.append(
                f"the mainline links do not form one chain: the one from {self.cells[0]} "
                + ("is a ring" if is_ring else f"leaves out {listed(stray)}")
            )
        if fed := [link for link in joining if self.begin(link) is not None]:
            causes.append(
                "only ramps that lead straight on to the mainline are supported, not links that "
                f"run beside it or come from other roads ({self._count(fed)}: {listed(fed)})"
            )
        if causes:
            raise self._file.refuse("dmpc models one freeway and its ramps", "; ".join(causes))

    def _count(self, links: list[str]) -> str:
        counts = Counter(type_of(self.links[link]) or "unstated" for link in links)
        return ", ".join(f"{count} of type {kind}" for kind, count in counts.items()) or "no links"
