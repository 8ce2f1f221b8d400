"""A running object's state as data, and back into a newly built object of the same make.

Unlike a pickle, a snapshot can call nothing. It holds numbers, text, arrays, containers, and the
attributes of our own classes. Whatever is fixed once built, such as functions and settings, is
not in it: that is taken from the same place in the new object.
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import is_dataclass
from enum import Enum
from importlib import import_module
from pathlib import PurePath
from random import Random
from typing import Any

import numpy as np
import simpy
from pydantic import BaseModel

_REBUILT = ("dmpc.", "nodes.", "network.", "plants.", "scipy.sparse.")
_USERS_OWN = "dmpc.plugins."
_CONTAINERS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_ALIGNMENT = 64
_LENGTH_BYTES = 8

Node = list[Any]
"""A kind, what is particular to it, and its children by key."""


class SnapshotError(Exception):
    """The state cannot be saved, or does not fit."""


def capture(root: object) -> bytes:
    """A class with `is_fixed = True` is left out, and one with `is_fixed = False` refused.

    The attributes that a class lists in `not_saved`, of no use between steps, are dropped.
    """
    writer = _Writer()
    writer.entry(root)
    while writer.waiting:
        value, node = writer.waiting.pop()
        node += writer.describe(value)
        node.append([[key, writer.entry(child)] for key, child in _children(value, node[0])])
    text = json.dumps({"nodes": writer.nodes, "buffers": writer.buffers}).encode()
    return b"".join([len(text).to_bytes(_LENGTH_BYTES), text, *writer.contents])


def restore(root: object, snapshot: bytes | bytearray) -> None:
    """If this raises, `root` may be spoiled."""
    try:
        _Reader(snapshot).fill(root)
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ImportError,
        RecursionError,
    ) as error:
        raise SnapshotError(f"it does not fit ({type(error).__name__}: {error})") from None


def _children(value: Any, kind: str) -> Iterator[tuple[Any, Any]]:
    if kind == "dict":
        yield from enumerate(part for pair in value.items() for part in pair)
    elif kind in (*_CONTAINERS, "named"):
        yield from enumerate(value)
    elif kind == "object":
        slots = (name for own in type(value).__mro__ for name in getattr(own, "__slots__", ()))
        yield from ((name, getattr(value, name)) for name in slots if hasattr(value, name))
        passing = getattr(value, "not_saved", ())
        yield from (
            pair for pair in getattr(value, "__dict__", {}).items() if pair[0] not in passing
        )


def _name_of(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def _is_ours(name: str) -> bool:
    return name.startswith(_REBUILT) and not name.startswith(_USERS_OWN) and "<" not in name


def _class_named(name: str) -> Any:
    module, _, qualified = name.partition(":")
    kind = (
        getattr(sys.modules.get(module) or import_module(module), qualified)
        if _is_ours(name)
        else None
    )
    if not (isinstance(kind, type) and _name_of(kind) == name):
        raise ValueError(f"{name} is not a class of ours")
    return kind


class _Writer:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.waiting: list[tuple[Any, Node]] = []
        self.buffers: list[tuple[int, int]] = []
        """Each one's size, and its address within an aligned block."""
        self.contents: list[Any] = []
        # The objects are held, or their ids could be given to others.
        self._seen: dict[int, tuple[int, Any]] = {}
        self._owners: dict[int, tuple[int, Any]] = {}

    def entry(self, value: Any) -> Any:
        """The value itself, or a list with the number of its node."""
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) not in self._seen:
            self._seen[id(value)] = len(self.nodes), value
            self.nodes.append([])
            self.waiting.append((value, self.nodes[-1]))
        return [self._seen[id(value)][0]]

    def describe(self, value: Any) -> tuple[str, Any]:
        kind = type(value)
        name, is_fixed = _name_of(kind), getattr(kind, "is_fixed", None)
        if kind is dict or kind in _CONTAINERS.values():
            return kind.__name__, None
        if kind is np.ndarray and not value.dtype.hasobject:
            return "array", self._array(value)
        if isinstance(value, np.generic):
            return "scalar", self._array(np.array(value))
        if kind in (range, slice):
            return kind.__name__, [
                n if n is None else int(n) for n in (value.start, value.stop, value.step)
            ]
        if kind is Random:
            return "random", value.getstate()
        if kind is np.random.Generator:
            return "generator", value.bit_generator.state
        if kind is simpy.Environment and value.peek() in (value.now, float("inf")):
            return "clock", value.now
        if is_fixed or _is_fixed(value):
            return "fixed", name
        if _is_ours(name) and is_fixed is None:
            if isinstance(value, Enum):
                return "enum", [name, value.name]
            return "named" if isinstance(value, tuple) else "object", name
        own = (
            "a plug-in's " + kind.__qualname__ if name.startswith(_USERS_OWN) else kind.__qualname__
        )
        raise SnapshotError(f"the state of {own} cannot be saved")

    def _array(self, array: Any) -> list[Any]:
        """Views of one block of memory stay views of one."""
        owner = base = array
        while (base := getattr(base, "base", None)) is not None:
            owner = base if isinstance(base, np.ndarray) else owner
        if not (owner.flags.forc and array.size):
            owner = array = array.copy()
        if id(owner) not in self._owners:
            self._owners[id(owner)] = len(self.buffers), owner
            self.buffers.append((owner.nbytes, owner.ctypes.data % _ALIGNMENT))
            self.contents.append(np.ascontiguousarray(owner.ravel("K")).view(np.uint8))
        offset, buffer = array.ctypes.data - owner.ctypes.data, self._owners[id(owner)][0]
        return [buffer, offset, array.dtype.str, array.shape, array.strides, array.flags.writeable]


