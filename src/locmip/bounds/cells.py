"""The least worth of a facility anywhere in a box, certified by branch and bound on cells.

Distance is convex, so its tangent plane at a cell's centre lies below it. With tangent costs the worth is
a minimum of linear functions of the position, hence concave, hence least at a vertex of the cell's free
part. On the sphere, distance is a convex rising function of the chord, so the tangent is taken in three
dimensions; the cell curves away from its own tangent plane by at most `bulge`, and that much is deducted.
"""

import math
from typing import NamedTuple

import numpy as np

from locmip.bounds.knapsack import Sack, cheapest_set, new_sack
from locmip.geometry.shore import Shore, encloses
from locmip.geometry.space import Space, arc, embed, row, span
from locmip.jit import inner, kernel, summing, unsigned
from locmip.problem.arrays import Floats, Ints

_DEPTH = 100
_EDGES = 6
"""A cell that more edges cross is taken whole."""
Box = tuple[float, float, float, float]


class Terms(NamedTuple):
    """What a facility in one mode may earn."""

    prices: Floats
    """Net of handling."""
    demand: Floats
    low: float
    high: float
    reach: float
    whole: bool


class Desk(NamedTuple):
    """Work arrays. A cell's customers and edges are appended to `members` and `edges`, after its parent's."""

    boxes: Floats
    spans: Ints
    members: Ints
    edges: Ints
    tangent: Floats
    """Three rows: each member's net cost at the centre, and its slopes in x and y."""
    vertices: Floats
    sack: Sack


def new_desk(customers: int, edges: int) -> Desk:
    return Desk(
        boxes=np.empty((_DEPTH + 2, 4)),
        spans=np.empty((_DEPTH + 2, 5), np.int64),
        members=np.empty((_DEPTH + 2) * customers + 1, np.int32),
        edges=np.empty((_DEPTH + 2) * edges + 1, np.int32),
        tangent=np.empty((3, customers + 1)),
        vertices=np.empty((4 + 2 * _EDGES, 2)),
        sack=new_sack(customers),
    )


@inner
def _free_vertices(shore: Shore, desk: Desk, box: Box, first: int, last: int) -> tuple[int, int]:
    """Lists points whose hull holds the cell's free part. Returns their count and the end of the cell's edges."""
    west, south, east, north = box
    margin = 1e-15 * (abs(west) + abs(east) + abs(south) + abs(north)) + 1e-9 * (east - west + north - south)
    count, end = 0, last
    for k in range(first, last):
        edge, enter, leave = desk.edges[k], 0.0, 1.0
        for axis in range(2):
            origin, stride = shore.edges[edge, axis], shore.edges[edge, axis + 2] - shore.edges[edge, axis]
            low, high = (
                (south if axis else west) - margin - origin,
                (north if axis else east) + margin - origin,
            )
            if stride != 0:
                enter, leave = (
                    max(enter, min(low / stride, high / stride)),
                    min(leave, max(low / stride, high / stride)),
                )
            elif low > 0 or high < 0:
                leave = -1.0
        if enter <= leave:
            desk.edges[end] = edge
            end += 1
            for along in (enter, leave):
                for axis in range(2 if end - last <= _EDGES else 0):
                    origin = shore.edges[edge, axis]
                    desk.vertices[count, axis] = origin + along * (shore.edges[edge, axis + 2] - origin)
                count += end - last <= _EDGES
    if end == last and first < last and not encloses(shore, (west + east) / 2, (south + north) / 2):
        return 0, end
    count = 0 if end - last > _EDGES else count
    for corner in range(4):
        x, y = east if corner & 1 else west, north if corner & 2 else south
        if not 0 < end - last <= _EDGES or encloses(shore, x, y):
            desk.vertices[count, 0], desk.vertices[count, 1] = x, y
            count += 1
    return count, end


