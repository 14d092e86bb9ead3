"""`exact`: the whole MILP, on the given sites or on a grid."""

from functools import partial

import numpy as np

from locmip.models.formulation import all_pairs, formulate
from locmip.problem.errors import InputError
from locmip.problem.result import GridResult, relative_gap, settled
from locmip.search.candidates import grid_points, spread_out
from locmip.search.layout import Layout
from locmip.search.local import LocalSearch
from locmip.search.problem import Problem, Spots
from locmip.search.run import Run
from locmip.solving.auto import on_spots
from locmip.solving.milp_run import MilpRun, solver_process
from locmip.solving.minimax import solve_for_objective

DEFAULT_SOLVER = "cbc"
DEFAULT_GRID = 10


def solve_exact(run: Run, grid: int | None) -> None:
    """Under free siting the grid's bound goes to `run.grid` only: a free plan can beat the grid's best."""
    method = partial(solve_for_objective, method=_solve_milp, proves=True)
    if not run.problem.free:
        method(run)
        return
    spots = grid_spots(run.problem, grid or DEFAULT_GRID)
    layout, bound = on_spots(run, spots, method, run.left)
    run.best = None
    run.offer(layout)
    run.grid = grid_result(run, layout, bound, len(spots))


def grid_result(run: Run, layout: Layout | None, bound: float, sites: int) -> GridResult:
    if layout is None:
        return GridResult(sites, None, None if bound == np.inf else float(bound), False)
    bound = settled(layout.cost, bound)
    return GridResult(sites, layout.cost, bound, relative_gap(layout.cost, bound) <= run.gap)


def grid_spots(problem: Problem, side: int) -> Spots:
    points = grid_points(problem, side)
    if not len(points):
        raise InputError(
            f"no point of the {side} x {side} grid lies where a facility may stand; raise --grid"
        )
    return problem.sites + problem.spots_at(points)


def _solve_milp(run: Run) -> None:
    problem, solver = run.problem, run.solver or DEFAULT_SOLVER
    solver_process(run).launch(solver)
    pairs = all_pairs(problem)
    if run.best is None:
        # A brief search gives the warm start, and a plan to return if the solver runs out of time.
        search = LocalSearch(run, problem.sites)
        search.start(spread_out(problem, problem.sites, run.rng))
        search.improve(200, 3e6)
        run.offer(search.layout())
    if not run.done:
        model = formulate(problem, pairs, whole_flows=solver == "cp-sat")
        MilpRun(run, model, solver).finish()
