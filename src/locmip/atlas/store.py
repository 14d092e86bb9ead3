"""The shipped extract of the world's map. Coordinates are stored as whole steps from each point to the next."""

from functools import cache
from pathlib import Path

import numpy as np

from locmip.problem.arrays import Floats

DATA = Path(__file__).with_name("data")
STEP = 1e-3
"""In degrees: about 100 m, which is finer than the coasts are drawn."""
CREDIT = "Map: Natural Earth. Towns: GeoNames, CC BY 4.0."
Box = tuple[float, float, float, float]
"""West, south, east and north. Longitudes may run past 180."""


@cache
def stored(name: str) -> tuple[Floats, dict[str, np.ndarray]]:
    """A file's points, and its other arrays."""
    with np.load(DATA / f"{name}.npz") as file:
        arrays = dict(file)
    return np.ascontiguousarray(np.cumsum(arrays.pop("steps"), axis=1).T / round(1 / STEP)), arrays
