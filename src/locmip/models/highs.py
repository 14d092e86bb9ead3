"""HiGHS."""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from locmip.models.milp import Adviser, Job, Listener, Milp, Report
from locmip.problem.arrays import Floats


def _loaded(milp: Milp, **options: Any) -> Any:
    highs: Any = highspy.Highs()
    for name, setting in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, setting)
    sizes = (len(milp.cost), len(milp.row_low), len(milp.value))
    kinds = (highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, 0.0)
    limits = (milp.low, milp.high, milp.row_low, milp.row_high)
    highs.passModel(
        *sizes, *kinds, milp.cost, *limits, milp.start, milp.column, milp.value, milp.integer.astype(np.int32)
    )
    return highs


def refined(milp: Milp, values: Floats) -> Floats:
    """The solution with its whole variables kept, and the others worked out again to all their digits."""
    low, high = (np.where(milp.integer, np.rint(values), side) for side in (milp.low, milp.high))
    fixed = replace(milp, low=low, high=high, integer=np.zeros(len(low), bool))
    highs = _loaded(fixed, primal_feasibility_tolerance=1e-10)
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(highs.getSolution().col_value) if solved else values


def solve(job: Job, listen: Listener, advise: Adviser) -> Report:
    highs = _loaded(
        job.milp, time_limit=job.seconds, mip_rel_gap=job.gap, mip_abs_gap=0.0, random_seed=job.seed
    )
    if job.proving:
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
            highs.setOptionValue(f"mip_heuristic_run_{name}", False)
    if job.start is not None:
        highs.setSolution(len(job.start), np.arange(len(job.start), dtype=np.int32), job.start)
    told = -np.inf

    def on_tick(event: Any) -> None:
        nonlocal told
        if told < event.data_out.mip_dual_bound < np.inf:
            told = event.data_out.mip_dual_bound
            listen(Report(bound=told))

    def on_ask(event: Any) -> None:
        if (values := advise()) is not None:
            event.data_in.setSolution(values)

    highs.cbMipInterrupt.subscribe(on_tick)
    highs.cbMipUserSolution.subscribe(on_ask)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: listen(Report(np.array(event.data_out.mip_solution)))
    )
    highs.run()

    status, info, states = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status == states.kInfeasible:
        return Report(bound=np.inf)
    if status not in (states.kOptimal, states.kTimeLimit):
        return Report(failure=highs.modelStatusToString(status))
    values = np.array(highs.getSolution().col_value) if info.primal_solution_status == 2 else None
    bound = info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else -np.inf
    return Report(values, bound, exhaustive=status == states.kOptimal)