@inner
def _half_sides(box: Box, radius: float) -> tuple[float, float, float]:
    """Half the width at its widest, half the height, and the bulge, in units of distance."""
    across, up = (box[2] - box[0]) / 2, (box[3] - box[1]) / 2
    if radius == 0:
        return across, up, 0.0
    across, up = math.radians(across), math.radians(up)
    widest = math.cos(math.radians(max(0.0, box[1], -box[3])))
    steepest = math.sin(math.radians(min(90.0, max(-box[1], box[3]))))
    bulge = (up * up + 2 * up * across * steepest + across * across * widest) / 2
    return radius * across * widest, radius * up, radius * bulge


@inner
def _take_tangents(
    space: Space, terms: Terms, desk: Desk, box: Box, first: int, last: int
) -> tuple[int, float]:
    """Keeps the customers that can matter in the cell. Returns their count and a cruder bound on the worth."""
    x, y, radius = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2, space.radius
    across, up, bulge = _half_sides(box, radius)
    centre, extent = embed(x, y, radius), math.hypot(across, up) * (1 + 1e-8) + 1e-14 * radius
    east, north = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    if radius:
        lon, lat, unit = math.radians(x), math.radians(y), math.radians(radius)
        east = (-unit * centre[1], unit * centre[0], 0.0)
        north = (-unit * centre[2] * math.cos(lon), -unit * centre[2] * math.sin(lon), unit * math.cos(lat))
    # What rounding can add to a distance, which a huge weight would turn into a cost.
    noise = 1e-15 * (extent + (4 * radius if radius else abs(x) + abs(y)))
    count, crude, tangent = 0, 0.0, desk.tangent
    for k in range(first, last):
        j = unsigned(desk.members[k])
        dx, dy, dz = (
            centre[0] - space.vectors[j, 0],
            centre[1] - space.vectors[j, 1],
            centre[2] - space.vectors[j, 2],
        )
        chord = math.sqrt(dx * dx + dy * dy + dz * dz)
        length, weight, price = arc(chord, radius), space.weight[j], terms.prices[j]
        length -= noise + 1e-15 * length
        nearest = max(0.0, length - extent)
        if nearest > terms.reach or (terms.low == 0 and weight * nearest >= price):
            continue
        crude += min(0.0, weight * nearest - price)
        steepness = 1.0
        if radius:
            # Near the antipode the slope is unbounded, so the tangent is taken short of it.
            touch = min(chord, 1.9)
            steepness = 1 / math.sqrt(1 - touch * touch / 4)
            if touch < chord:
                length = arc(touch, radius) + radius * steepness * (chord - touch)
        slope = weight * steepness / chord if chord > 0 else 0.0
        tangent[0, count] = weight * (length - steepness * bulge) - price
        tangent[1, count] = slope * (dx * east[0] + dy * east[1])
        tangent[2, count] = slope * (dx * north[0] + dy * north[1] + dz * north[2])
        desk.members[last + count] = j
        count += 1
    return count, crude


@summing
def _paying_sum(tangent: Floats, count: int, dx: float, dy: float) -> float:
    total = 0.0
    for k in range(count):
        net = tangent[0, k] + dx * tangent[1, k] + dy * tangent[2, k]
        total += net if net < 0 else 0.0
    return total


@inner
def _tangent_worth(
    terms: Terms, desk: Desk, first: int, count: int, dx: float, dy: float, level: float
) -> float:
    value = _paying_sum(desk.tangent, count, dx, dy)
    if value >= level or (terms.low == 0 and terms.high == np.inf):
        return value
    for k in range(count):
        desk.sack.cost[k] = desk.tangent[0, k] + dx * desk.tangent[1, k] + dy * desk.tangent[2, k]
        desk.sack.size[k] = terms.demand[desk.members[first + k]]
    return cheapest_set(desk.sack, count, terms.low, terms.high, level if terms.whole else -np.inf)


