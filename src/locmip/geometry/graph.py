"""Dijkstra's search on a road graph, cut off at a radius, for kernels."""

from typing import NamedTuple

import numpy as np

from locmip.geometry.space import rounded
from locmip.jit import inlined, inner, kernel, signed, unsigned
from locmip.problem.arrays import Floats, Ints


class Graph(NamedTuple):
    """The arcs out of node k are those from `start[k]` up to `start[k + 1]`."""

    start: Ints
    head: Ints
    travel: Floats


class Stops(NamedTuple):
    """Places at nodes, each with the travel between it and its node."""

    node: Ints
    offset: Floats


class Frontier(NamedTuple):
    """One search's memory. Between searches every `length` is infinite."""

    length: Floats
    settled: Ints
    heap_length: Floats
    heap_node: Ints


def new_frontier(graph: Graph) -> Frontier:
    nodes, arcs = len(graph.start) - 1, len(graph.head) + 2
    return Frontier(
        np.full(nodes, np.inf), np.empty(nodes, np.int32), np.empty(arcs), np.empty(arcs, np.int32)
    )


@inlined
def _rise(frontier: Frontier, hole: int, length: float, node: int) -> None:
    """Puts an entry into the heap, whose root is at 1, at or above a hole."""
    lengths, nodes = frontier.heap_length, frontier.heap_node
    while hole > 1 and lengths[unsigned(hole >> 1)] > length:
        above = unsigned(hole >> 1)
        lengths[unsigned(hole)], nodes[unsigned(hole)] = lengths[above], nodes[above]
        hole >>= 1
    lengths[unsigned(hole)], nodes[unsigned(hole)] = length, node


@inlined
def _drop_root(frontier: Frontier, size: int) -> None:
    """The hole sinks to a leaf, which takes no branch that is hard to predict, and the last entry rises from it."""
    lengths, nodes, hole = frontier.heap_length, frontier.heap_node, 1
    while 2 * hole < size:
        child = 2 * hole + signed(lengths[unsigned(2 * hole + 1)] < lengths[unsigned(2 * hole)])
        lengths[unsigned(hole)], nodes[unsigned(hole)] = lengths[unsigned(child)], nodes[unsigned(child)]
        hole = child
    _rise(frontier, hole, lengths[unsigned(size)], nodes[unsigned(size)])


@inner
def _search(graph: Graph, frontier: Frontier, source: int, offset: float, radius: float) -> int:
    """Settles every node within the radius, and returns how many they are."""
    if offset > radius:
        return 0
    known, size, count = frontier.length, 1, 0
    known[source], frontier.heap_length[1], frontier.heap_node[1] = offset, offset, source
    while size:
        length, node = frontier.heap_length[1], unsigned(frontier.heap_node[1])
        _drop_root(frontier, size)
        size -= 1
        if length > known[node]:
            continue
        frontier.settled[count] = node
        count += 1
        for arc in range(unsigned(graph.start[node]), unsigned(graph.start[node + unsigned(1)])):
            head, longer = graph.head[arc], length + graph.travel[arc]
            if longer < known[unsigned(head)] and longer <= radius:
                known[unsigned(head)], size = longer, size + 1
                _rise(frontier, size, longer, head)
    return count


@kernel
def fill_lengths(
    graph: Graph, frontier: Frontier, sources: Stops, radii: Floats, targets: Stops, out: Floats
) -> None:
    """Sources by targets. Beyond a source's radius, a length may be infinite."""
    for k in range(len(radii)):
        count = _search(graph, frontier, sources.node[k], sources.offset[k], radii[k])
        for t in range(len(targets.node)):
            out[k, t] = frontier.length[unsigned(targets.node[t])] + targets.offset[t]
        for n in range(count):
            frontier.length[unsigned(frontier.settled[n])] = np.inf


class Bids(NamedTuple):
    """Each customer pays `net` less `weight` for each unit of length, to a facility within `reach`."""

    net: Floats
    weight: Floats
    reach: float
    rounding: float


@kernel
def add_gains(
    graph: Graph, frontier: Frontier, sources: Stops, radii: Floats, bids: Bids, gains: Floats
) -> None:
    """Adds to each node what a facility there would gain from these customers."""
    for k in range(len(radii)):
        for n in range(_search(graph, frontier, sources.node[k], sources.offset[k], radii[k])):
            node = unsigned(frontier.settled[n])
            length, frontier.length[node] = rounded(frontier.length[node], bids.rounding), np.inf
            if length <= bids.reach:
                gains[node] += max(0.0, bids.net[k] - bids.weight[k] * length)
