"""How kernels are compiled.

Kernels allocate nothing: their callers pass work arrays in. That lets them go without reference
counting, which halves the compile time and makes named tuples of arrays free to pass. Each call does a
bounded amount of work, so that Python can watch the clock and Ctrl-C between calls.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numba import njit, types

from locmip.problem.arrays import Ints
from locmip.search.stamps import source_stamp

Function = TypeVar("Function", bound=Callable[..., Any])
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
        # numba stamps a cache with the kernel's own file only. It compares this version before it unpickles
        # anything else, so types that an upgrade has moved do no harm either.
        index = dispatcher._cache._cache_file
        index._version = index._version, source_stamp(function.__module__, Path(inspect.getfile(function)))
    except (RuntimeError, OSError, AttributeError):
        # No folder is writable, or the cache cannot be stamped, so each process compiles for itself.
        return _compiled(function)
    return dispatcher


def inner(function: Function) -> Function:
    """Compiles a function that only kernels call. From Python, call its `py_func`."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """As `inner`, for a small function in a hot loop: a real call would copy every named tuple."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def summing(function: Function) -> Function:
    """As `inner`, but sums may be reordered so that their loops vectorise."""
    return _compiled(function, no_cpython_wrapper=True, fastmath={"reassoc", "contract", "nsz"})


def new_dice(rng: np.random.Generator) -> Ints:
    """The state of a kernel's random numbers, seeded from the run's generator."""
    return rng.integers(0, 2**63, size=1, dtype=np.uint64)


@inner
def uniform(dice: Ints) -> float:
    """SplitMix64. A numpy generator cannot be used without reference counting."""
    dice[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = dice[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inner
def below(dice: Ints, count: int) -> int:
    return int(uniform(dice) * count)
