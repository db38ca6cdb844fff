"""How the kernel is compiled and cached."""

import inspect
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from surgewatch.transient.kernel import lanes
from surgewatch.transient.kernel.fingerprint import fingerprint

Reals = NDArray[Any]
"""float32 on the fast path, float64 on the plain one."""
Records = NDArray[Any]
Record = Any
"""One row of a structured array; compiled code reads and writes its fields as attributes."""

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# The kernel allocates nothing, and counting references to its arrays would cost more than a small network's step.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def kernel(function: FunctionT) -> FunctionT:
    """Marks a part of the time step. It can be called from compiled code only."""
    return cast(FunctionT, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def entry_point(function: FunctionT) -> FunctionT:
    """Compiles a function that Python calls: it releases the GIL, and is kept on disk where that is possible."""
    # numba names its cache files after the function, so each version of the kernel has its own.
    # What operators do to lanes is not found by any name in the code.
    function.__qualname__ = f"{function.__name__}_{fingerprint(function, (_OPTIONS, inspect.getsource(lanes)))[:20]}"
    try:
        compiled = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the home folder can be written.
        if folder := _private_folder():
            numba.config.CACHE_DIR = str(folder)
        compiled = numba.njit(nogil=True, cache=bool(folder), **_OPTIONS)(function)
    event.register("numba:compile", _Announcer(compiled))
    return cast(FunctionT, compiled)


def _private_folder() -> Path | None:
    """The cache holds code, so a folder that someone else could have prepared is no use."""
    try:
        folder = Path(tempfile.gettempdir()) / f"surgewatch-kernel-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self, function: object) -> None:
        self.function = function

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.function:
            logging.getLogger(__name__).info("Compiling the solver for this machine; later runs start at once.")

    def on_end(self, ended: Any) -> None:
        """Only the wait needs explaining."""


def record_type(*, reals: str = "", indices: str = "", flags: str = "") -> np.dtype[np.void]:
    """A structured type from the names of its fields, separated by spaces."""
    groups = ((reals, np.float64), (indices, np.uint32), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)
