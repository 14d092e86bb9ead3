"""Under free siting, whether any plan exists, asked of a MILP on ever finer grids.

Each cell is a site at its centre, with the rules eased by the cell's size. If even that
has no plan, there is none. If it has one, its facilities are moved until the true rules hold.
"""

import math
from dataclasses import replace

import numpy as np
import shapely

from locmip.auto.margins import eased_problem
from locmip.core.problem_data import ProblemData
from locmip.core.routes import Route
from locmip.core.run import Run
from locmip.core.solution import Solution
from locmip.geometry.boundary import projected
from locmip.geometry.tangents import half_sides
from locmip.models.milp_run import solve_full_milp
from locmip.problem.arrays import Floats
from locmip.search.moving.fitting import within_rules
from locmip.search.moving.relocation import allocated

_FIRST_SIDE = 1
"""The cells along each side of the first grid. A single cell tests only whether the loads can be packed."""
_REFINEMENT = 1.6
"""Each grid has this many times as many cells along a side as the last."""
_TIME_SHARE = 0.5
"""The MILP on one grid may take this share of the time left."""


class Grids:
    """The search for a first plan, or for a proof that there is none, on a finer grid at each step."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._side = _FIRST_SIDE

    @property
    def worthwhile(self) -> bool:
        """Whether siting is free, there is no plan yet, and the next grid is small enough for a MILP."""
        problem = self.run.problem
        pairs = len(problem) * self._side**2 * problem.most
        return problem.free and self.run.best is None and pairs <= problem.tuning.routes.grid_pairs

    def step(self) -> None:
        """Solves the relaxation on the next grid, and offers its plan or proves the problem infeasible."""
        run = self.run
        problem = run.problem
        Route.GRIDS.log()
        side, self._side = self._side, round(_REFINEMENT * self._side)
        centres, size = _cells(problem, side)
        eased = eased_problem(problem, size, _half_diagonal(problem, side))
        centres = centres if problem.separation or eased.nearest else _distinct(eased, centres)
        copies = 1 if eased.separation else max(1, problem.most - int(problem.sites.required.sum()))
        candidates = problem.sites + problem.candidates_at(np.tile(centres, (copies, 1)))
        eased = eased.on(candidates.without_costs(), renumbered=True)
        inner = run.relaxed(eased, _TIME_SHARE * run.left)
        solve_full_milp(inner, "highs")
        if inner.best:
            found = replace(inner.best, facilities=candidates[inner.best.facilities.site])
            run.offer(self._fitted(found, size))
        elif inner.bound == np.inf:
            run.prove(np.inf)

    def _fitted(self, solution: Solution, size: float) -> Solution:
        """The grid's solution, with its free facilities moved until the true rules hold, if they can.

        Each starts at a random point in its cell, so that two in one cell know which way to part.
        """
        run = self.run
        problem = run.problem
        points = solution.facilities.points.copy()
        free = solution.facilities.site < 0
        spread = np.degrees(size / problem.radius) if problem.radius else size
        shifts = spread * run.rng.uniform(-0.1, 0.1, points[free].shape)
        points[free] = projected(problem.boundary, points[free] + shifts)
        opened = replace(solution.facilities, points=points)
        points = within_rules(run, replace(solution, facilities=opened), points)
        return allocated(run, replace(opened, points=points), solution.mode, solution.serving)


def _distinct(problem: ProblemData, centres: Floats) -> Floats:
    """One of each group of cells that have the same customers within each range, and the same coefficients."""
    ranges = np.concatenate([problem.modes.reach, problem.modes.backup_reach, problem.trips.within])
    ranges = np.append(ranges, [min(one.terms.within, 1e300) for one in problem.facility_rows])
    rows = [*problem.rows, *(row for one in problem.facility_rows for row in one)]
    candidates = problem.candidates_at(centres)
    lengths = np.vstack([own.distances(candidates) for own in (problem, problem.for_backups)])
    bands = np.searchsorted(np.unique([*ranges, 1e300]), lengths)
    traits = np.vstack([bands, *problem.coefficients(candidates, rows).transpose(0, 2, 1)])
    return centres[np.sort(np.unique(traits, axis=1, return_index=True)[1])]


def _half_diagonal(problem: ProblemData, side: int) -> float:
    """Of a cell, in the coordinates themselves, as the zones have them."""
    assert problem.region is not None
    west, south, east, north = problem.region.closure.bounds
    return math.hypot(east - west, north - south) / (2 * side) + problem.region.step


def _cells(problem: ProblemData, side: int) -> tuple[Floats, float]:
    """The centres of the cells that are not wholly forbidden, and a distance within which each holds its cell."""
    assert problem.region is not None
    area = problem.region.closure
    west, south, east, north = area.bounds
    steps = np.linspace(0, 1, side + 1)
    x, y = west + (east - west) * steps, south + (north - south) * steps
    boxes = np.unique([(x[i], y[k], x[i + 1], y[k + 1]) for i in range(side) for k in range(side)], axis=0)
    outlines = shapely.envelope(shapely.multipoints(boxes.reshape(-1, 2, 2)))
    boxes = boxes[shapely.dwithin(area, shapely.make_valid(outlines), problem.region.step)]
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    # On the sphere, a corner need not be a cell's farthest point: those of the whole globe are the poles.
    sides = (half_sides.py_func(tuple(box), problem.radius) for box in boxes)  # type: ignore[attr-defined]
    return centres, max(math.hypot(across, up) for across, up, _ in sides) * (1 + 1e-9)