@inner
def _true_worth(
    space: Space, terms: Terms, desk: Desk, first: int, count: int, x: float, y: float, level: float
) -> float:
    at, size = embed(x, y, space.radius), 0
    for k in range(first, first + count):
        j = unsigned(desk.members[k])
        length = span(at, row(space.vectors, j), space.radius)
        desk.sack.cost[size], desk.sack.size[size] = (
            space.weight[j] * length - terms.prices[j],
            terms.demand[j],
        )
        size += length <= terms.reach
    return cheapest_set(desk.sack, size, terms.low, terms.high, level if terms.whole else -np.inf)


@kernel
def least_worth(
    space: Space, shore: Shore, terms: Terms, desk: Desk, box: Box, level: float, tolerance: float, work: int
) -> tuple[float, float, float, float]:
    """A proven lower bound on the worth in the box, the best worth found, and where.

    A cell is closed once its bound is within `tolerance` of `level` or of the best worth. When the work
    runs out the tolerance grows, which ends the search soon with a weaker bound.
    """
    for j in range(len(terms.prices)):
        desk.members[j] = j
    for edge in range(len(shore.edges)):
        desk.edges[edge] = edge
    for side in range(4):
        desk.boxes[0, side] = box[side]
    desk.spans[0, 0], desk.spans[0, 1], desk.spans[0, 2], desk.spans[0, 3] = (
        0,
        len(terms.prices),
        0,
        len(shore.edges),
    )
    desk.spans[0, 4] = 0
    bound, best, best_x, best_y, top, left = np.inf, np.inf, np.nan, np.nan, 0, work
    while top >= 0:
        cell = (desk.boxes[top, 0], desk.boxes[top, 1], desk.boxes[top, 2], desk.boxes[top, 3])
        first, last, edge_last, depth = (
            desk.spans[top, 0],
            desk.spans[top, 1],
            desk.spans[top, 3],
            desk.spans[top, 4],
        )
        vertices, edge_end = _free_vertices(shore, desk, cell, desk.spans[top, 2], edge_last)
        top -= 1
        if vertices == 0:
            continue
        count, crude = _take_tangents(space, terms, desk, cell, first, last)
        left -= (20 + last - first) * (1 if terms.low == 0 and terms.high == np.inf else 8)
        if left < 0:
            tolerance, left = 3 * tolerance + 1e-9 * abs(crude), work // 20
        x, y, enough = (cell[0] + cell[2]) / 2, (cell[1] + cell[3]) / 2, min(level, best) - tolerance
        value, lowest = np.inf, 0
        for v in range(vertices if crude < enough else 0):
            dx, dy = desk.vertices[v, 0] - x, desk.vertices[v, 1] - y
            worth = _tangent_worth(terms, desk, last, count, dx, dy, min(value, enough))
            if worth < value:
                value, lowest = worth, v
        value = max(value, crude) if crude < enough else crude
        probe_x, probe_y = desk.vertices[lowest, 0], desk.vertices[lowest, 1]
        if (value < enough or best == np.inf) and edge_end - edge_last <= _EDGES:
            worth = _true_worth(space, terms, desk, last, count, probe_x, probe_y, best)
            if worth < best:
                best, best_x, best_y = worth, probe_x, probe_y
        across, up, _ = _half_sides(cell, space.radius)
        small = max(cell[2] - cell[0], cell[3] - cell[1]) <= 1000 * shore.slack
        if value >= min(level, best) - tolerance or small or depth >= _DEPTH:
            bound = min(bound, value)
            continue
        axis = 0 if across >= up else 1
        near_is_low = (probe_y < y) if axis else (probe_x < x)
        for child in range(2):
            top += 1
            for side in range(4):
                desk.boxes[top, side] = cell[side]
            desk.boxes[top, axis + (2 if near_is_low == (child == 1) else 0)] = y if axis else x
            desk.spans[top, 0], desk.spans[top, 1], desk.spans[top, 4] = last, last + count, depth + 1
            desk.spans[top, 2], desk.spans[top, 3] = edge_last, edge_end
    return bound, best, best_x, best_y
