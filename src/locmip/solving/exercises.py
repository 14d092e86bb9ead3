"""Small solves of the common kinds, which leave their kernels compiled in the cache."""

import os
import sys
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from locmip.formats.instances import Instance
from locmip.models.children import end_with, running_beside
from locmip.problem.plan import Plan
from locmip.solving.allocation import with_best_allocation
from locmip.solving.solve import Options, solve_with

_CUSTOMERS = 120
_KINDS: tuple[dict[str, Any], ...] = (
    {"count": 4},
    {"count": 4, "sites": "customers"},
    {"count": 4, "capacity": 420},
    {"count": 4, "capacity": 420, "sites": "customers"},
    {"count": 4, "objective": "coverage", "max_distance": 200},
    {"objective": "fewest", "max_distance": 200, "sites": "customers"},
    {"count": 4, "objective": "max-distance"},
)
"""The rules of the exercises, with those that people ask for most often first."""
_SECONDS = 0.3
_NICENESS = 10


def compiling_in_background() -> AbstractContextManager[None]:
    """Runs the exercises in a process of its own, which gives way to other work."""
    return running_beside(__name__)


def _exercise() -> None:
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(45, 53, _CUSTOMERS), rng.uniform(5, 15, _CUSTOMERS)
    customers = {"lat": lat, "lon": lon, "demand": rng.integers(1, 25, _CUSTOMERS)}
    for keys in _KINDS:
        instance = Instance(customers, **keys)
        result = solve_with(instance, "auto", {}, Options(time_limit=_SECONDS, threads=1))
        with_best_allocation(instance, Plan(result.facilities), _SECONDS)


if __name__ == "__main__":
    end_with(int(sys.argv[1]))
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    _exercise()
