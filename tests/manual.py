"""The manual's pages, and the examples in them."""

import re

from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def files_in(page):
    """An example that opens with a file's name in a comment is that file."""
    blocks = examples(page, r"\w+")
    return dict(
        m.groups() for b in blocks if (m := re.fullmatch(r"# (\w+\.\w+)\n(.*)", b, re.DOTALL))
    )


def saved_examples(folder, page=ROOT / "docs" / "extending.md"):
    for name, text in files_in(page).items():
        (folder / name).write_text(text)
    return folder
