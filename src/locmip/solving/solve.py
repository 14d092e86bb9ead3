"""One solve: an instance and a method in, a checked result out."""

import contextlib
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from threadpoolctl import ThreadpoolController

from locmip.auto.minimax import solve_for_objective
from locmip.auto.schedule import solve_auto
from locmip.auto.tie_break import RESERVED_SHARE, break_ties
from locmip.core.clock import Clock
from locmip.core.inspector import Inspector, checking_seconds
from locmip.core.posing import problem_of
from locmip.core.problem_data import ProblemData
from locmip.core.run import Outcome, Run, until_interrupted
from locmip.formats.plans import PlanSource, read_plan
from locmip.problem import maxima
from locmip.problem.errors import Checked, InputError
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Plan
from locmip.problem.result import Result, TracePoint
from locmip.problem.rules import or_unlimited
from locmip.solving import registry
from locmip.solving.diagnosis import obstacle
from locmip.solving.exact import DEFAULT_SOLVER, solve_exact
from locmip.solving.second_aim import FIRST_SHARE, has_second_aim, pursue_second_aim
from locmip.solving.starts import start_from
from locmip.solving.verdict import best_valid, result_of
from locmip.solving.warmup import compiling_ahead

Progress = Callable[[TracePoint | str], None]
"""Hears of each better plan or bound, and of news in words."""

_BLAS_OWNER = threading.Lock()
_BOUND_SHARE = 0.25
"""Of the time limit, for the bound of a method that gives none itself."""


class Options(Checked):
    solver: Literal["cbc", "cp-sat", "highs"] | None = None
    grid: Annotated[int, Field(ge=1)] | None = None
    time_limit: Annotated[float, Field(gt=0, allow_inf_nan=True)] = 60.0
    gap: Annotated[float, Field(ge=0, le=1)] = 1e-4
    seed: Annotated[int, Field(ge=0)] = 0
    evaluations: Annotated[int, Field(ge=1)] | None = None
    iterations: Annotated[int, Field(ge=1)] | None = None
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None
    within: Annotated[float, Field(ge=0)] | None = None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_method(
    instance: InstanceData, method: str | Callable[..., None], params: Mapping[str, Any], options: Options
) -> tuple[registry.Method, Checked, dict[str, Any]]:
    """Raises whatever is wrong with the request, before any work is done."""
    if not isinstance(instance, InstanceData):
        raise InputError(f"an Instance is needed, not {instance!r:.60}; use locmip.read(path) for a file")
    instance.require_solvable()
    maxima.GRID.check(options.grid or 0, "grid")
    entry, settings, recorded = registry.chosen(method, params, instance)
    if options.iterations and entry.search is None:
        raise InputError(f"{entry.name} has no iterations to count; give --evaluations or --time-limit")
    return entry, settings, recorded


def solve_with(
    instance: InstanceData,
    method: str | Callable[..., None],
    params: Mapping[str, Any],
    options: Options,
    start: PlanSource | None = None,
    bound: bool = True,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
    proved: float = 0.0,
    hints: Sequence[Plan] = (),
    watch: Callable[[Run], None] | None = None,
) -> Result:
    """`proved` is a bound that is known already. `hints` are plans of related instances, to start from if they fit.

    `watch` is given the run as it starts, so that another thread can look at its best solution.
    """
    entry, settings, recorded = checked_method(instance, method, params, options)
    from_grid = isinstance(start, str) and start == "grid"
    plan = None if start is None or from_grid else read_plan(start, instance)

    with running(
        partial(problem_of, instance, threads=options.threads or cores()), options, progress, stop
    ) as run:
        run.inspector, reason = Inspector(run.problem), obstacle(run.problem)
        if watch:
            watch(run)
        deadline = run.deadline
        if has_second_aim(instance):
            run.deadline = run.clock.seconds() + FIRST_SHARE * run.left
        with until_interrupted(run):
            if reason:
                run.prove(math.inf)
            else:
                run.prove(proved)
                if options.grid and not run.problem.free:
                    run.notice("the grid is not used, because the instance has sites or roads")
                if plan is not None:
                    start_from(run, plan)
                for hint in hints:
                    start_from(run, hint, quietly=True)
                if from_grid:
                    seeding = run.sub_run(run.problem, run.left / 3)
                    solve_exact(seeding, options.grid)
                    run.offer(seeding.best)
                _solve_sensibly(run, entry, settings, options, bound)
                lacks_plan = run.deadline < deadline and run.best is None and run.bound < math.inf
                run.deadline = deadline
                if (lacks_plan or not run.confirm()) and not run.spent:
                    # After a fault, every solution is checked.
                    _solve_sensibly(run, entry, settings, options, bound)
        solver_used = options.solver or (DEFAULT_SOLVER if entry.name == "exact" else None)
        bounded = bound or entry.name == "auto" or (entry.name == "exact" and not instance.anywhere)
        labels: dict[str, Any] = {
            "method": entry.name,
            "solver": solver_used,
            "parameters": tuple(recorded.items()),
        }
        evaluation = _despite_interruption(run, partial(best_valid, run))
        if evaluation and instance.rules.then:
            if progress and has_second_aim(instance):
                progress(f"Then by {instance.rules.then}, among the plans that are as good:")
            evaluation, labels["then"] = pursue_second_aim(run, evaluation)
        finish = partial(
            result_of, run, evaluation, reason, bounded, options.within, seed=options.seed, **labels
        )
        return _despite_interruption(run, finish)


