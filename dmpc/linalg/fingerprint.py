"""A digest of everything that goes into a compiled kernel, in whichever file it is written.

It follows the names in the kernel's code to the helpers and constants that they stand for, and on
from those. It takes the code and values that Python has loaded, so neither a time stamp nor an
edit to something that the kernel never uses can change it.

A module that extends Numba can give operators a meaning, which no name leads to. If a kernel or
a helper imports from such a module, the whole of that module counts.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cache, cached_property
from types import CodeType, FunctionType, ModuleType

import numpy as np
from numba import types
from numba.core.typing.templates import builtin_registry

# These are known by their versions, which the cache checks, and are not looked into.
_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_WAYS_TO_EXTEND_NUMBA = {"numba", "numba.extending", "numba.core.extending", "numba.core.imputils"}
_KNOWN_BY_REPR = (type(None), int, float, complex, str, bytes, slice, range, np.generic, np.dtype)


def fingerprint(value: object) -> str:
    """A digest of a kernel or a constant that is the same in every process."""
    return hashlib.sha256(repr(_Description().of(value)).encode()).hexdigest()


def read_extensions(module_name: str) -> None:
    """Read the extensions' source on import, before an upgrade can put other text in its place."""
    for module in _extensions(module_name):
        _source_digest(module)


class _Description:
    """Turns a value, and all that it refers to, into nested lists of plain values."""

    def __init__(self) -> None:
        self._numbers: dict[int, int] = {}

    @cached_property
    def _overloads(self) -> dict[int, list[object]]:
        return _overloads_by_target()

    def of(self, value: object) -> object:
        if isinstance(value, Enum):
            return [value.name, self.of(value.value)]
        if isinstance(value, _KNOWN_BY_REPR):
            return repr(value)
        if isinstance(value, np.ndarray):
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, types.Type):
            members = getattr(value, "types", ())  # Of a tuple.
            return [str(value), str(getattr(value, "fields", "")), self.of(members)]
        if isinstance(value, tuple | list):
            return [getattr(value, "_fields", None), *map(self.of, value)]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.of(member)) for member in value)
        if isinstance(value, Mapping):
            return [self.of(item) for item in value.items()]
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            body = value.co_code, value.co_exceptiontable, self.of(value.co_consts)
            return [value.co_argcount, names, body]
        if isinstance(value, ModuleType):
            return value.__name__
        if not callable(value):
            return type(value).__qualname__
        if (number := self._number_if_met(value)) is not None:
            return number
        return [self._callable(value), self.of(self._overloads.get(id(value)))]

    def _number_if_met(self, value: object) -> int | None:
        """What was met before is referred to by number, which also ends recursion."""
        if id(value) in self._numbers:
            return self._numbers[id(value)]
        self._numbers[id(value)] = len(self._numbers)
        return None

    def _callable(self, value: object) -> object:
        name = _home(value), getattr(value, "__name__", type(value).__name__)
        if _is_library(name[0]):
            return name
        if isinstance(value, FunctionType):
            return [name, self._function(value)]
        if isinstance(value, type):
            parts = "_fields", "_field_defaults", "__members__"  # Of named tuples and enumerations.
        else:
            parts = "__wrapped__", "targetoptions", "locals"  # Of kernels, helpers and intrinsics.
        return [name, [self.of(getattr(value, part, None)) for part in parts]]

    def _function(self, function: FunctionType) -> object:
        names = sorted(set(_names_in(function.__code__)))
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        return [
            self.of([function.__code__, function.__defaults__, function.__kwdefaults__]),
            [self._with_attributes(value, names) for value in enclosed],
            self._named(function.__globals__, names),
            [self._extension(module) for module in _extensions(function.__module__)],
        ]

    def _named(
        self, namespace: Mapping[str, object], names: list[str], within: tuple[str, ...] = ()
    ) -> object:
        found = (name for name in names if name in namespace)
        return [(name, self._with_attributes(namespace[name], names, within)) for name in found]

    def _with_attributes(
        self, value: object, names: list[str], within: tuple[str, ...] = ()
    ) -> object:
        """Code such as `tiles.WIDTH` reaches into a module, by one of the same `names`."""
        if not isinstance(value, ModuleType) or value.__name__ in within:
            return self.of(value)
        if _is_library(value.__name__):
            # A library loads some of its parts only when they are first used.
            overloads = (self._overloads.get(id(vars(value).get(name))) for name in names)
            return [value.__name__, self.of(list(filter(None, overloads)))]
        return [value.__name__, self._named(vars(value), names, (*within, value.__name__))]

    def _extension(self, module: ModuleType) -> object:
        if (number := self._number_if_met(module)) is not None:
            return number
        names = sorted(name for name in vars(module) if not name.startswith("__"))
        return [_source_digest(module), [self.of(vars(module)[name]) for name in names]]


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that code names, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _home(value: object) -> str:
    """The name of the module that a value is, or was defined in."""
    if isinstance(value, ModuleType):
        return value.__name__
    return getattr(value, "__module__", None) or type(value).__module__


def _is_library(module_name: str) -> bool:
    return module_name.partition(".")[0] in _LIBRARIES


def _extensions(module_name: str) -> list[ModuleType]:
    module = sys.modules.get(module_name)
    return _extensions_imported_by(module) if module else []


@cache
def _extensions_imported_by(module: ModuleType) -> list[ModuleType]:
    """The modules that extend Numba, among this one and those that it imports from."""
    names = sorted({module.__name__, *_homes_of_globals(module)})
    imported = (
        sys.modules[name] for name in names if name in sys.modules and not _is_library(name)
    )
    return [other for other in imported if _homes_of_globals(other) & _WAYS_TO_EXTEND_NUMBA]


def _homes_of_globals(module: ModuleType) -> set[str]:
    return {_home(value) for value in vars(module).values()}


@cache
def _source_digest(module: ModuleType) -> str:
    try:
        return hashlib.sha256(inspect.getsource(module).encode()).hexdigest()
    except (OSError, TypeError):  # It came without source. Its functions' code still counts.
        return ""


def _overloads_by_target() -> dict[int, list[object]]:
    """What `numba.extending.overload` was given outside the libraries, by the id of its target."""
    found: dict[int, list[object]] = {}
    for target, kind in builtin_registry.globals:
        for template in getattr(kind, "templates", ()):
            overload = getattr(template, "_overload_func", None)
            if overload and not _is_library(_home(overload)):
                found.setdefault(id(target), []).append(overload)
    return found
