"""How kernels are compiled.

Kernels allocate nothing: their callers pass work arrays in. That lets them go without reference
counting, which halves the compile time and makes named tuples of arrays free to pass. Each call does a
bounded amount of work, so that Python can watch the clock and Ctrl-C between calls.
"""

import inspect
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numba import njit, types
from numba.core.runtime import rtsys

from locmip.problem.arrays import Ints
from locmip.stamps import source_stamp

Function = TypeVar("Function", bound=Callable[..., Any])
Fields = TypeVar("Fields")
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Casts for kernels. An unsigned index spares the check for a negative one.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = njit(**_OPTIONS, **options)(function)
    if template := getattr(dispatcher, "get_call_template", None):
        # Left alone, numba compiles a function once more for each constant that it is called with.
        dispatcher.get_call_template = lambda args, kws: template(tuple(map(types.unliteral, args)), kws)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compiles a function that Python calls. Its cache holds until a file that it is built from changes."""
    try:
        dispatcher: Any = _compiled(function, cache=True)
        stored = dispatcher._cache
        # numba stamps a cache with the kernel's own file only. It compares this version before it unpickles
        # anything else, so types that an upgrade has moved do no harm either.
        stamp = source_stamp(function.__module__, Path(inspect.getfile(function)))
        stored._cache_file._version = stored._cache_file._version, stamp
        stored.load_overload = partial(_load, stored._load_overload)
    except (RuntimeError, OSError, AttributeError):
        # No folder is writable, or the cache cannot be stamped, so each process compiles for itself.
        return _compiled(function)
    return dispatcher


def _load(read: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
    """numba would first load its whole compiler, which takes longer than a small solve."""
    rtsys.initialize(context)
    try:
        return read(signature, context)
    except OSError:
        return None


def inner(function: Function) -> Function:
    """Compiles a function that only kernels call. From Python, call its `py_func`."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """As `inner`, for a small function in a hot loop: a real call would copy every named tuple."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def summing(function: Function) -> Function:
    """As `inner`, but sums may be reordered so that their loops vectorise."""
    return _compiled(function, no_cpython_wrapper=True, fastmath={"reassoc", "contract", "nsz"})


def new_record(fields: type[Fields]) -> Fields:
    """Named numbers, all 0, that kernels and Python can both change. The class declares them as int or float."""
    return new_records(fields, 1)[0]


def new_records(fields: type[Fields], count: int) -> list[Fields]:
    """An array of such records."""
    return np.zeros(count, _layout(fields))  # type: ignore[return-value, arg-type]


@cache
def _layout(fields: type) -> np.dtype[Any]:
    return np.dtype((np.record, list(fields.__annotations__.items())), align=True)


def new_rng_state(rng: np.random.Generator) -> Ints:
    """The state of a kernel's random numbers, seeded from the run's generator."""
    return rng.integers(0, 2**63, size=1, dtype=np.uint64)


@inner
def uniform(rng_state: Ints) -> float:
    """SplitMix64. A numpy generator cannot be used without reference counting."""
    rng_state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = rng_state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inner
def below(rng_state: Ints, count: int) -> int:
    return int(uniform(rng_state) * count)
