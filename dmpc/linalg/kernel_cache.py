"""Compiled kernels on disk, valid for as long as nothing that they use has changed.

Numba's own cache looks only at a kernel's own file, and fails if it cannot write. This one takes
its place. Each kernel has one file for each set of argument types, which is replaced in one move,
so processes that compile at the same time cannot spoil each other's work.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.misc.appdirs import AppDirs

from dmpc.linalg.fingerprint import fingerprint
from network.launcher import detect_launch

logger = logging.getLogger("dmpc.activity")

_DIGEST_BYTES = hashlib.sha256().digest_size
_NAME_DIGITS = 16
_ADVICE = "Set NUMBA_CACHE_DIR to a folder that can be written"
# Numba sets these at run time, from the NUMBA_* variables, so its annotations lack them.
_SETTINGS: Any = config
_said: set[str] = set()


class KernelCache(NullCache):
    """Numba asks it for a kernel before compiling, and hands it the kernel afterwards."""

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        """The stored kernel for these argument types, or None if it has to be compiled."""
        target_context.refresh()
        name, key = self._file_name(sig), self._key()
        for folder in self._folders():
            if (compiled := _read(folder / name, key, target_context)) is not None:
                return compiled
            if _can_write(folder):
                _say_once(
                    "compiling", "compiling the solver's kernels; this happens once, on first use"
                )
                return None
        _say_once(
            "not kept",
            "compiling the solver's kernels without a cache, as no folder for one can be written; "
            f"every run will compile them again. {_ADVICE}",
        )
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store a kernel in the first folder that can be written, if there is one."""
        folder = next(filter(_can_write, self._folders()), None)
        # Code that holds an address in this process is of no use to another.
        if folder is None or cres.library.has_dynamic_globals:
            return
        try:
            _write(folder / self._file_name(sig), self._key(), serialize.dumps(cres._reduce()))
        except OSError as error:
            _say_once(
                "not kept",
                f"the compiled kernels cannot be written to the cache in {folder} "
                f"({error.strerror}); the next run will compile them again. {_ADVICE}",
            )

    def _key(self) -> bytes:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        return bytes.fromhex(fingerprint([self._kernel, versions, _SETTINGS.BOUNDSCHECK]))

    def _file_name(self, signature: Any) -> str:
        """Kernels that may be wanted side by side differ in name. An upgrade keeps the name."""
        function = self._kernel.py_func
        target: Any = self._kernel.targetctx
        variant = [
            function.__qualname__,
            sigutils.normalize_signature(signature),
            [cell.cell_contents for cell in function.__closure__ or ()],
            target.codegen().magic_tuple(),  # The processor.
            sys.implementation.cache_tag,
        ]
        module = function.__module__.rpartition(".")[2]
        return f"{module}.{function.__name__}-{fingerprint(variant)[:_NAME_DIGITS]}.nbc"

    def _folders(self) -> Iterator[Path]:
        """Where Numba would look, in its order."""
        source = Path(self._kernel.py_func.__code__.co_filename).absolute().parent
        own = f"{source.name}_{fingerprint(str(source))[:_NAME_DIGITS]}"
        if _SETTINGS.CACHE_DIR:
            yield Path(_SETTINGS.CACHE_DIR, own)
        yield source / "__pycache__"
        yield Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, own)


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _write(path: Path, key: bytes, kernel: bytes) -> None:
    """A file holds a checksum of the rest, then the key, and then the kernel."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(hashlib.sha256(key + kernel).digest() + key + kernel)
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _read(path: Path, key: bytes, target_context: Any) -> CompileResult | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, rest = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    # Damaged machine code would crash the process, or compute something else.
    if hashlib.sha256(rest).digest() != checksum:
        _say_once("damaged", f"the cache file {path} is damaged, so its kernel is compiled again")
        return None
    if not rest.startswith(key):
        return None
    return CompileResult._rebuild(target_context, *pickle.loads(rest[len(key) :]))


def _say_once(subject: str, message: str) -> None:
    """The ranks of a job run the same kernels, so the first speaks for all."""
    if subject not in _said and detect_launch().rank == 0:
        _said.add(subject)
        logger.warning(message)