def _is_fixed(value: Any) -> bool:
    """A method of a library's object, such as a factorisation's, has that object's state."""
    if isinstance(value, BaseModel | PurePath | np.dtype | type):
        return True
    if type(value).__module__.startswith("casadi"):
        return True
    owner = getattr(value, "__self__", None)
    is_plain_call = owner is None or isinstance(owner, type(sys)) or _is_ours(_name_of(type(owner)))
    return callable(value) and is_plain_call and not _is_ours(_name_of(type(value)))


class _Reader:
    def __init__(self, snapshot: bytes | bytearray) -> None:
        at = _LENGTH_BYTES + int.from_bytes(snapshot[:_LENGTH_BYTES])
        document = json.loads(snapshot[_LENGTH_BYTES:at])
        self._nodes: list[Node] = document["nodes"]
        self._buffers = []
        for size, alignment in document["buffers"]:
            content = np.frombuffer(snapshot, np.uint8, size, at)
            room = np.empty(size + _ALIGNMENT, np.uint8)
            self._buffers.append(room[(alignment - room.ctypes.data) % _ALIGNMENT :][:size])
            self._buffers[-1][:], at = content, at + size
        self._made: dict[int, Any] = {}

    def fill(self, root: object) -> None:
        self._match(root)
        objects = {
            number: self._made.setdefault(number, object.__new__(_class_named(name)))
            for number, (kind, name, _) in enumerate(self._nodes)
            if kind == "object"
        }
        # Objects may be keys of dicts, so each gets its plain values before any gets the rest.
        for with_nodes in (False, True):
            for number, made in objects.items():
                if not with_nodes:
                    getattr(made, "__dict__", {}).clear()
                for key, entry in self._nodes[number][2]:
                    if isinstance(entry, list) == with_nodes:
                        object.__setattr__(made, key, self._value(entry))

    def _match(self, root: object) -> None:
        """Find what is fixed; and the objects to fill in place, which fixed functions refer to."""
        waiting: list[tuple[int, Any]] = [(0, root)]
        visited, taken = {}, set()
        while waiting:
            number, live = waiting.pop()
            kind, name, children = self._nodes[number]
            live_name = _name_of(type(live))
            if (number, id(live)) in visited or (name or f"builtins:{kind}") != live_name:
                continue
            visited[number, id(live)] = live
            is_value = is_dataclass(live) and live.__dataclass_params__.frozen  # type: ignore[union-attr]
            reusable = kind == "object" and not is_value and id(live) not in taken
            if number not in self._made and (kind == "fixed" or reusable):
                self._made[number] = live
                taken.add(id(live))
            theirs = dict(_children(live, kind))
            waiting += [
                (e[0], theirs[k]) for k, e in children if isinstance(e, list) and k in theirs
            ]
        if self._made.get(0) is not root:
            raise ValueError("it is of another kind of object")

    def _value(self, entry: Any) -> Any:
        if not isinstance(entry, list):
            return entry
        if entry[0] not in self._made:
            self._made[entry[0]] = self._make(*self._nodes[entry[0]])
        return self._made[entry[0]]

    def _make(self, kind: str, own: Any, children: list[Any]) -> Any:
        parts = [self._value(entry) for _, entry in children]
        match kind:
            case "dict":
                return dict(zip(parts[::2], parts[1::2], strict=True))
            case "named":
                return tuple.__new__(_class_named(own), parts)
            case "array":
                return self._array(*own)
            case "scalar":
                return self._array(*own)[()]
            case "range" | "slice":
                return range(*own) if kind == "range" else slice(*own)
            case "enum":
                return _class_named(own[0])[own[1]]
            case "random":
                draw = Random()
                draw.setstate((own[0], tuple(own[1]), own[2]))
                return draw
            case "generator":
                generator = np.random.default_rng()
                generator.bit_generator.state = own
                return generator
            case "clock":
                return simpy.Environment(own)
            case "fixed":
                raise ValueError(f"the new object has no {own} in that place")
        return _CONTAINERS[kind](parts)

    def _array(
        self, buffer: int, offset: int, dtype: str, shape: Any, strides: Any, writeable: bool
    ) -> Any:
        if np.dtype(dtype).hasobject:
            raise ValueError("an array of objects")
        if 0 in shape:
            return np.empty(shape, dtype)
        array = np.ndarray(shape, dtype, self._buffers[buffer], offset, strides)
        array.flags.writeable = writeable
        return array
