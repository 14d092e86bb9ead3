"""`auto`: picks the engine that suits the problem."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely

from locmip.problem.region import Region, bounding_rectangle
from locmip.search.candidates import crossings, matching, spread_out
from locmip.search.centring import centres
from locmip.search.layout import Layout
from locmip.search.local import LocalSearch
from locmip.search.problem import RANGE_SLACK, Problem, Spots
from locmip.search.relocation import allocated
from locmip.search.run import Run, until_interrupted
from locmip.search.shore import ashore
from locmip.solving.constrained import solve_constrained
from locmip.solving.free import solve_free
from locmip.solving.uncapacitated import TooManyLinks, solve_uncapacitated

DENSE_CELLS = 25_000_000
"""The most customer-site pairs that the engines for binding rules hold at once."""
_CROSSING_CELLS = 30_000_000
_DWARFED = 1000.0


def solve_auto(run: Run) -> None:
    """Starts again with the dearest costs capped whenever they dwarf the best plan, as penalties do."""
    problem, cap = run.problem, run.problem.dearest
    try:
        while True:
            run.enough = cap / _DWARFED
            if not run.done:
                _solve(run)
            if run.cost >= run.enough or run.proved:
                return
            cap = 10.0 ** math.ceil(math.log10(2 * run.cost))
            run.problem, run.on_wait = problem.capped(cap), lambda: None
    finally:
        run.problem, run.enough = problem, 0.0


def _solve(run: Run) -> None:
    problem = run.problem
    if problem.free:
        if problem.simple and not problem.weight.any():
            _cover_from_crossings(run)
        if not run.done:
            solve_free(run)
    elif problem.simple:
        try:
            solve_uncapacitated(run)
        except TooManyLinks:
            _solve_huge(run)
    elif len(problem) * len(problem.sites) <= DENSE_CELLS or problem.instance.matrix is not None:
        solve_constrained(run)
    else:
        _solve_huge(run)


def on_spots(
    run: Run, spots: Spots, method: Callable[[Run], None], seconds: float
) -> tuple[Layout | None, float]:
    """Runs a method for sites on these spots, from the run's best layout. Returns its layout and its bound."""
    inner = run.branch(run.problem.on(replace(spots, site=np.arange(len(spots)))), seconds)
    if run.best and len(spots) >= inner.problem.least:
        chosen = matching(run.problem, spots, run.best.spots)
        if len(chosen) >= inner.problem.least and not run.problem.minimax:
            inner.offer(allocated(inner, inner.problem.sites[chosen]))
    with until_interrupted(inner):
        method(inner) if len(spots) >= inner.problem.least else inner.prove(np.inf)
    run.absorb(inner)
    return inner.best and replace(inner.best, spots=spots[inner.best.spots.site]), inner.bound


def _cover_from_crossings(run: Run) -> None:
    """Where only reach matters, circle crossings are as good as the whole plane, so their bound is valid."""
    problem = run.problem
    reach = problem.modes.reach[0] * (1 - 0.8 * RANGE_SLACK)
    precise = np.abs(problem.space.vectors).max() * (problem.radius or 1) < 1e5 * reach < np.inf
    points = crossings(problem, reach, _CROSSING_CELLS // len(problem), None) if precise else None
    if points is None:
        return
    points = np.vstack([problem.space.points, points])
    spots = problem.sites + problem.spots_at(np.resize(points, (max(len(points), problem.least), 2)))
    layout, bound = on_spots(run, spots, solve_uncapacitated, 0.8 * run.left)
    if layout:
        free = (layout.spots.site < 0)[:, None]
        for moved in (centres(problem, layout), ashore(problem.shore, layout.spots.points)):
            run.offer(
                allocated(run, replace(layout.spots, points=np.where(free, moved, layout.spots.points)))
            )
    run.prove(bound)


def _solve_huge(run: Run) -> None:
    """With too many pairs to list, sites are dense enough for free siting to be a close relaxation."""
    problem, sites = run.problem, run.problem.sites
    if problem.instance.matrix is None:
        relaxed = run.branch(_freed(problem), 0.6 * run.left)
        solve_free(relaxed)
        run.absorb(relaxed)
        run.prove(
            relaxed.bound - (problem.weight.sum() * (1 - problem.rounding) if problem.rounding >= 0 else 0)
        )
        wanted = relaxed.best.spots if relaxed.best else None
    else:
        wanted = None
        run.notice("the matrix is too large for a bound")
    first = matching(problem, sites, wanted) if wanted else spread_out(problem, sites, run.rng)
    run.offer(allocated(run, sites[first]) if len(first) >= problem.least else None)
    while not run.done:
        best = run.best.spots.site if run.best else first
        size = 30 * len(best) if problem.simple else DENSE_CELLS // 4 // len(problem)
        sample = np.concatenate(
            [best, np.flatnonzero(sites.required), run.rng.permutation(len(sites))[:size]]
        )
        search = LocalSearch(run, sites[np.unique(sample)], sites[best])
        search.start_near(sites[best], run.best)
        run.evaluations += 1 + search.improve(int(min(1e6, run.max_evaluations - run.evaluations)), 3e8)
        run.offer(search.layout())


def _freed(problem: Problem) -> Problem:
    """Facilities anywhere in the sites' rectangle, on the best terms that any site has."""
    optional, geographic = problem.sites[~problem.sites.required], problem.instance.geographic
    longer = 1.0 * (problem.rounding >= 0)
    return replace(
        problem,
        sites=problem.sites[problem.sites.required],
        free=True,
        free_fixed=optional.fixed.min(initial=0.0 if not len(optional) else np.inf),
        free_capacity=optional.capacity.max(initial=0.0),
        region=Region(
            bounding_rectangle(problem.sites.points, geographic), shapely.Polygon(), geographic, False
        ),
        modes=problem.modes._replace(reach=problem.modes.reach + longer),
        rounding=-1.0,
    )
