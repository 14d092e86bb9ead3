"""A road network with an instance's places joined to it, and the evaluator's own shortest paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy

from locmip.problem.arrays import Floats, Ints
from locmip.problem.streets import Feet, Streets

_SAME_POINT = 1e-12
"""As a share of the coordinates: what writing a number to a spreadsheet can change."""
_DETOUR = 3.0
"""A search first goes only this many times as far as the straight line."""


class Access(NamedTuple):
    """Where each of some places joins the network."""

    node: Ints
    away: Floats
    """The straight distance from the place to there."""
    travel: Floats
    """The same way in the instance's measure."""

    def where(self, chosen: Any) -> "Access":
        return Access(*(column[chosen] for column in self))


class Start(NamedTuple):
    """The nodes through which a facility is reached, with the travel from it to each, and from each to it."""

    nodes: Ints
    leaving: Floats
    arriving: Floats
    away: float


@dataclass(frozen=True, eq=False)
class Roads:
    """Every node can be reached from every other. Nodes are the junctions, and the points where places join."""

    streets: Streets
    nodes: Floats
    road_of: Ints
    """For each piece of the streets, the road from node to node that it is part of."""
    ends: Ints
    """Roads by their two nodes."""
    measure: Literal["distance", "time"]
    off_road_pace: float
    """The straight way to a road takes so many minutes for a unit of distance, or more beside a slower road."""
    to_facility: bool
    """Whether the customers travel, and not the facilities' vehicles."""
    places: Mapping[str, Access]
    """By table."""
    junctions: Ints
    """The nodes at which a new facility may stand; none if sites are given."""
    credit: str

    @cached_property
    def piece_travel(self) -> Floats:
        streets = self.streets
        if self.measure == "time":
            return streets.minutes
        return np.where(np.isfinite(streets.minutes), streets.length[:, None], np.inf)

    @cached_property
    def travel(self) -> Floats:
        """Roads by the two ways; infinite where that way is closed."""
        return np.column_stack([np.bincount(self.road_of, way) for way in self.piece_travel.T])

    @cached_property
    def graph(self) -> Any:
        """A sparse matrix of the travel from node to node, by the best road. An explicit 0 is a road."""
        tail, head, travel = self.ends.ravel(), self.ends[:, ::-1].ravel(), self.travel.ravel()
        pair = tail * len(self.nodes) + head
        order = np.lexsort((travel, pair))
        order = order[(np.diff(pair[order], prepend=-1) > 0) & np.isfinite(travel[order])]
        start = np.searchsorted(tail[order], np.arange(len(self.nodes) + 1))
        return scipy.sparse.csr_array(
            (travel[order], head[order].astype(np.int32), start.astype(np.int32)), (len(self.nodes),) * 2
        )

    @cached_property
    def reversed_graph(self) -> Any:
        return self.graph.T.tocsr()

    @cached_property
    def _usual_pace(self) -> float:
        """The travel for a unit of distance."""
        return float(self.piece_travel.min(axis=1).sum() / (self.streets.length.sum() or 1.0))

    def off_road(self, streets: Streets, feet: Feet) -> Floats:
        """The travel on the straight ways to these feet."""
        if self.measure == "distance":
            return feet.away
        pace = streets.minutes[feet.piece].min(axis=1) / streets.length[feet.piece].clip(1e-300)
        return feet.away * np.maximum(pace, self.off_road_pace)

    def node_at(self, point: Sequence[float]) -> int | None:
        near = np.flatnonzero(np.abs(self.nodes[:, 0] - point[0]) <= _SAME_POINT * abs(point[0]))
        near = near[np.abs(self.nodes[near, 1] - point[1]) <= _SAME_POINT * abs(point[1])]
        return int(near[0]) if len(near) else None

    def start_of(self, table: str, row: int) -> Start:
        node, away, travel = self.places[table].where([row])
        return Start(node, travel, travel, float(away[0]))

    def start_at(self, point: Sequence[float]) -> Start:
        """Of a facility that stands anywhere. Halfway along a road, it is reached through the road's two ends."""
        if (node := self.node_at(point)) is not None:
            return Start(np.array([node]), np.zeros(1), np.zeros(1), 0.0)
        feet = self.streets.feet(np.array([point], dtype=float))
        piece, along, off_road = feet.piece[0], feet.along[0], self.off_road(self.streets, feet)[0]
        road = self.road_of[piece]
        pieces = np.arange(*np.searchsorted(self.road_of, [road, road + 1]))
        behind = np.clip(piece + along - pieces, 0, 1)[:, None]
        before, after = (
            (share * np.where(share > 0, self.piece_travel[pieces], 0)).sum(axis=0) + off_road
            for share in (behind, 1 - behind)
        )
        leaving, arriving = np.array([before[1], after[0]]), np.array([before[0], after[1]])
        return Start(self.ends[road], leaving, arriving, float(feet.away[0]))

    def trips(self, start: Start, places: Access, arriving: bool, straight: float = np.inf) -> Floats:
        """From a facility to the places, or if `arriving`, from them to it.

        `straight` is about the straight distance to the farthest, which spares searching the whole network.
        """
        graph, first = (self.reversed_graph, start.arriving) if arriving else (self.graph, start.leaving)
        for limit in (_DETOUR * straight * self._usual_pace, np.inf):
            found = scipy.sparse.csgraph.dijkstra(graph, indices=start.nodes, limit=limit)[:, places.node]
            lengths = (found + first[:, None]).min(axis=0)
            if np.all(lengths <= limit):
                break
        return lengths + places.travel
