"""Distances between points. A point is (x, y), or (longitude, latitude) in degrees."""

import math
from collections.abc import Sequence

import numpy as np

from locmip.problem.arrays import Floats

EARTH_RADIUS = 6371.0
KM_PER_UNIT = {"km": 1.0, "mi": 1.609344, "m": 0.001}


def distance(a: Sequence[float], b: Sequence[float], geographic: bool) -> float:
    """Haversine kilometres, or Euclidean distance."""
    if not geographic:
        return math.hypot(a[0] - b[0], a[1] - b[1])
    across = math.sin(math.radians(a[0] - b[0]) / 2)
    up = math.sin(math.radians(a[1] - b[1]) / 2)
    haversine = up * up + math.cos(math.radians(a[1])) * math.cos(math.radians(b[1])) * across * across
    return 2 * EARTH_RADIUS * math.asin(min(1.0, math.sqrt(haversine)))


def vectors_of(points: Floats, radius: float) -> Floats:
    """Points in three dimensions: on the unit sphere, or with a radius of 0, in the plane z = 0."""
    if not radius:
        return np.column_stack([points, np.zeros(len(points))])
    lon, lat = np.radians(points).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def points_of(vectors: Floats, radius: float) -> Floats:
    x, y, z = vectors.T
    if not radius:
        return np.column_stack([x, y])
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def chord_of(length: float, radius: float) -> float:
    """How far apart the vectors of two points at this distance are."""
    return 2 * math.sin(min(length / radius, math.pi) / 2) if radius else length


def arcs_of(chords: Floats, radius: float) -> Floats:
    """The distances between points whose vectors are so far apart."""
    return 2 * radius * np.arcsin(np.minimum(chords / 2, 1)) if radius else chords