def _despite_interruption(run: Run, step: Callable[[], Outcome]) -> Outcome:
    """Takes a step that the result needs, and takes it again if Ctrl-C cuts it short."""
    with until_interrupted(run):
        return step()
    return step()


def _solve_sensibly(run: Run, entry: registry.Method, settings: Any, options: Options, bound: bool) -> None:
    """Runs the method, and then breaks ties among plans, unless a heuristic is to stay unpolished."""
    if entry.search is not None and not settings.polish:
        _dispatch(run, entry, settings, options, bound)
        return
    deadline = run.deadline
    if run.problem.instance.objective != "cost":
        run.deadline -= RESERVED_SHARE * run.left
    with until_interrupted(run):
        _dispatch(run, entry, settings, options, bound)
    run.deadline = deadline
    is_counted = bool(options.evaluations or options.iterations)
    break_ties(run, may_move=entry.name == "auto" and not is_counted, may_wait=not is_counted)


def _dispatch(run: Run, entry: registry.Method, settings: Any, options: Options, bound: bool) -> None:
    if entry.name == "auto":
        solve_auto(run)
        return
    counted = bool(options.evaluations or options.iterations) and entry.search is not None
    needs_bound = bound and (entry.search is not None or run.problem.free)
    if needs_bound and not counted:
        add_bound(run, _BOUND_SHARE * run.left)
    if run.stop.is_set():
        return
    if entry.search is None:
        solve_exact(run, options.grid)
    elif run.bound < math.inf:
        # Under a counted budget the bound comes last, so that nothing timed can change the plan.
        def search(run: Run) -> None:
            from locmip.heuristics.shared.workbench import Workbench

            assert entry.search is not None
            bench = Workbench(run, settings.polish, options.grid, or_unlimited(options.iterations))
            entry.search(bench, settings)
            bench.finish_iteration(effort=16)

        solve_for_objective(run, search, proves=False)
        if needs_bound and counted:
            add_bound(run, _BOUND_SHARE * options.time_limit)


def add_bound(run: Run, seconds: float) -> None:
    """Takes `auto`'s bound, and none of its random numbers. Its plan is taken only if there would be none."""
    inner = run.relaxed(run.problem, seconds, gap=run.gap / 2)
    inner.rng, inner.max_evaluations, inner.solver = np.random.default_rng(0), math.inf, None
    with until_interrupted(inner):
        solve_auto(inner)
    if run.stop.is_set() and run.best is None and run.offer(inner.best):
        run.notice(
            "interrupted before the method had a plan, so this one is from the search behind the bound"
        )
    run.prove(inner.bound)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def _serial_blas() -> Iterator[None]:
    """BLAS threads only get in the way of the small products here, and could change their rounding.

    The setting is the whole process's, so among solves side by side only one changes and restores it.
    """
    with contextlib.ExitStack() as stack:
        if _BLAS_OWNER.acquire(blocking=False):
            stack.callback(_BLAS_OWNER.release)
            stack.enter_context(_blas().limit(limits=1))
        yield


@contextlib.contextmanager
def running(
    make_problem: Callable[[], ProblemData],
    options: Options,
    progress: Progress | None,
    stop: threading.Event | None,
) -> Iterator[Run]:
    """A run with its clock and its threads."""
    tell, threads = progress or (lambda news: None), options.threads or cores()
    announced, problem = threading.Event(), None

    def on_compile() -> None:
        if not announced.is_set():
            announced.set()
            tell("Compiling, once for this installation; the clock does not run meanwhile.")
            if threads > 1 and problem is not None and problem.free:
                cleanup.enter_context(compiling_ahead())

    with (
        contextlib.ExitStack() as cleanup,
        Clock(on_compile) as clock,
        ThreadPoolExecutor(threads) as pool,
        _serial_blas(),
    ):
        problem = make_problem()
        # Time is kept back for writing out and checking the plan.
        reserve = min(checking_seconds(problem), options.time_limit / 2)
        yield Run(
            problem=problem,
            rng=np.random.default_rng(options.seed),
            clock=clock,
            deadline=min(options.time_limit, 1e9) - reserve,
            gap=options.gap,
            max_evaluations=or_unlimited(options.evaluations),
            solver=options.solver,
            threads=threads,
            pool=pool,
            stop=stop or threading.Event(),
            on_progress=tell,
            cleanup=cleanup,
        )
