"""HiGHS."""

from typing import Any

import highspy
import numpy as np

from locmip.models.milp import Adviser, Job, Listener, Report


def solve(job: Job, listen: Listener, advise: Adviser) -> Report:
    milp = job.milp
    highs: Any = highspy.Highs()
    options = {"output_flag": False, "time_limit": job.seconds, "mip_rel_gap": job.gap, "mip_abs_gap": 0.0}
    for name, setting in {**options, "random_seed": job.seed, "threads": 1}.items():
        highs.setOptionValue(name, setting)
    if job.proving:
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
            highs.setOptionValue(f"mip_heuristic_run_{name}", False)
    sizes = (len(milp.cost), len(milp.row_low), len(milp.value))
    kinds = (highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, 0.0)
    limits = (milp.low, milp.high, milp.row_low, milp.row_high)
    highs.passModel(
        *sizes, *kinds, milp.cost, *limits, milp.start, milp.column, milp.value, milp.integer.astype(np.int32)
    )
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
    return Report(values, info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else -np.inf)
