"""The one place where users' text files are decoded."""

import codecs
import logging
import os
from pathlib import Path

from plants.errors import PlantDataError
from plants.limits import MOST_FILE_BYTES, require_shallow, require_size

logger = logging.getLogger("dmpc")

# UTF-32's marks begin like UTF-16's, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("dmpc-windows", _as_windows)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            require_size(path, os.fstat(file.fileno()).st_size)
            # A pipe or a device has no size until it is read.
            raw = file.read() if path.is_file() else file.read(MOST_FILE_BYTES + 1)
    except FileNotFoundError:
        raise PlantDataError(f"{path}: no such file") from None
    except OSError as error:
        raise PlantDataError(f"{path}: cannot be read: {error.strerror}") from None
    require_size(path, len(raw), "it has at least")
    return raw


def read_text(path: Path, names_matter: bool = True) -> str:
    return to_text(path, read_bytes(path), names_matter)


def read_nested_text(path: Path) -> str:
    """JSON or TOML, whose parsers recurse."""
    text = read_text(path)
    require_shallow(path, text)
    return text


def to_text(path: Path, raw: bytes, names_matter: bool = True) -> str:
    """With plain newlines: Unicode if it can be, else Windows-1252, with a note."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise PlantDataError(
                f"{path}: it begins as {encoding}, but is cut or damaged"
            ) from None
        # Bytes that are no UTF-8 are taken one by one, so that a stray one spoils nothing else.
        text = raw.decode(encoding, errors="dmpc-windows")
        if names_matter:
            logger.warning("%s: read as Windows-1252; if names look wrong, save it as UTF-8", path)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
