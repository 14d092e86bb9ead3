"""Where a facility may stand."""

import copy
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from locmip.problem.arrays import Bools, Floats

SHORE_STEP = 1e-8
"""How far a facility stands off a shore, as a share of the region's longer side."""


def bounding_rectangle(points: Floats, geographic: bool) -> BaseGeometry:
    """The least rectangle, line or point round the points. East of the antimeridian it runs past 180."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    if geographic and east - west > 180:
        ordered = np.sort(points[:, 0])
        widest = int(np.argmax(np.diff(ordered)))
        if ordered[widest + 1] - ordered[widest] > 360 - (east - west):
            west, east = ordered[widest + 1], ordered[widest] + 360
    return shapely.MultiPoint([(west, south), (east, south), (east, north), (west, north)]).convex_hull


def hull_rectangle(points: Floats, geographic: bool) -> BaseGeometry:
    """The rectangle round the points' convex hull, which holds a best place for any facility that serves them.

    On the sphere the hull's edges are great circles, which bend toward the poles.
    """
    rectangle = bounding_rectangle(points, geographic)
    if not geographic:
        return rectangle
    west, south, east, north = rectangle.bounds
    if east - west < 180:
        middle = (west + east) / 2
        south, north = -_highest_latitude(points * (1, -1), middle), _highest_latitude(points, middle)
    else:
        # The hull goes round a pole. A cap round one pole is convex only within its own hemisphere.
        west, east = -180, 180
        south, north = (south if south > 0 else -90), (north if north < 0 else 90)
    return bounding_rectangle(np.array([(west, south), (east, north)]), False)


def _highest_latitude(points: Floats, meridian: float) -> float:
    """Of the spherical hull of points that lie less than 90 degrees from the meridian."""
    lon, lat = np.radians(points[:, 0] - meridian), np.radians(np.clip(points[:, 1], -89.9999, 89.9999))
    # In the gnomonic projection great circles are straight, so the hull there is the hull.
    flat = np.column_stack([np.tan(lon), np.tan(lat) / np.cos(lon)])
    corners = shapely.get_coordinates(shapely.convex_hull(shapely.linestrings(np.vstack([flat, flat[:1]]))))
    vectors = np.column_stack([np.ones(len(corners)), corners])
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    a, b = vectors[:-1], vectors[1:]
    cosine, normal = (a * b).sum(axis=1), np.cross(a, b)
    peaks_between = (b[:, 2] > cosine * a[:, 2]) & (a[:, 2] > cosine * b[:, 2])
    peaks = np.degrees(np.arctan2(np.hypot(normal[:, 0], normal[:, 1]), np.abs(normal[:, 2])))
    return float(peaks.max(where=peaks_between, initial=points[:, 1].max()))


@dataclass(frozen=True, eq=False)
class Region:
    allowed: BaseGeometry
    forbidden: BaseGeometry
    geographic: bool
    stated: bool
    """Whether the user gave `allowed`. The default rectangle does not limit given sites."""
    water: BaseGeometry = field(default_factory=shapely.Polygon)
    """The sea and the lakes round `allowed`, if facilities must stand on land."""

    @cached_property
    def step(self) -> float:
        west, south, east, north = self.allowed.bounds
        size = max(abs(west), abs(south), abs(east), abs(north))
        return max(SHORE_STEP * max(east - west, north - south), 1e-11 * size, 1e-300)

    @cached_property
    def zones(self) -> BaseGeometry:
        """Where no facility may stand."""
        return self.stated_zones if self.water.is_empty else self.stated_zones.union(self.water)

    @cached_property
    def stated_zones(self) -> BaseGeometry:
        """The forbidden zones, repeated a full turn away where the region reaches there."""
        if not self.geographic or self.forbidden.is_empty:
            return self.forbidden
        turned = [translate(self.forbidden, turn) for turn in (-360, 360)]
        return shapely.union_all([self.forbidden, *(z for z in turned if z.intersects(self.allowed))])

    @cached_property
    def closure(self) -> BaseGeometry:
        """The free part with its shores: what a lower bound must cover."""
        return self.allowed.difference(self.zones)

    @cached_property
    def standing(self) -> BaseGeometry:
        """The free part less a step along each shore: where the search may put a facility."""
        inner = self.allowed.buffer(-self.step, join_style="mitre") if self.stated else self.allowed
        return inner.difference(self.zones.buffer(self.step, join_style="mitre"))

    def forbids(self, points: Floats) -> Bools:
        """Which points lie in a forbidden zone or the water, or on their borders."""
        return self.touches(self.forbidden, points, 0.0) | self.touches(self.water, points, 0.0)

    def allows(self, points: Floats) -> Bools:
        """Which points lie in the allowed area, rounding aside."""
        return self.touches(self.allowed, points, self.step / 1000)

    def touches(self, area: BaseGeometry, points: Floats, slack: float) -> Bools:
        """Which points lie within `slack` of the area."""
        area = copy.copy(area)  # A prepared geometry must not be shared between threads.
        shapely.prepare(area)
        found = np.zeros(len(points), dtype=bool)
        for turn in (0, -360, 360) if self.geographic else (0,):
            moved = shapely.points(points[:, 0] + turn, points[:, 1])
            found |= shapely.dwithin(area, moved, slack) if slack else shapely.intersects(area, moved)
        return found
