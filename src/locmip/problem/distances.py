"""Distances between points. A point is (x, y), or (longitude, latitude) in degrees."""

import math
from collections.abc import Sequence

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
