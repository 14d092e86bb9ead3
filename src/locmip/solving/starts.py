"""A user's plan as the starting point of a run."""

import numpy as np

from locmip.auto.minimax import largest_distance
from locmip.core.plans import candidates_of, solution_of
from locmip.core.run import Run
from locmip.core.solution import Solution
from locmip.problem.errors import InputError
from locmip.problem.evaluator import evaluate
from locmip.problem.plan import Plan, points_of
from locmip.search.candidates import nearest_candidates, sample_points
from locmip.search.local import LocalSearch
from locmip.search.moving.relocation import allocated


def start_from(run: Run, plan: Plan, quietly: bool = False) -> None:
    """Offers the plan to the run. One that breaks a rule here, or has no assignments, is made to fit."""
    problem = run.problem
    evaluation = evaluate(problem.instance, plan)
    is_valid = evaluation.feasible and plan.assignments
    if is_valid and (problem.free or np.all(candidates_of(problem, evaluation.plan).site >= 0)):
        run.offer(solution_of(problem, evaluation.plan, evaluation.objective))
        return
    if plan.assignments and not (quietly or is_valid):
        run.notice(f"the start plan was adapted, because {evaluation.violations[0]}")
    solution = _fitted(run, plan)
    if solution is None and not quietly:
        run.notice("the start plan could not be made valid, so it is not used")
    run.offer(largest_distance(problem, solution) if solution and problem.minimax else solution)


def _fitted(run: Run, plan: Plan) -> Solution | None:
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
        candidates_of(problem, at_sites),
        points_of(loose),
    )
    others = problem.sites[~np.isin(problem.sites.site, wanted.site)]
    if problem.free:
        wanted += problem.candidates_near(points)
        others += problem.candidates_at(sample_points(problem, 2 * problem.least + 50, run.rng))
    else:
        chosen = nearest_candidates(problem, others, points)
        wanted, others = wanted + others[chosen], others[np.setdiff1d(np.arange(len(others)), chosen)]
    if problem.least <= len(wanted) <= problem.most and not others.required.any():
        solution = allocated(run, wanted)
        if solution.cost < np.inf:
            return solution
    spare = others.required | (run.rng.random(len(others)) * len(others) < 2 * problem.least + 50)
    search = LocalSearch(run, wanted + others[spare])
    search.start(np.arange(len(wanted)))
    search.improve(0 if problem.by_nearness and problem.opens_freely else 300, 1e7)
    return search.solution()
