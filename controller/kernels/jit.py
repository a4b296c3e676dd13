"""How kernels are compiled and cached, and the sine that they share."""

import hashlib
import inspect
import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable
from numpy.typing import ArrayLike, NDArray

from pinchloop.controller.kernels import compilers, lanes
from pinchloop.controller.kernels.compilers import KernelCompiler, PartCompiler
from pinchloop.controller.kernels.lanes import rint

log = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])
Scalar = TypeVar("Scalar", bound=np.generic)

# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning, and x/0 raises nothing.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_PART = {"no_cpython_wrapper": True, "pipeline_class": PartCompiler}
_MAY_COMPILE = ContextVar("may_compile", default=True)
KEPT = "Later starts load them from disk."


def kernel(function: Function) -> Function:
    """Compile on first use, or load from disk. The kernel runs without the GIL."""
    compiled = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    try:
        compiled._cache = _DiskCache(function)
    except RuntimeError:  # numba found no folder that it may write to
        compiled._cache = _NoCache()
    return cast(Function, compiled)


def part(function: Function) -> Function:
    """A part of a kernel, which Python cannot call."""
    return cast(Function, numba.njit(**_PART, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A part that makes and returns no arrays, so it counts no references."""
    return cast(Function, numba.njit(_nrt=False, **_PART, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A subroutine that is always copied into its caller's loop."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_PART, **_OPTIONS)(function))


def formula(function: Function) -> Function:
    """A subroutine that Python can call too, uncompiled."""
    return cast(Function, register_jitable(_nrt=False, **_PART, **_OPTIONS)(function))


def plain(values: ArrayLike, dtype: type[Scalar]) -> NDArray[Scalar]:
    """`values` as the one kind of array that kernels are warmed for. Any other would be compiled anew."""
    array = np.asarray(values, dtype)
    return array if array.flags.carray else array.copy()


class NotOnDiskError(Exception):
    """A kernel would have to be compiled."""


@contextmanager
def only_from_disk() -> Iterator[None]:
    """In this thread, a kernel that could be on disk and is not raises `NotOnDiskError`."""
    token = _MAY_COMPILE.set(False)
    try:
        yield
    finally:
        _MAY_COMPILE.reset(token)


def say(progress: str) -> None:
    # A script that has set up no logging shows warnings only, and it too should hear why it waits.
    log.log(logging.INFO if log.hasHandlers() else logging.WARNING, "%s", progress)


@cache
def announce(outlook: str) -> None:
    say(f"Compiling the kernels for this CPU, which takes 10 to 30 s. {outlook}")


@cache
def _file_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _ingredients(function: Any) -> set[bytes]:
    """The files and constants that go into a kernel, through every function that it calls."""
    found = {_file_digest(inspect.getfile(function))}
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float | tuple):
            found.add(f"{name}={value}".encode())
        elif (callee := getattr(value, "py_func", function)) is not function:
            found |= _ingredients(callee)
        elif inspect.isfunction(value):
            found.add(_file_digest(inspect.getfile(value)))
    return found


class _DiskCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, which alone would miss a change in another file, and fail on a damaged file or a full disk."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        sources = _ingredients(self._py_func) | set(map(_file_digest, (__file__, lanes.__file__, compilers.__file__)))
        return super()._index_key(signature, codegen), hashlib.sha256(b"".join(sorted(sources))).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba's own method first imports all that a compile might need, which is a third of a warm start.
            rtsys.initialize(context)
            if (loaded := self._load_overload(signature, context)) is not None:
                return loaded
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
        if not _MAY_COMPILE.get():
            raise NotOnDiskError
        announce(KEPT)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        announce("To keep them for later starts, set NUMBA_CACHE_DIR to a folder that you can write to.")


# Chebyshev fits of cos 2πr and (sin 2πr)/r in r², for |r| ≤ ½, highest power first.
_COSINE = (
    0.2437498023858064, -1.6968620513109494, 7.89915473617536, -26.425615415608217, 60.244586090463194,
    -85.45681452618882, 64.93939395749398, -19.73920880156809, 0.999999999999057,
)  # fmt: skip
_SINE = (
    0.09149273389785416, -0.7122713144476678, 3.818487683885982, -15.094427876006788, 42.05867541575817,
    -76.70585885325339, 81.6052492541487, -41.34170224019346, 6.283185307179264,
)  # fmt: skip


@inline
def _polynomial(c: tuple[float, ...], x: Any) -> Any:
    return (((((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]) * x + c[6]) * x + c[7]) * x + c[8]


@inline
def cis_turns(turns: Any) -> tuple[Any, Any]:
    """(cos 2πt, sin 2πt) to 2e-12, of a float or of lanes, for kernels. Unlike np.exp, it lets a loop vectorise."""
    rest = turns - rint(turns)
    square = rest * rest
    return _polynomial(_COSINE, square), rest * _polynomial(_SINE, square)
