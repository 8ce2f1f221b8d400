"""NumPy's .npz files, read without unpickling."""

from pathlib import Path
from tokenize import TokenError
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dmpc.errors import InputError
from plants.zips import ZIP_ERRORS, open_zip

MOST_BYTES = 2**32
# NumPy parses an array's header as Python.
_ARRAY_ERRORS: tuple[type[Exception], ...] = (*ZIP_ERRORS, SyntaxError, TokenError)


class Archive:
    """Errors raised while it is open get its path."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __enter__(self) -> Self:
        try:
            self._file = open_zip(self._path)
        except ZIP_ERRORS as error:
            if isinstance(error, OSError) and error.filename:
                raise InputError(f"{self._path}: cannot be read: {error.strerror}") from None
            raise InputError(f"{self._path}: not a .npz file, or a damaged one: {error}") from None
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._file.close()
        if isinstance(error, ValueError | TypeError):
            raise InputError(f"{self._path}: {error}") from None

    @property
    def keys(self) -> list[str]:
        names = self._file.namelist()
        return [name.removesuffix(".npy") for name in names if name.endswith(".npy")]

    def get(self, key: str) -> NDArray[Any] | None:
        """None if it is absent, or is the pickled None that `np.savez` makes of one."""
        if key not in self.keys:
            return None
        try:
            return self._read(key)
        except InputError:
            raise
        except _ARRAY_ERRORS as error:
            raise InputError(f"the array {key!r} cannot be read: {error}") from None

    def _read(self, key: str) -> NDArray[Any] | None:
        with self._file.open(f"{key}.npy") as member:
            version = npy.read_magic(member)
            read_header = (
                npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
            )
            shape, _, dtype = read_header(member)
            size = self._file.getinfo(f"{key}.npy").file_size
            if dtype.hasobject:
                # A pickled None takes under 300 bytes, and any sparse matrix more.
                if shape == () and size < 320:
                    return None
                raise InputError(f"{key} is a pickled object, which is never loaded; save it dense")
            if np.prod(shape, dtype=float) * dtype.itemsize > min(size, MOST_BYTES):
                raise InputError(
                    f"{key} is cut short, or is over the limit of {MOST_BYTES:,} bytes"
                )
            member.seek(0)
            array = npy.read_array(member, allow_pickle=False)
            # The checksum is compared only at the member's end.
            if member.read(1):
                raise InputError(f"{key} is damaged: it is longer than its shape")
            return array

    def need(self, key: str) -> NDArray[Any]:
        if (array := self.get(key)) is None:
            raise InputError(f"the array {key!r} is missing")
        return array

    def require_format(self, version: int) -> None:
        if (found := self.need("format").item()) != version:
            raise InputError(f"format is {found!r}; this version reads {version}")
