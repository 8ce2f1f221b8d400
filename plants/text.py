"""The one place where users' text files are decoded."""

import codecs
import logging
from pathlib import Path

from plants.errors import PlantDataError

logger = logging.getLogger("dmpc")

# UTF-32's marks begin like UTF-16's, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, names_matter: bool = True) -> str:
    """A file's text with plain newlines: Unicode if it can be, else Windows-1252, with a note."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise PlantDataError(f"{path}: no such file") from None
    except OSError as error:
        raise PlantDataError(f"{path}: cannot be read: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        if names_matter:
            logger.warning("%s: read as Windows-1252; if names look wrong, save it as UTF-8", path)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
