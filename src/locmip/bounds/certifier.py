"""Certifies the least worth over the whole region, tile by tile."""

import heapq
from typing import NamedTuple

import numpy as np

from locmip.bounds.cells import Terms, least_worth, new_desk
from locmip.bounds.columns import bound_modes
from locmip.core.run import Run
from locmip.geometry.shore import shore_of, unwrapped
from locmip.problem.arrays import Floats

_TILE_WORK = 30_000_000
_LANES = 8


class Certificate(NamedTuple):
    bound: float
    """No facility in this mode is worth less, anywhere in the box."""
    worth: Floats
    points: Floats
    """The best spot that each tile showed, with its worth, best first."""


class Certifier:
    """Each tile is searched by itself, so the spots that come back are spread over the region."""

    def __init__(self, run: Run, tiles: int) -> None:
        question, self.run = run.question, run
        assert question.region is not None
        self.shore = shore_of(
            question.region.closure, question.region.step / 1e4, question.instance.geographic
        )
        self.tiles = _tiles(unwrapped(question.space.points, self.shore), self.shore.box, tiles)
        self._desks = [new_desk(len(question), len(self.shore.edges)) for _ in range(_LANES)]

    def certify(
        self, mode: int, prices: Floats, whole: bool, box: Floats, level: float, tolerance: float
    ) -> Certificate:
        """Searches the free part of the box. Worths above `level` are of no interest."""
        run, question = self.run, self.run.question
        modes = bound_modes(question)
        fixed, high = question.free_fixed + modes.fixed[mode], min(question.free_capacity, modes.high[mode])
        if modes.low[mode] > high * (1 + 1e-11):
            return Certificate(np.inf, np.empty(0), np.empty((0, 2)))
        net = prices - modes.handling[mode] * question.demand
        high = high if high < question.full_load else np.inf
        terms = Terms(
            net, question.demand, float(modes.low[mode]), float(high), float(modes.reach[mode]), whole
        )
        tiles = np.hstack([np.maximum(self.tiles[:, :2], box[:2]), np.minimum(self.tiles[:, 2:], box[2:])])
        tiles = tiles[np.all(tiles[:, :2] <= tiles[:, 2:], axis=1)]
        found = np.full((len(tiles), 4), (-np.inf, np.inf, 0, 0))
        lanes = _LANES if len(question) > 300 else 1

        def search(lane: int) -> None:
            for tile in range(lane, len(tiles), lanes):
                if not run.halted:
                    found[tile] = least_worth(
                        question.space, self.shore, terms, self._desks[lane], tuple(tiles[tile].tolist()),
                        float(level - fixed), float(tolerance), _TILE_WORK,
                    )  # fmt: skip

        run.map(search, range(lanes))
        bound = found[:, 0].min(initial=np.inf) + fixed - 1e-12 * np.abs(prices).sum()
        found = found[np.argsort(found[:, 1], kind="stable")[: np.isfinite(found[:, 1]).sum()]]
        return Certificate(float(bound), found[:, 1] + fixed, found[:, 2:])


def _tiles(points: Floats, box: Floats, count: int) -> Floats:
    """Boxes that cover the box, with about as many customers in each."""
    heap = [(0.0, 0, box, np.clip(points, box[:2], box[2:]))]
    for number in range(1, count if np.any(box[2:] > box[:2]) else 0):
        _, _, box, inside = heapq.heappop(heap)
        axis = int(np.argmax(box[2:] - box[:2]))
        low, high = box[axis], box[axis + 2]
        middle = np.median(inside[:, axis]) if len(inside) else (low + high) / 2
        middle = np.clip(middle, low + 0.2 * (high - low), high - 0.2 * (high - low))
        for side, members in ((2, inside[:, axis] <= middle), (0, inside[:, axis] > middle)):
            half = box.copy()
            half[axis + side] = middle
            heapq.heappush(heap, (-float(members.sum()), 4 * number + side, half, inside[members]))
    return np.array([entry[2] for entry in heap])
