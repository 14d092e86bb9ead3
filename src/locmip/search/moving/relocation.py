"""Cooper's alternation under free siting: move each facility to its customers, then allocate again."""

from dataclasses import replace

import numpy as np

from locmip.core.layout import Layout, flows_of, nearest_layout
from locmip.core.links import Lists
from locmip.core.question import RANGE_SLACK, Question, Spots
from locmip.core.run import Run
from locmip.geometry.shore import ashore
from locmip.geometry.space import distances_between
from locmip.problem.arrays import Floats, Ints
from locmip.search.loaded.annealing import RuleSearch
from locmip.search.moving.weiszfeld import move_to_medians


def allocated(run: Run, spots: Spots, mode: Ints | None = None, serving: Ints | None = None) -> Layout:
    """The shared allocation to these facilities. Its cost is infinite if it found no valid one."""
    if run.question.simple:
        return nearest_layout(run.question, spots)
    search = RuleSearch(run.question, spots, run.rng)
    search.start(np.arange(len(spots)), mode, serving)
    return search.current_layout()


def groups_of(question: Question, layout: Layout) -> Lists:
    """Each movable facility's customers, with their transport weights."""
    flows = flows_of(layout)
    rows = np.flatnonzero(layout.spots.site[flows.facility] < 0)
    rows = rows[np.argsort(flows.facility[rows], kind="stable")]
    start = np.searchsorted(flows.facility[rows], np.arange(len(layout.spots) + 1))
    customers = flows.customer[rows]
    return Lists(start, customers.astype(np.int32), question.weight[customers] * flows.share[rows])


def relocated(run: Run, layout: Layout, precision: float = 1e-7, rounds: int = 200) -> Layout:
    """Alternates until a round saves less than `precision` of the cost."""
    question = run.question
    if not question.free or not question.weight.any() or layout.cost == np.inf:
        return layout
    tolerance = max(0.03 * precision**0.5, 1e-8)
    steps = int(np.clip(3e6 / len(question), 4, 20 if precision > 1e-6 else 400))
    for _ in range(rounds):
        points, groups = layout.spots.points.copy(), groups_of(question, layout)
        move_to_medians(question.space, question.shore, groups, points, steps, tolerance)
        if question.separation or np.isfinite(question.modes.reach[layout.mode]).any():
            points = _within_rules(run, layout, groups, points, precise=precision <= 1e-7)
        moved = allocated(run, replace(layout.spots, points=points), layout.mode, layout.serving)
        settled = moved.cost >= layout.cost * (1 - precision)
        layout = moved if moved.cost < layout.cost else layout
        if settled or run.halted:
            break
    return layout


def _within_rules(run: Run, layout: Layout, groups: Lists, wanted: Floats, precise: bool) -> Floats:
    """Moves the facilities in turn, each as far toward its wanted spot as ranges and separation let it."""
    question, points, flows = run.question, layout.spots.points.copy(), flows_of(layout)
    for slot in np.flatnonzero(np.any(wanted != points, axis=1)):
        if run.halted:
            break
        reaches = np.array([question.modes.reach, question.modes.backup_reach])[:, layout.mode[slot]]
        held = [flows.customer[flows.facility == slot], np.flatnonzero(layout.serving[1] == slot)]
        others = np.delete(points, slot, axis=0) if question.separation else points[:0]
        anchors = np.vstack([*(question.space.points[members] for members in held), others])
        # A positive limit is the most distance to an anchor, a negative one the least.
        ranges = [*np.minimum(reaches / (1 + RANGE_SLACK / 2), 1e100), -question.separation]
        limits = np.repeat(ranges, [*map(len, held), len(others)])
        weights = np.zeros(len(anchors))
        weights[: len(held[0])] = groups.value[groups.start[slot] : groups.start[slot + 1]]
        points[slot] = _best_between(question, anchors, limits, weights, points[slot], wanted[slot], precise)
    return points


def _best_between(
    question: Question,
    anchors: Floats,
    limits: Floats,
    weights: Floats,
    old: Floats,
    wanted: Floats,
    precise: bool,
) -> Floats:
    if question.radius:
        wanted = np.array([old[0] + (wanted[0] - old[0] + 180) % 360 - 180, wanted[1]])

    def lengths(points: Floats) -> Floats:
        return distances_between(points.reshape(-1, 2), anchors, question.radius)

    def room(points: Floats) -> Floats:
        return limits - np.sign(limits + 1e-300) * lengths(points)

    if room(wanted).min() >= 0:
        return wanted
    goals, size = [wanted], np.abs(wanted - old).max()
    if precise and size > 0:
        from scipy.optimize import minimize

        scale = float(lengths(old)[0] @ weights) or 1.0
        unit = float(distances_between(old[None], wanted[None], question.radius)[0, 0]) or 1.0
        tight = np.argsort(np.minimum(room(old), room(wanted))[0])[:60]
        tight = tight[limits[tight] < 1e99]
        found = minimize(
            lambda move: float(lengths(old + size * move)[0] @ weights) / scale,
            np.zeros(2),
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda move: room(old + size * move)[0, tight] / unit - 1e-8},
            options={"ftol": 1e-12, "maxiter": 40},
        )
        goals += [old + size * found.x] if np.all(np.abs(found.x) < 1e3) else []
    shares = np.concatenate([np.linspace(0, 1, 17), 1 - 0.25 ** np.arange(3, 12)])[:, None]
    tries = ashore(question.shore, np.vstack([old + shares * (goal - old) for goal in goals]))
    costs = np.where(room(tries).min(axis=1) >= 0, lengths(tries) @ weights, np.inf)
    return tries[np.argmin(costs)] if costs.min() < lengths(old)[0] @ weights else old
