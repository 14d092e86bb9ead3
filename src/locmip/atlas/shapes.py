"""Land, water and borders."""

from functools import cache

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from locmip.atlas.store import Box, stored
from locmip.problem.arrays import Bools, Floats

_FOOTHOLD = 1e-4
"""Half the side, in degrees, of the land that a customer in the water is taken to stand on."""


@cache
def _shapes(name: str) -> np.ndarray:
    points, offsets = stored(name)
    kind = shapely.GeometryType.POLYGON if name == "land" else shapely.GeometryType.LINESTRING
    return shapely.from_ragged_array(kind, points, tuple(offsets[key] for key in sorted(offsets)))


def within(name: str, box: Box) -> np.ndarray:
    """The parts of "land", "borders" or "states" in the box. Land is without the lakes."""
    shapes, parts = _shapes(name), []
    bounds = shapely.bounds(shapes)
    for turn in (-360, 0, 360):
        west, south, east, north = box[0] - turn, box[1], box[2] - turn, box[3]
        near = np.all((bounds[:, :2] < (east, north)) & (bounds[:, 2:] > (west, south)), axis=1)
        clipped = shapely.get_parts(shapely.clip_by_rect(shapes[near], west, south, east, north))
        parts += [translate(part, turn) if turn else part for part in clipped]
    return np.array(parts, dtype=object)


def water(box: Box, dry: Floats) -> BaseGeometry:
    """The sea and the lakes in the box. Coasts are off by a kilometre or more, so the `dry` points count as land."""
    land = shapely.make_valid(within("land", box), method="structure", keep_collapsed=False)
    wet = shapely.box(*box).difference(shapely.union_all(land))
    x, y = dry[:, 0] + 360 * (dry[:, 0] < box[0]), dry[:, 1]
    footholds = shapely.box(x - _FOOTHOLD, y - _FOOTHOLD, x + _FOOTHOLD, y + _FOOTHOLD)
    return wet.difference(shapely.union_all(footholds[shapely.STRtree(footholds).query(wet, "intersects")]))


def in_water(points: Floats) -> Bools:
    dry = np.zeros(len(points), bool)
    dry[shapely.STRtree(shapely.points(points)).query(_shapes("land"), "intersects")[1]] = True
    return ~dry
