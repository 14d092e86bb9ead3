"""What part of the plane or the globe a map shows, and how its points become those of a page."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from locmip.problem.arrays import Floats
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Facility, points_of
from locmip.problem.region import bounding_rectangle

_THINNEST = 0.45
_SIZE = 1000
_POLAR, _LAST_TILE = 82.0, 85.05
"""Latitudes: past the first a map is not drawn as Mercator's, and past the second there are no tiles."""


class Frame(NamedTuple):
    box: Floats
    margin: float
    """How far the box reaches beyond the places, at least."""
    stretch: float
    """How much longer a unit of y is on the ground than a unit of x."""
    seam: float | None
    """On the globe, longitudes west of this one are drawn a full turn to the east."""

    def placed(self, points: Floats) -> Floats:
        return points if self.seam is None else points + np.outer(points[:, 0] < self.seam, (360, 0))


def frame_of(instance: InstanceData, facilities: Sequence[Facility] = ()) -> Frame:
    """The frame round the instance's places and these facilities."""
    assert instance.anchors is not None and instance.sites.points is not None
    own = points_of(facilities)
    places = np.vstack([instance.anchors, instance.sites.points, own])
    west, south, east, north = bounding_rectangle(places, instance.geographic).bounds
    margin = 0.05 * (max(east - west, north - south) or 1.0)
    box = np.array([west - margin, south - margin, east + margin, north + margin])
    if not instance.geographic:
        return Frame(box, margin, 1.0, None)
    # Places along one line would give a strip too thin to show where they are.
    squeeze = max(0.05, np.cos(np.radians((south + north) / 2)))
    width, height = box[2:] - box[:2]
    lacking = np.maximum(0, [_THINNEST * height / squeeze - width, _THINNEST * width * squeeze - height])
    box += np.concatenate([-lacking, lacking]) / 2
    box[1::2] = np.clip(box[1::2], -90, 90)
    return Frame(box, margin, 1 / squeeze, min(west - 1e-9, (west + east) / 2 - 180))


class Projection:
    """From a frame's coordinates to the page's, whose y runs down."""

    def __init__(self, frame: Frame, has_tiles: bool = False, decimals: int = 2) -> None:
        self.frame, self._decimals = frame, decimals
        self.mercator = frame.seam is not None and (has_tiles or np.abs(frame.box[1::2]).max() < _POLAR)
        (west, south), (east, north) = self._flat(frame.box.reshape(2, 2)).tolist()
        self.scale, self.corner = _SIZE / max(east - west, north - south, 1e-300), (west, north)
        self.size = round((east - west) * self.scale, 2), max(1.0, round((north - south) * self.scale, 2))

    def _flat(self, points: Floats) -> Floats:
        if not self.mercator:
            return points * (1, self.frame.stretch)
        up = np.degrees(np.arcsinh(np.tan(np.radians(np.clip(points[:, 1], -_LAST_TILE, _LAST_TILE)))))
        return np.column_stack([points[:, 0], up])

    def pixels(self, points: Floats) -> list[list[float]]:
        return ((self._flat(points) - self.corner) * (self.scale, -self.scale)).round(self._decimals).tolist()

    def points(self, pixels: Floats) -> Floats:
        """The frame's points at these pixels. On the globe, a longitude may lie beyond the antimeridian."""
        across, up = (pixels / (self.scale, -self.scale) + self.corner).T
        if self.mercator:
            return np.column_stack([across, np.degrees(np.arctan(np.sinh(np.radians(up.clip(-720, 720)))))])
        up = up / self.frame.stretch
        return np.column_stack([across, up if self.frame.seam is None else up.clip(-90, 90)])

    def path(self, lines: list[Floats], end: str = "") -> str:
        return "".join("M" + " ".join(f"{x} {y}" for x, y in self.pixels(line)) + end for line in lines)
