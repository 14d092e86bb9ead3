"""The larger towns: for the labels of a map, and to say where a facility is."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from locmip.atlas.store import Box, stored
from locmip.problem.arrays import Floats
from locmip.problem.distances import KM_PER_UNIT, distance

_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_BANDS = (0.5, 4.0, 180.0)
"""A town is sought within so many degrees of latitude, the narrowest band first."""
_AROUND, _FAME = 4.0, 0.3
"""The town with the least (km + `_AROUND`) / population ** `_FAME` is named, so a city wins over its suburbs."""
_IN_TOWN = 1.0


class Town(NamedTuple):
    name: str
    lon: float
    lat: float


@cache
def _towns() -> tuple[Floats, Floats, list[str]]:
    """Their points from south to north, their populations and their names."""
    points, arrays = stored("towns")
    return points, 2.0 ** (arrays["size"] / 10), arrays["names"].tobytes().decode().split("\n")


def largest_in(box: Box, most: int) -> list[Town]:
    """The largest first."""
    points, population, names = _towns()
    lon = box[0] + (points[:, 0] - box[0]) % 360
    inside = np.flatnonzero((lon <= box[2]) & (points[:, 1] >= box[1]) & (points[:, 1] <= box[3]))
    chosen = inside[np.argsort(-population[inside], kind="stable")[:most]]
    return [Town(names[k], float(lon[k]), float(points[k, 1])) for k in chosen]


def near(lon: float, lat: float, unit: str = "km") -> str:
    """Such as "6 km SW of Larisa", or "in Larisa"."""
    town = _best_known(lon, lat)
    km = distance((lon, lat), (town.lon, town.lat), True)
    if km < _IN_TOWN:
        return f"in {town.name}"
    across, start, end = math.radians(lon - town.lon), math.radians(town.lat), math.radians(lat)
    northward = math.cos(start) * math.sin(end) - math.sin(start) * math.cos(end) * math.cos(across)
    bearing = math.atan2(math.sin(across) * math.cos(end), northward)
    unit = "mi" if unit == "mi" else "km"
    return f"{round(km / KM_PER_UNIT[unit]):,} {unit} {_COMPASS[round(bearing / math.tau * 8) % 8]} of {town.name}"


def _best_known(lon: float, lat: float) -> Town:
    points, population, names = _towns()
    for band in _BANDS:
        first, last = np.searchsorted(points[:, 1], (lat - band, lat + band))
        across, up = np.radians(points[first:last] - (lon, lat)).T
        squeeze = math.cos(math.radians(lat)) * np.cos(np.radians(points[first:last, 1]))
        degrees = np.degrees(
            2 * np.arcsin(np.sqrt(np.minimum(1, np.sin(up / 2) ** 2 + squeeze * np.sin(across / 2) ** 2)))
        )
        if degrees.min(initial=np.inf) <= band:
            break
    km = distance((0, 0), (1, 0), True) * degrees
    best = first + int(np.argmin((km + _AROUND) / population[first:last] ** _FAME))
    return Town(names[best], *points[best].tolist())
