"""The zones of the rows under free siting, and the pieces into which they cut the region.

Within one piece a free facility has the same coefficients everywhere, so the bound and the searches treat each
piece as a region of its own.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from locmip.geometry.boundary import Boundary, boundary_of, enclosed
from locmip.problem.arrays import Bools, Floats
from locmip.problem.region import Region

_CLEARANCE = 0.25
"""Searches keep a facility this share of the region's step away from a zone's border, so that its side is plain."""


class Piece(NamedTuple):
    """The part of the region that lies in some of the zones, and in no others."""

    inside: Bools
    """For each zone, whether the piece lies in it. A last entry, which is true, stands for no zone."""
    closure: Boundary
    """The whole piece with its border, which a lower bound must cover."""
    standing: Boundary | None
    """Where a search may put a facility; None if the piece is too thin for that."""


class Zoning:
    """Some zones over a region. A row refers to its zone by the zone's position here, or to none by -1."""

    def __init__(self, region: Region, zones: Sequence[BaseGeometry]) -> None:
        self._region = region
        self._zones = list(zones)
        self._boundaries = [self._boundary(zone) for zone in zones]

    def holding(self, points: Floats) -> Bools:
        """Zones by points: whether the point lies in the zone. A last row, which is true, stands for no zone."""
        return np.array([*(enclosed(zone, points) for zone in self._boundaries), np.ones(len(points), bool)])

    def shrunk_and_grown(self, margin: float) -> "Zoning":
        """A zoning, for `holding` alone, whose zones 2k and 2k + 1 are this one's zone k less and plus the margin."""
        return _WithMargins(self._region, self._zones, margin)

    @cached_property
    def pieces(self) -> list[Piece]:
        """The pieces that are not empty. Together they cover the region."""
        parts: list[tuple[tuple[bool, ...], BaseGeometry, BaseGeometry]]
        parts = [((), self._region.closure, self._region.standing)]
        clearance = _CLEARANCE * self._region.step
        for zone in self._zones:
            inner, outer = (zone.buffer(sign * clearance, join_style="mitre") for sign in (-1, 1))
            halves = []
            for inside, closure, standing in parts:
                if not zone.intersects(closure):
                    halves.append(((*inside, False), closure, standing))
                    continue
                halves.append(((*inside, True), closure.intersection(zone), standing.intersection(inner)))
                halves.append(((*inside, False), closure.difference(zone), standing.difference(outer)))
            parts = [half for half in halves if not half[1].is_empty]
        return [
            Piece(
                np.array([*inside, True]),
                self._boundary(closure),
                self._boundary(standing) if standing else None,
            )
            for inside, closure, standing in parts
        ]

    def _boundary(self, area: BaseGeometry) -> Boundary:
        parts = shapely.get_parts(area)
        area = shapely.GeometryCollection(list(parts[~shapely.is_empty(parts)]))
        return boundary_of(area, self._region.step / 1e4, self._region.geographic)


class _WithMargins(Zoning):
    """It measures from each point, because a polygon's buffer can hold a ghost where it should have vanished."""

    def __init__(self, region: Region, zones: Sequence[BaseGeometry], margin: float) -> None:
        super().__init__(region, zones)
        self._margin = margin

    def holding(self, points: Floats) -> Bools:
        *inside, everywhere = super().holding(points)
        borders = (self._region.touches(zone.boundary, points, self._margin) for zone in self._zones)
        pairs = ((own & ~is_near, own | is_near) for own, is_near in zip(inside, borders, strict=True))
        return np.array([*chain.from_iterable(pairs), everywhere])
