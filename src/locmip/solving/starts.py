"""A user's plan as the starting point of a run."""

import numpy as np

from locmip.problem.errors import InputError
from locmip.problem.evaluator import evaluate
from locmip.problem.plan import Plan
from locmip.search.candidates import nearest_spots, sample_points
from locmip.search.layout import Layout, layout_of, spots_of
from locmip.search.local import LocalSearch
from locmip.search.relocation import allocated
from locmip.search.run import Run
from locmip.search.shore import ashore
from locmip.solving.minimax import largest_distance


def start_from(run: Run, plan: Plan, quietly: bool = False) -> None:
    """Offers the plan to the run. One that breaks a rule here, or has no assignments, is made to fit."""
    problem = run.problem
    evaluation = evaluate(problem.instance, plan)
    if evaluation.feasible and plan.assignments:
        run.offer(layout_of(problem, evaluation.plan, evaluation.objective))
        return
    if plan.assignments and not quietly:
        run.notice(f"the start plan was adapted, because {evaluation.violations[0]}")
    layout = _fitted(run, plan)
    if layout is None and not quietly:
        run.notice("the start plan could not be made valid, so it is not used")
    run.offer(largest_distance(problem, layout) if layout and problem.minimax else layout)


def _fitted(run: Run, plan: Plan) -> Layout | None:
    problem, instance = run.problem, run.problem.instance
    at_sites = Plan(tuple(f for f in plan.facilities if f.site in instance.sites.index))
    loose = [f for f in plan.facilities if f.site not in instance.sites.index]
    for facility in loose:
        if (
            facility.point is None
            or (facility.lat is not None) != instance.geographic
            or instance.sites.points is None
        ):
            raise InputError(f"start: facility {facility.id} has neither a known site nor usable coordinates")
    wanted, points = (
        spots_of(problem, at_sites),
        np.array([f.point for f in loose], dtype=float).reshape(-1, 2),
    )
    others = problem.sites[~np.isin(problem.sites.site, wanted.site)]
    if problem.free:
        wanted += problem.spots_at(ashore(problem.shore, points))
        others += problem.spots_at(sample_points(problem, 2 * problem.least + 50, run.rng))
    else:
        chosen = nearest_spots(problem, others, points)
        wanted, others = wanted + others[chosen], others[np.setdiff1d(np.arange(len(others)), chosen)]
    if problem.least <= len(wanted) <= problem.most and not others.required.any():
        layout = allocated(run, wanted)
        if layout.cost < np.inf:
            return layout
    spare = others.required | (run.rng.random(len(others)) * len(others) < 2 * problem.least + 50)
    search = LocalSearch(run, wanted + others[spare])
    search.start(np.arange(len(wanted)))
    search.improve(0 if problem.simple else 300, 1e7)
    return search.layout()
