"""Numba, set up one way: cached on disk, and announced when it has to compile."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

logger = logging.getLogger("dmpc")


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on first use. Division by zero gives infinity, as in NumPy."""
    return numba.njit(cache=True, error_model="numpy", nogil=True)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel. Python cannot call it, and it is cached within its callers."""
    options: dict[str, Any] = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "forceinline": True,
    }
    return numba.njit(error_model="numpy", **options)(function)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if not self.announced and module.startswith("dmpc."):
            self.announced = True
            logger.warning("compiling the solver's kernels; this happens once, on first use")

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
