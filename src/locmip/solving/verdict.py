"""From a finished run to its result. No plan gets past here without the evaluator."""

import math
from typing import Any

from locmip.problem.evaluator import Evaluation, evaluate
from locmip.problem.result import Result, TracePoint, relative_gap, settled
from locmip.problem.service import service_of
from locmip.search.layout import plan_of
from locmip.search.run import Run

_TRACE_POINTS = 400


def result_of(run: Run, reason: str | None, bounded: bool, within: float | None, **labels: Any) -> Result:
    """`reason` is the cause of infeasibility, if one is known. `labels` are further fields of the result."""
    instance, evaluation = run.problem.instance, _best_valid(run)
    trace = run.trace[:: 1 + len(run.trace) // _TRACE_POINTS][: _TRACE_POINTS - 1] + run.trace[-1:]
    fields: dict[str, Any] = labels | {
        "instance": instance.name,
        "goal": instance.objective,
        "grid": run.grid,
        "evaluations": int(run.evaluations),
        "last_hit": int(run.last_hit),
        "trace": tuple(dict.fromkeys(_plain(point) for point in trace)),
        "diversity": tuple(run.diversity),
        "interrupted": run.stop.is_set(),
    }
    if evaluation is None and run.bound == math.inf:
        fields |= {"status": "infeasible", "reason": reason or _conflict(run)}
    elif evaluation is None:
        fields |= {
            "status": "unknown",
            "reason": _excuse(run),
            "bound": float(run.bound) if bounded else None,
        }
    else:
        objective, bound = evaluation.objective, float(run.bound)
        if bound > objective * (1 + 1e-6) + 1e-9 * run.problem.weight.sum():
            run.notice(
                "warning: the bound came out above a valid plan, so it was dropped; please report this"
            )
            bound = 0.0
        bound = settled(objective, bound)
        gap = relative_gap(objective, bound)
        fields |= {
            "status": "optimal" if bounded and gap <= run.gap else "feasible",
            "objective": objective,
            "bound": bound if bounded else None,
            "gap": gap if bounded else None,
            "costs": evaluation.costs,
            "facilities": evaluation.plan.facilities,
            "assignments": evaluation.plan.assignments,
            "unserved": evaluation.unserved,
            "service": service_of(instance, evaluation, within),
        }
    return Result(seconds=run.clock.seconds(), notices=(*instance.notices, *run.notices), **fields)


def _plain(point: TracePoint) -> TracePoint:
    objective = None if point.objective is None else float(point.objective)
    return TracePoint(point.seconds, int(point.evaluations), objective, float(point.bound))


def _best_valid(run: Run) -> Evaluation | None:
    for layout in reversed(run.layouts):
        evaluation = evaluate(run.problem.instance, plan_of(run.problem, layout))
        if evaluation.feasible:
            return evaluation
        run.notice(f"warning: a plan was discarded, because {evaluation.violations[0]}; please report this")
    return None


def _conflict(run: Run) -> str:
    problem, instance = run.problem, run.problem.instance
    rules = {
        "the count of facilities": instance.facilities.max is not None or instance.facilities.min > 1,
        "capacities": problem.capacitated,
        "ranges": problem.modes.reach.min() < math.inf,
        "the pairs in the matrix": instance.matrix is not None and instance.matrix.max() == math.inf,
        "separation": problem.separation,
        "backup": problem.backup,
        "the share to cover": problem.unserved_limit < math.inf,
    }
    names = ", ".join(name for name, applies in rules.items() if applies)
    return f"the search proved that these rules cannot all hold: {names}"


def _excuse(run: Run) -> str:
    if run.stop.is_set():
        return "the run was interrupted"
    if run.grid and run.grid.bound is None:
        return "the grid has no valid plan, though another spot may; raise --grid or use --method auto"
    return "the method found no valid plan within its budget; allow more time, or use --method auto"
