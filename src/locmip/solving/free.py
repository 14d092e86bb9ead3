"""`auto` under free siting: the search and the certified bound take turns, and feed each other."""

import numpy as np

from locmip.bounds.columns import weak_rules
from locmip.bounds.region import RegionBound
from locmip.problem.arrays import Floats
from locmip.search.candidates import sample_points, spread_out
from locmip.search.links import expected_pairs
from locmip.search.local import LocalSearch, link_radii
from locmip.search.problem import Spots
from locmip.search.relocation import allocated, relocated
from locmip.search.run import Run

_LINKS = 12_000_000
_DENSE_CELLS = 10_000_000


def solve_free(run: Run) -> None:
    problem = run.problem
    opened = first_layout(run)
    if run.done:
        return
    bound, effort = RegionBound(run, opened), 1
    while not run.done:
        stalled = bound.stalled
        if not stalled:
            bound.round()
            _follow_hint(run, bound)
        if not run.done and (stalled or bound.rounds % 4 == 0):
            effort = min(effort + stalled + (bound.rounds > 12), 30)
            _search(run, _opened(run, opened), bound.pool, effort)
    if run.best and not run.spent:
        _search(run, run.best.spots, bound.pool, 1)
        run.offer(relocated(run, run.best, 1e-11))
    if not run.proved and (rules := weak_rules(problem)):
        run.notice(f"the bound leaves out {' and '.join(rules)}, so it may be weak: the true gap can be smaller")


def first_layout(run: Run) -> Spots:
    """Searches briefly, and returns the best facilities, or some that break a rule if none are valid yet."""
    problem = run.problem
    if run.best is None:
        count = max(2000, 20 * problem.least)
        spots = problem.sites + problem.spots_at(sample_points(problem, count, run.rng))
        opened = spots[spread_out(problem, spots, run.rng)]
        if len(opened) >= problem.least:
            run.offer(relocated(run, allocated(run, opened), 1e-3))
    else:
        opened = run.best.spots
    _search(run, _opened(run, opened), np.empty((0, 2)), 1)
    return _opened(run, opened)


def _opened(run: Run, otherwise: Spots) -> Spots:
    return run.best.spots if run.best else otherwise


def _search(run: Run, opened: Spots, pool: Floats, effort: int) -> None:
    """Searches on the open spots, the pool and a fresh sample, then lets the facilities move freely."""
    problem, count = run.problem, max(1, len(opened))
    room = 40 * count + 200 if problem.simple else max(count, min(10 * count + 200, _DENSE_CELLS // len(problem)))
    points = np.vstack([pool[: room // 2], sample_points(problem, room // (2 if len(pool) else 1), run.rng)])
    spots = opened + problem.sites[~np.isin(problem.sites.site, opened.site)] + problem.spots_at(points)
    if problem.simple:
        share = _LINKS / max(1.0, expected_pairs(problem, spots, link_radii(problem, opened)))
        spots = spots[(np.arange(len(spots)) < 2 * count) | spots.required | (run.rng.random(len(spots)) < share)]
    search = LocalSearch(run, spots, opened)
    search.start(np.arange(len(opened)), run.best)
    for heat in (0.0, 0.02) if problem.simple else (0.0, 0.05):
        kicks = min(effort * (30 * count + 200), run.max_evaluations - run.evaluations)
        run.evaluations += 1 + search.improve(int(kicks), effort * (1e7 + 3000 * len(problem)), heat)
        if layout := search.layout():
            run.offer(relocated(run, layout, 1e-8 if len(problem) < 5000 else 1e-6))


def _follow_hint(run: Run, bound: RegionBound) -> None:
    """Tries the facilities that the bound favours, if the problem is small enough to do that every round."""
    problem, (points, modes) = run.problem, bound.hint
    if len(problem) * len(points) > 200_000 or run.done:
        return
    mode = np.concatenate([np.full(len(problem.sites), -1), modes])
    spots = problem.sites + problem.spots_at(points)
    layout = relocated(run, allocated(run, spots, mode), 1e-4)
    if layout.cost < 1.002 * run.cost:
        run.offer(relocated(run, layout, 1e-9))
