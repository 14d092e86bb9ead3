"""The roads under a plan, each with the facility whose territory it is in."""

import numpy as np
import scipy

from locmip.problem.arrays import Floats, Ints
from locmip.problem.instance import InstanceData
from locmip.problem.result import Result

_MOST_PIECES, _FINEST, _COARSER = 60_000, 8000, 1.4
"""Roads are snapped to a grid of so many cells a side, which grows coarser until few enough pieces are left."""


def territories(instance: InstanceData, result: Result, home: Ints, box: Floats) -> dict[int, list[Floats]]:
    """Lines by facility; -1 has those that are out of range. `home` is each customer's facility."""
    roads = instance.roads
    assert roads is not None
    owner = _owners(instance, result, home)[roads.ends]
    # A road between two territories changes hands halfway.
    first = np.searchsorted(roads.road_of, np.arange(len(roads.ends) + 1))
    is_late = 2 * np.arange(len(roads.road_of)) + 1 > (first[:-1] + first[1:])[roads.road_of]
    owner, points = owner[roads.road_of, is_late.astype(int)], roads.streets.points.copy()
    points[:, 0] += 360 * (instance.geographic & (points[:, 0] < box[2] - 360))
    ends = points[roads.streets.ends]
    shown = np.any(np.all((box[:2] <= ends) & (ends <= box[2:]), axis=2), axis=1)
    return _lines(ends[shown], owner[shown], float((box[2:] - box[:2]).max()))


def _owners(instance: InstanceData, result: Result, home: Ints) -> Ints:
    """Each node's nearest facility by road. Where the rules send customers farther, they claim their roads too."""
    roads = instance.roads
    assert roads is not None
    if not result.facilities:
        return np.full(len(roads.nodes), -1)
    graph, customers = (
        roads.reversed_graph if roads.to_facility else roads.graph,
        roads.places["customers"].node,
    )
    starts = (instance.start_of(facility) for facility in result.facilities)
    seeds = np.array([start.nodes[start.leaving.argmin()] for start in starts])

    def nearest(nodes: Ints, owners: Ints) -> tuple[Ints, Floats]:
        owner = np.full(len(roads.nodes), -1)
        owner[nodes] = owners
        lengths, _, source = scipy.sparse.csgraph.dijkstra(
            graph, indices=np.unique(nodes), min_only=True, return_predecessors=True
        )
        return owner[source], lengths

    owner, lengths = nearest(seeds, np.arange(len(seeds)))
    served = home >= 0
    if np.any(owner[customers[served]] != home[served]):
        owner = nearest(np.append(customers[served], seeds), np.append(home[served], np.arange(len(seeds))))[
            0
        ]
    reach = instance.transport.max_distance
    return owner if reach is None else np.where(lengths <= reach, owner, -1)


def _lines(ends: Floats, owner: Ints, size: float) -> dict[int, list[Floats]]:
    side = float(_FINEST)
    while True:
        cells = np.rint(ends * (side / size)).astype(np.int64)
        keys = np.sort(cells[..., 0] * (8 * _FINEST + 1) + cells[..., 1], axis=1)
        distinct = np.sort(np.unique(keys[:, 0] + 1j * keys[:, 1], return_index=True)[1])
        distinct = distinct[keys[distinct, 0] != keys[distinct, 1]]
        if len(distinct) <= _MOST_PIECES:
            break
        side /= max(_COARSER, (len(distinct) / _MOST_PIECES) ** 0.5)
    ends, owner = cells[distinct] * (size / side), owner[distinct]
    breaks = 1 + np.flatnonzero(np.any(ends[1:, 0] != ends[:-1, 1], axis=1) | (np.diff(owner) != 0))
    lines: dict[int, list[Floats]] = {}
    for run in np.split(np.arange(len(ends)), breaks) if len(ends) else ():
        lines.setdefault(int(owner[run[0]]), []).append(np.vstack([ends[run[0], 0], ends[run, 1]]))
    return lines
