"""A user's own plant, algorithm or network, named as `file.py:Name`.

The file becomes a module of this package, with its path spelled in the module's name. So another
rank that unpickles one of its objects finds the file, and the user's folder stays off `sys.path`.
"""

import hashlib
import re
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from os import fsdecode, fsencode
from pathlib import Path
from typing import Any

from dmpc.errors import InputError, unknown

_REFERENCE = re.compile(r"(.+\.py):(\w+)")


class _Uncached(SourceFileLoader):
    """Leaves no __pycache__ beside the user's file."""

    def get_code(self, fullname: str) -> Any:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Finder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: Any = None
    ) -> ModuleSpec | None:
        found = re.fullmatch(rf"{re.escape(__name__)}\.file_([0-9a-f]+)_\w+", fullname)
        if not found:
            return None
        file = fsdecode(bytes.fromhex(found[1]))
        return spec_from_file_location(fullname, file, loader=_Uncached(fullname, file))


sys.meta_path.insert(0, _Finder())


def plugin_file(name: object) -> Path | None:
    """The file, if this is a reference to a plug-in."""
    found = _REFERENCE.fullmatch(name) if isinstance(name, str) else None
    return Path(found[1]) if found else None


def short_name(name: str) -> str:
    """A plug-in's reference without its folder; any other name as it is."""
    return Path(name).name if plugin_file(name) else name


def load_plugin(reference: str) -> Any:
    file, _, name = reference.rpartition(":")
    try:
        version = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:12]
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    with blamed_on(Path(file)):
        module = import_module(f"{__name__}.file_{fsencode(Path(file).absolute()).hex()}_{version}")
    if not hasattr(module, name):
        own = [key for key in vars(module) if not key.startswith("_")]
        raise InputError(f"{file}: {unknown('name', name, own)}")
    return getattr(module, name)


def load_subclass(reference: str, base: type, wanted: str) -> Any:
    found = load_plugin(reference)
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{reference}: it should be a subclass of {wanted}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{reference}: it should define {', '.join(missing)}")
    return found


@contextmanager
def blamed_on(file: Path) -> Iterator[None]:
    """An error in a user's code becomes one message, with the last line of theirs that ran."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file.absolute())]
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError):
            lines, cause = [error.lineno], f"SyntaxError: {error.msg}"
        place = f"line {lines[-1]}: " if lines else ""
        raise InputError(f"{file}: {place}{' '.join(cause.split())}") from None
