"""The tables in a zip file, which is how markets hand them out."""

from io import BytesIO
from pathlib import Path

from plants.errors import PlantDataError
from plants.limits import require_size
from plants.tables.names import listed
from plants.zips import ZIP_ERRORS, open_zip

ZIP_MARK = b"PK\x03\x04"
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


class NoTablesError(PlantDataError):
    """The zip file holds only other things, such as the XML twin of a CSV."""


def tables_in_zip(
    path: Path, raw: bytes, suffixes: tuple[str, ...] = TABLE_SUFFIXES
) -> dict[str, bytes] | None:
    """By name. None for any other kind of file, and for a workbook, which is a zip file too."""
    if not raw.startswith(ZIP_MARK):
        return None
    is_named_zip = path.suffix.lower() == ".zip"
    try:
        with open_zip(BytesIO(raw)) as archive:
            members = [m for m in archive.infolist() if not m.filename.startswith("__MACOSX")]
            tables = [m for m in members if m.filename.lower().endswith(suffixes)]
            if "[Content_Types].xml" in archive.namelist() or not (tables or is_named_zip):
                return None
            if not tables:
                names = listed((member.filename for member in members), 3)
                raise NoTablesError(f"{path}: it holds no CSV file or workbook, only {names}")
            require_size(path, sum(member.file_size for member in tables), "unpacked, it has")
            return {member.filename: archive.read(member) for member in tables}
    except PlantDataError:
        raise
    except ZIP_ERRORS as error:
        if is_named_zip:
            raise PlantDataError(f"{path}: not a zip file that can be read: {error}") from None
        return None  # The reader of workbooks says what is wrong with it.
