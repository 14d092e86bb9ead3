"""`solve`: the best plan with any alternatives, or else the rules that conflict."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from locmip.choosing.alternatives import Wanted, with_alternatives
from locmip.choosing.conflicts import QUICK_SECONDS, find_conflict, with_conflict
from locmip.choosing.inquiry import Inquiry, Method, inquiring
from locmip.formats.plans import PlanSource
from locmip.problem.errors import validated
from locmip.problem.instance import InstanceData
from locmip.problem.result import Result
from locmip.solving.solve import Options, Progress, checked_method


def solve(
    instance: InstanceData,
    method: str | Callable[..., None] = "auto",
    *,
    time_limit: float = 60.0,
    gap: float = 1e-4,
    seed: int = 0,
    solver: str | None = None,
    grid: int | None = None,
    evaluations: int | None = None,
    iterations: int | None = None,
    params: Mapping[str, Any] | None = None,
    start: PlanSource | None = None,
    bound: bool = True,
    threads: int | None = None,
    within: float | None = None,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    alternatives: int = 0,
    differ: int = 1,
    apart: float | None = None,
) -> Result:
    """Finds a plan, and proves how far at most it is from the best possible.

    Args:
        instance: What `read` or `Instance` gave.
        method: A name from `locmip methods`, or your own function of a `Search`.
        time_limit: Seconds for the whole solve, model and bound included. Compilation does not count.
        gap: The run stops, as "optimal", once the plan is proved this close: 0.01 is 1%.
        seed: Of the random numbers. With a counted budget it fixes a heuristic's plan.
        solver: The MILP solver: "cbc", "cp-sat" or "highs". `exact` takes CBC, and `auto` picks its own.
        grid: Under free siting, a method that needs sites gets this many a side: 10 for `exact`, else 20.
        evaluations: A budget of plans tried.
        iterations: A budget of a heuristic's generations or restarts.
        params: A heuristic's parameters, such as {"polish": False}.
        start: A plan, a result, or a file or table of either, to start from; it is adapted if it breaks a
            rule. "grid" starts from the plan of the grid's MILP.
        bound: With False a heuristic skips the bound, which otherwise takes up to a quarter of the time.
        threads: How many cores to use; all of them by default.
        within: The result gives the share of demand within this distance. By default it is that of the
            instance's first service level, its `max_distance`, or about the mean distance.
        progress: Is called with a `TracePoint` for each better plan or bound, and with news as text.
        stop: Setting this event, like Ctrl-C, ends the run with its best plan so far.
        alternatives: How many next-best plans to find as well, within the same time limit.
        differ: Each alternative drops at least this many of the facilities of every plan before it.
        apart: A facility counts as kept if the alternative has one within this straight distance. The default is 0
            on sites, and under free siting about the mean distance of the best plan's customers.

    Raises:
        InputError: If the instance or an option cannot be used.
    """
    given = locals()
    options = validated(Options, {name: given[name] for name in Options.model_fields}, "solve")
    wanted = validated(Wanted, {name: given[name] for name in Wanted.model_fields}, "solve")
    checked_method(instance, method, params or {}, options)
    wanted.require_meaning(instance)
    with inquiring(options, progress, stop) as inquiry:
        return answered(inquiry, instance, Method(method, params or {}, bound), start, wanted)


def answered(
    inquiry: Inquiry, instance: InstanceData, method: Method, start: PlanSource | None, wanted: Wanted
) -> Result:
    """What `solve` returns, for a request that has been checked."""
    if wanted.alternatives:
        result = with_alternatives(inquiry, instance, method, start, wanted)
    else:
        result = inquiry.solve(instance, inquiry.options.time_limit, method, start=start)
    if result.status == "infeasible":
        inquiry.shorten(QUICK_SECONDS)
        conflict = find_conflict(inquiry, instance, smallest=False)
        result = with_conflict(instance, result, conflict)
    if wanted.alternatives or result.status == "infeasible":
        result = replace(result, seconds=inquiry.seconds, interrupted=inquiry.stop.is_set())
    return result
