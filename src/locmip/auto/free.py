"""`auto` under free siting: the search and the certified bound take turns, and feed each other."""

from dataclasses import replace

import numpy as np
import scipy

from locmip.bounds.columns import weak_rules
from locmip.bounds.region import RegionBound
from locmip.core.links import expected_pairs
from locmip.core.question import Spots
from locmip.core.run import Run, until_interrupted
from locmip.problem.arrays import Floats
from locmip.search.candidates import sample_customers, sample_points, spread_out
from locmip.search.local import LocalSearch, link_radii
from locmip.search.moving.relocation import allocated, relocated

_COARSE_CUSTOMERS = 4000
_LINKS = 12_000_000
_DENSE_CELLS = 10_000_000


def solve_free(run: Run) -> None:
    question = run.question
    size = max(_COARSE_CUSTOMERS, 60 * question.least)
    if (
        question.simple
        and question.weight.any()
        and question.modes.reach[0] == np.inf
        and len(question) > 3 * size
    ):
        _solve_in_two_steps(run, size)
    else:
        _solve(run)
    if not run.proved and (rules := weak_rules(question)):
        run.notice(
            f"the bound leaves out {' and '.join(rules)}, so it may be weak: the true gap can be smaller"
        )


def _solve(run: Run) -> RegionBound | None:
    opened = _first_layout(run)
    if run.done:
        return None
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
    return bound


def _solve_in_two_steps(run: Run, size: int) -> None:
    """Solves a coarse copy, in which some customers stand for their neighbours, and goes on from there.

    The copy only gives starting points. Costs and bounds come from all the customers.
    """
    question = run.question
    chosen = sample_customers(question, size, run.rng)
    stand_in = scipy.spatial.cKDTree(question.space.vectors[chosen]).query(question.space.vectors)[1]
    sums = {
        name: np.bincount(stand_in, getattr(question, name), size)
        for name in ("demand", "weight", "unserved")
    }
    coarse = run.branch(replace(question.among(chosen), **sums), 0.3 * run.left)  # type: ignore[arg-type]
    coarse.gap = max(run.gap / 3, 1e-3)
    if run.best:
        coarse.offer(allocated(coarse, run.best.spots))
    with until_interrupted(coarse):
        rough = _solve(coarse)
    run.absorb(coarse)
    if coarse.best is None:
        return
    run.offer(allocated(run, coarse.best.spots))
    run.offer(relocated(run, allocated(run, coarse.best.spots), 1e-5))
    if run.done or run.best is None:
        return
    bound = RegionBound(run, run.best.spots)
    if rough:
        # A customer keeps its stand-in's margin over the nearest facility, for each unit of weight.
        weight, nearest = coarse.question.weight, question.two_nearest(coarse.best.spots)[1][:, 0]
        handling = question.modes.handling[0]
        margin = (rough.prices - handling * coarse.question.demand) / np.where(
            weight > 0, weight, np.inf
        ) - nearest[chosen]
        bound.take_over(
            rough.pool, question.weight * (nearest + margin[stand_in]) + handling * question.demand
        )
    while not run.done:
        stalled = bound.stalled
        if not stalled:
            bound.round()
        if not run.done and (stalled or bound.rounds % 4 == 0):
            coarse.deadline = run.deadline
            if _search(coarse, coarse.best.spots, bound.pool, 2):
                run.offer(relocated(run, allocated(run, coarse.best.spots), 1e-6))
            run.evaluations += 1
    run.offer(relocated(run, run.best, 1e-7))


def _first_layout(run: Run) -> Spots:
    """Searches briefly, and returns the best facilities, or some that break a rule if none are valid yet."""
    question = run.question
    if run.best is None:
        count = max(2000, 20 * question.least)
        spots = question.sites + question.spots_at(sample_points(question, count, run.rng))
        opened = spots[spread_out(question, spots, run.rng)]
        if len(opened) >= question.least:
            run.offer(relocated(run, allocated(run, opened), 1e-3))
    else:
        opened = run.best.spots
    if not run.done:
        _search(run, _opened(run, opened), np.empty((0, 2)), 1)
    return _opened(run, opened)


def _opened(run: Run, otherwise: Spots) -> Spots:
    return run.best.spots if run.best else otherwise


def _search(run: Run, opened: Spots, pool: Floats, effort: int) -> bool:
    """Searches on the open spots, the pool and a fresh sample, then moves freely. True if that gained."""
    question, count, before = run.question, max(1, len(opened)), run.cost
    room = (
        40 * count + 200
        if question.simple
        else max(count, min(10 * count + 200, _DENSE_CELLS // len(question)))
    )
    points = np.vstack([pool[: room // 2], sample_points(question, room // (2 if len(pool) else 1), run.rng)])
    spots = opened + question.sites[~np.isin(question.sites.site, opened.site)] + question.spots_at(points)
    if question.simple:
        share = _LINKS / max(1.0, expected_pairs(question, spots, link_radii(question, opened)))
        spots = spots[
            (np.arange(len(spots)) < 2 * count) | spots.required | (run.rng.random(len(spots)) < share)
        ]
    search = LocalSearch(run, spots, opened)
    search.start(np.arange(len(opened)), run.best)
    for heat in (0.0, 0.02) if question.simple else (0.0, 0.05):
        kicks = min(effort * (30 * count + 200), run.max_evaluations - run.evaluations)
        run.evaluations += 1 + search.improve(int(kicks), effort * (1e7 + 3000 * len(question)), heat)
        if layout := search.layout():
            run.offer(relocated(run, layout, 1e-8 if len(question) < 5000 else 1e-6))
    return run.cost < before


def _follow_hint(run: Run, bound: RegionBound) -> None:
    """Tries the facilities that the bound favours, if the question is small enough to do that every round."""
    question, (points, modes) = run.question, bound.hint
    if len(question) * len(points) > 200_000 or run.done:
        return
    mode = np.concatenate([np.full(len(question.sites), -1), modes])
    spots = question.sites + question.spots_at(points)
    layout = relocated(run, allocated(run, spots, mode), 1e-4)
    if layout.cost < 1.002 * run.cost:
        run.offer(relocated(run, layout, 1e-9))
