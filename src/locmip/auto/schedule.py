"""`auto`: picks the engine that suits the question."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely

from locmip.auto.constrained import solve_constrained
from locmip.auto.free import solve_free
from locmip.auto.uncapacitated import TooManyLinks, solve_uncapacitated
from locmip.core.layout import Layout
from locmip.core.question import RANGE_SLACK, Question, Spots
from locmip.core.run import Run, until_interrupted
from locmip.geometry.shore import ashore
from locmip.problem.region import Region, bounding_rectangle
from locmip.search.candidates import crossings, matching, spread_out
from locmip.search.local import LocalSearch
from locmip.search.moving.centring import centres
from locmip.search.moving.relocation import allocated

DENSE_CELLS = 25_000_000
"""The most customer-site pairs that the engines for binding rules hold at once."""
_CROSSING_CELLS = 30_000_000
_DWARFED = 1000.0


def solve_auto(run: Run) -> None:
    """Starts again with the dearest costs capped whenever they dwarf the best plan, as penalties do."""
    question, cap = run.question, run.question.dearest
    try:
        while True:
            run.enough = cap / _DWARFED
            if not run.done:
                _solve(run)
            if run.cost >= run.enough or run.proved:
                return
            cap = 10.0 ** math.ceil(math.log10(2 * run.cost))
            run.question, run.on_wait = question.capped(cap), lambda: None
    finally:
        run.question, run.enough = question, 0.0


def _solve(run: Run) -> None:
    question = run.question
    if question.free:
        if question.simple and not question.weight.any():
            _cover_from_crossings(run)
        if not run.done:
            solve_free(run)
    elif question.simple:
        try:
            solve_uncapacitated(run)
        except TooManyLinks:
            _solve_huge(run)
    elif len(question) * len(question.sites) <= DENSE_CELLS or question.instance.matrix is not None:
        solve_constrained(run)
    else:
        _solve_huge(run)


def on_spots(
    run: Run, spots: Spots, method: Callable[[Run], None], seconds: float
) -> tuple[Layout | None, float]:
    """Runs a method for sites on these spots, from the run's best layout. Returns its layout and its bound."""
    inner = run.branch(run.question.on(replace(spots, site=np.arange(len(spots)))), seconds)
    if run.best and len(spots) >= inner.question.least:
        chosen = matching(run.question, spots, run.best.spots)
        if len(chosen) >= inner.question.least and not run.question.minimax:
            inner.offer(allocated(inner, inner.question.sites[chosen]))
    with until_interrupted(inner):
        method(inner) if len(spots) >= inner.question.least else inner.prove(np.inf)
    run.absorb(inner)
    return inner.best and replace(inner.best, spots=spots[inner.best.spots.site]), inner.bound


def _cover_from_crossings(run: Run) -> None:
    """Where only reach matters, circle crossings are as good as the whole plane, so their bound is valid."""
    question = run.question
    reach = question.modes.reach[0] * (1 - 0.8 * RANGE_SLACK)
    precise = np.abs(question.space.vectors).max() * (question.radius or 1) < 1e5 * reach < np.inf
    points = crossings(question, reach, _CROSSING_CELLS // len(question), None) if precise else None
    if points is None:
        return
    points = np.vstack([question.space.points, points])
    spots = question.sites + question.spots_at(np.resize(points, (max(len(points), question.least), 2)))
    layout, bound = on_spots(run, spots, solve_uncapacitated, 0.8 * run.left)
    if layout:
        free = (layout.spots.site < 0)[:, None]
        for moved in (centres(question, layout), ashore(question.shore, layout.spots.points)):
            run.offer(
                allocated(run, replace(layout.spots, points=np.where(free, moved, layout.spots.points)))
            )
    run.prove(bound)


def _solve_huge(run: Run) -> None:
    """With too many pairs to list, sites are dense enough for free siting to be a close relaxation."""
    question, sites = run.question, run.question.sites
    if question.instance.matrix is None:
        relaxed = run.branch(_freed(question), 0.6 * run.left)
        solve_free(relaxed)
        run.absorb(relaxed)
        run.prove(
            relaxed.bound - (question.weight.sum() * (1 - question.rounding) if question.rounding >= 0 else 0)
        )
        wanted = relaxed.best.spots if relaxed.best else None
    else:
        wanted = None
        run.notice("the matrix is too large for a bound")
    first = matching(question, sites, wanted) if wanted else spread_out(question, sites, run.rng)
    run.offer(allocated(run, sites[first]) if len(first) >= question.least else None)
    while not run.done:
        best = run.best.spots.site if run.best else first
        size = 30 * len(best) if question.simple else DENSE_CELLS // 4 // len(question)
        sample = np.concatenate(
            [best, np.flatnonzero(sites.required), run.rng.permutation(len(sites))[:size]]
        )
        search = LocalSearch(run, sites[np.unique(sample)], sites[best])
        search.start_near(sites[best], run.best)
        run.evaluations += 1 + search.improve(int(min(1e6, run.max_evaluations - run.evaluations)), 3e8)
        run.offer(search.layout())


def _freed(question: Question) -> Question:
    """Facilities anywhere in the sites' rectangle, on the best terms that any site has."""
    optional, geographic = question.sites[~question.sites.required], question.instance.geographic
    longer = 1.0 * (question.rounding >= 0)
    return replace(
        question,
        sites=question.sites[question.sites.required],
        free=True,
        free_fixed=optional.fixed.min(initial=0.0 if not len(optional) else np.inf),
        free_capacity=optional.capacity.max(initial=0.0),
        region=Region(
            bounding_rectangle(question.sites.points, geographic), shapely.Polygon(), geographic, False
        ),
        modes=question.modes._replace(reach=question.modes.reach + longer),
        rounding=-1.0,
    )
