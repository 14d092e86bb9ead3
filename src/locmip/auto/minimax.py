"""The least largest distance, by asking any method whether everybody can be served within a radius."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from locmip.core.layout import Layout, flows_of, nearest_layout
from locmip.core.question import RANGE_SLACK, Question
from locmip.core.run import Run
from locmip.problem.arrays import Floats, Ints
from locmip.problem.result import ROUNDING
from locmip.search.moving.centring import centres
from locmip.search.moving.relocation import allocated

_PARTS = 8
"""Each question gets this share of the budget."""
_LEAST_SECONDS = 3.0
"""Less would go to starting a solver."""


def solve_for_objective(run: Run, method: Callable[[Run], None], proves: bool) -> None:
    """Every objective but `max-distance` is a cost, which the method minimises as it is."""
    _solve_minimax(run, method, proves) if run.question.minimax else method(run)


def _solve_minimax(run: Run, method: Callable[[Run], None], proves: bool) -> None:
    """A method that `proves` is asked about a few customers only: what is impossible for them is for all.

    The customers that its answer leaves too far away are then added to the question.
    """
    question = run.question
    sampled = proves and question.simple
    customers = np.unique(np.linspace(0, len(question) - 1, 8 if sampled else len(question)).astype(int))
    unrefuted, patience = run.bound, 1
    evaluations = run.max_evaluations // _PARTS + 1 if run.max_evaluations < np.inf else np.inf
    while not run.done:
        part = question.among(customers) if sampled else question
        lengths = np.unique(part.distances(part.sites)) if not question.free else None
        radius = _next_radius(run, max(unrefuted, run.bound), lengths)
        inner = run.branch(
            _within(part, radius),
            max(patience * run.left / (_PARTS if run.best else 2), _LEAST_SECONDS * proves),
        )
        inner.gap, inner.max_evaluations = 1.0, min(inner.max_evaluations, patience * evaluations)
        method(inner)
        run.absorb(inner)
        if inner.best and (inner.cost <= ROUNDING or sampled):
            layout = nearest_layout(question, inner.best.spots) if sampled else inner.best
            _offer(run, layout)
        if inner.cost <= ROUNDING and (not sampled or run.cost <= radius * (1 + 2 * RANGE_SLACK)):
            continue
        if inner.cost <= ROUNDING and inner.best:
            customers = np.union1d(customers, _stragglers(question, inner.best, radius))
            continue
        larger = lengths[lengths > radius * (1 + RANGE_SLACK)] if lengths is not None else [radius]
        unrefuted = min(larger, default=np.inf)
        if inner.bound > ROUNDING:
            run.prove(unrefuted)
        if unrefuted >= run.cutoff and not run.proved:
            if not proves and (run.best or patience == _PARTS):
                return
            unrefuted, patience = run.bound, min(_PARTS, 2 * patience)


def _next_radius(run: Run, low: float, lengths: Floats | None) -> float:
    if run.best is None:
        return run.question.ceiling
    if lengths is None:
        # Centring makes a layout exact, so once the bracket is narrow one question settles it.
        close = low > 0.95 * run.cost
        return run.cost * (1 - max(0.99 * run.gap, 3 * ROUNDING)) if close else (low + run.cost) / 2
    between = lengths[(lengths >= low) & (lengths < run.cost * (1 - ROUNDING))]
    return float(between[len(between) // 2]) if len(between) else min(low, run.cost * (1 - 3 * ROUNDING))


def _within(question: Question, radius: float) -> Question:
    """The cost is the number of customers left out."""
    modes = question.modes._replace(reach=np.minimum(question.modes.reach, radius * (1 + RANGE_SLACK)))
    return replace(question, modes=modes, unserved=np.ones(len(question)), minimax=False)


def largest_distance(question: Question, layout: Layout) -> Layout:
    """The layout with its largest distance as its cost."""
    if layout.cost == np.inf:
        return layout
    flows = flows_of(layout)
    if question.simple:
        return replace(layout, cost=float(question.two_nearest(layout.spots)[1][:, 0].max()))
    return replace(layout, cost=float(question.distances(layout.spots)[flows.customer, flows.facility].max()))


def _offer(run: Run, layout: Layout) -> None:
    question = run.question
    best = largest_distance(question, layout)
    for _ in range(20 if question.free and best.cost < np.inf else 0):
        moved = allocated(run, replace(best.spots, points=centres(question, best)), best.mode, best.serving)
        moved = largest_distance(question, moved)
        if moved.cost >= best.cost or run.halted:
            break
        best = moved
    run.offer(best)


def _stragglers(question: Question, layout: Layout, radius: float) -> Ints:
    """Each facility's farthest customer, if that one is beyond the radius or the range."""
    nearest, lengths = question.two_nearest(layout.spots)
    far = np.flatnonzero(lengths[:, 0] > min(radius, question.modes.reach[0]))
    far = far[np.argsort(-lengths[far, 0], kind="stable")]
    return far[np.unique(nearest[far], return_index=True)[1]]
