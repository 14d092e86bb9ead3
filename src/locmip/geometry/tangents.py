"""Planes that lie below the distance from a point, all over a cell of the plane or the sphere."""

import math
from typing import NamedTuple

from locmip.geometry.space import Vector, arc, chord2, embed
from locmip.jit import inlined, inner

Box = tuple[float, float, float, float]


@inner
def half_sides(box: Box, radius: float) -> tuple[float, float, float]:
    """Half the width at its widest, half the height, and the bulge, in units of distance."""
    across, up = (box[2] - box[0]) / 2, (box[3] - box[1]) / 2
    if radius == 0:
        return across, up, 0.0
    across, up = math.radians(across), math.radians(up)
    widest = math.cos(math.radians(max(0.0, box[1], -box[3])))
    steepest = math.sin(math.radians(min(90.0, max(-box[1], box[3]))))
    bulge = (up * up + 2 * up * across * steepest + across * across * widest) / 2
    return radius * across * widest, radius * up, radius * bulge


class Frame(NamedTuple):
    """A cell, as the tangents see it."""

    centre: Vector
    east: Vector
    north: Vector
    extent: float
    bulge: float
    noise: float
    """What rounding can add to a distance, which a huge weight would turn into a cost."""
    radius: float


@inlined
def frame_of(box: Box, radius: float) -> Frame:
    x, y = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
    across, up, bulge = half_sides(box, radius)
    centre, extent = embed(x, y, radius), math.hypot(across, up) * (1 + 1e-8) + 1e-14 * radius
    east, north = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    if radius:
        lon, lat, unit = math.radians(x), math.radians(y), math.radians(radius)
        east = (-unit * centre[1], unit * centre[0], 0.0)
        north = (-unit * centre[2] * math.cos(lon), -unit * centre[2] * math.sin(lon), unit * math.cos(lat))
    noise = 1e-15 * (extent + (4 * radius if radius else abs(x) + abs(y)))
    return Frame(centre, east, north, extent, bulge, noise, radius)


@inlined
def from_centre(frame: Frame, other: Vector) -> tuple[float, float]:
    """The chord to a point, and no more than the distance."""
    chord = math.sqrt(chord2(frame.centre, other))
    length = arc(chord, frame.radius)
    return chord, length - frame.noise - 1e-15 * length


@inlined
def tangent(frame: Frame, other: Vector, chord: float, length: float) -> Vector:
    """A plane that lies below the distance from a point all over the cell: its height at the centre, and its slopes."""
    steepness, radius = 1.0, frame.radius
    if radius:
        # Near the antipode the slope is unbounded, so the tangent is taken short of it.
        touch = min(chord, 1.9)
        steepness = 1 / math.sqrt(1 - touch * touch / 4)
        if touch < chord:
            length = arc(touch, radius) + radius * steepness * (chord - touch)
    dx, dy, dz = frame.centre[0] - other[0], frame.centre[1] - other[1], frame.centre[2] - other[2]
    slope, east, north = steepness / chord if chord > 0 else 0.0, frame.east, frame.north
    return (
        length - steepness * frame.bulge,
        slope * (dx * east[0] + dy * east[1]),
        slope * (dx * north[0] + dy * north[1] + dz * north[2]),
    )
