"""Zip files (.npz, xlsx, checkpoints), opened so that damage shows."""

import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO
from zipfile import BadZipFile, ZipFile

# RuntimeError is zipfile's word for an unknown version, compression or encryption.
ZIP_ERRORS: tuple[type[Exception], ...]
ZIP_ERRORS = (BadZipFile, EOFError, OSError, RuntimeError, ValueError, zlib.error)
with suppress(ImportError):  # Python can be built without lzma.
    from lzma import LZMAError

    ZIP_ERRORS += (LZMAError,)

_INDEX_ENTRY = b"PK\x01\x02"


def open_zip(source: Path | IO[bytes]) -> ZipFile:
    """Checksums do not cover the index, where damage can hide a member that is optional."""
    archive = ZipFile(source)
    try:
        for member in archive.infolist():
            if _INDEX_ENTRY in member.extra + member.comment:
                raise BadZipFile("its index is damaged")
            archive.open(member).close()  # Compares the index's name with the member's own.
    except BaseException:
        archive.close()
        raise
    return archive
