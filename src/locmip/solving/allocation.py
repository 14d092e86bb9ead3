"""The best allocation to facilities that the user has placed."""

from dataclasses import replace
from functools import partial

import numpy as np

from locmip.auto.minimax import solve_for_objective
from locmip.auto.tie_break import with_least_travel
from locmip.core.plans import candidates_of, plan_of
from locmip.core.posing import problem_of
from locmip.core.problem_data import Candidates, ProblemData
from locmip.core.run import Run
from locmip.core.solution import Solution, nearest_solution
from locmip.models.formulation import all_pairs, formulate
from locmip.models.milp_run import MilpRun
from locmip.problem.arrays import Bools
from locmip.problem.evaluator import evaluate
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Plan
from locmip.problem.supplies import inbound_lengths
from locmip.search.moving.relocation import allocated
from locmip.solving.solve import Options, running

_PAIRS_PER_SECOND = 50_000
"""The MILP is not tried on more pairs than this for each second that is left, once there is an allocation."""
_START_SECONDS = 0.3
"""The time that the solver's process takes to start."""


def with_best_allocation(instance: InstanceData, plan: Plan, seconds: float) -> Plan:
    """Allocates to the facilities as they stand, and picks the types that were not given."""
    standing = evaluate(instance, plan).plan.facilities
    if not standing:
        return plan
    whole, count = problem_of(instance, complete=True), len(standing)
    candidates = replace(candidates_of(whole, Plan(standing)), required=np.ones(count, bool))
    if roads := instance.roads:
        columns = [
            roads.trips(instance.start_of(f), roads.places["customers"], roads.to_facility) for f in standing
        ]
        whole = replace(whole, matrix=np.column_stack(columns), roads=None)
        if whole.sourcing:
            whole = replace(
                whole, sourcing=replace(whole.sourcing, lengths=inbound_lengths(instance, standing))
            )
    problem = replace(whole.on(candidates, renumbered=bool(roads)), least=count, most=count, separation=0.0)
    candidates, names = problem.sites, [kind.name for kind in instance.facilities.types]
    kinds = np.array([names.index(f.type) if f.type in names else -1 for f in standing])[:, None]
    allowed = (kinds < 0) | (kinds == problem.modes.kind)
    # The facilities are given, so only the opening rows that bear on their types have a say, and only if they can hold.
    of_types = tuple(row for row in problem.opening_rows if row.varies_by_mode and kinds.min() < 0)
    solution = _best_allocation(replace(problem, rows=problem.assignment_rows + of_types), allowed, seconds)
    if solution is None and of_types:
        solution = _best_allocation(replace(problem, rows=problem.assignment_rows), allowed, seconds)
    if solution is None or solution.cost == np.inf:
        solution = _nearest_regardless(problem, candidates)
    found = plan_of(problem, solution, [f.id for f in standing])
    types = {f.id: f.type for f in found.facilities}
    return replace(
        found, facilities=tuple(replace(f, type=f.type or types.get(f.id)) for f in plan.facilities)
    )


def _best_allocation(problem: ProblemData, allowed: Bools, seconds: float) -> Solution | None:
    """The best allocation to the problem's sites, all open in the `allowed` modes; None if none was found."""
    if problem.by_nearness:
        return nearest_solution(problem, problem.sites)
    with running(lambda: problem, Options(time_limit=seconds), None, None) as run:
        method = partial(_allocate, allowed=allowed)
        solve_for_objective(run, method, proves=True)
        return run.best and with_least_travel(run, run.best, method)


def _allocate(run: Run, allowed: Bools) -> None:
    """A search gives a first allocation at once, and a MILP the best one if there is time."""
    problem = run.problem
    found = allocated(run, problem.sites, allowed.argmax(axis=1))
    if len(found.facilities) == len(allowed) and allowed[np.arange(len(allowed)), found.mode].all():
        run.offer(found)
    if run.best and len(problem) * len(allowed) > _PAIRS_PER_SECOND * (run.left - _START_SECONDS):
        return
    model = formulate(problem, all_pairs(problem))
    model.milp.high[: model.openings] *= allowed.ravel()
    MilpRun(run, model, "highs").finish()


def _nearest_regardless(problem: ProblemData, candidates: Candidates) -> Solution:
    """Where no allocation meets the rules, this one shows which of them break."""
    lengths = problem.without_own_ranges.distances(candidates)
    is_stranded = np.isinf(lengths).all(axis=1)
    lengths[is_stranded] = replace(problem, access=None).distances(candidates)[is_stranded]
    lengths = np.column_stack([lengths, np.full(len(problem), np.inf)])
    ranked = np.argsort(lengths, axis=1, kind="stable")[:, :2].T
    reached = np.isfinite(np.take_along_axis(lengths.T, ranked, axis=0)) & [[True], [problem.backup]]
    roomiest = np.full(len(candidates), np.argmax(problem.modes.high))
    return Solution(candidates, roomiest, np.where(reached, ranked, -1), np.inf)
