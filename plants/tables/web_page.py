"""Tables in HTML, which some sites hand out under the name of a workbook."""

import re
from html.parser import HTMLParser

_OPENING = re.compile(r"\s*<(?:!doctype html|html|head|meta|table)\b", re.IGNORECASE)


def is_web_page(text: str) -> bool:
    return bool(_OPENING.match(text))


def rows_of_page(text: str) -> list[tuple[int, list[str]]]:
    """The line on which each row begins, and the text of its cells."""
    parser = _Rows()
    parser.feed(text)
    return [(line, [" ".join(cell.split()) for cell in cells]) for line, cells in parser.rows]


class _Rows(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[tuple[int, list[str]]] = []
        self._in_cell = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append((self.getpos()[0], []))
            self._in_cell = False
        elif tag in ("td", "th") and self.rows:
            self.rows[-1][1].append("")
            self._in_cell = True

    def handle_endtag(self, tag: str) -> None:
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self.rows[-1][1][-1] += data
