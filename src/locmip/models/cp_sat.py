"""CP-SAT, which takes whole numbers only. Every variable is made an integer."""

import numpy as np
from ortools.sat.python import cp_model

from locmip.models.milp import Adviser, Job, Listener, Report
from locmip.problem.arrays import Floats, decimal_step

_LARGEST = 2.0**50
"""Of a sum."""
_LARGEST_ENTRY = 2.0**30
"""Of a row. With larger ones, CP-SAT's presolve has cut off optimal solutions."""
_SLACK = 1e-12


def _whole(values: Floats, low: Floats, high: Floats, largest: float) -> tuple[Floats, float]:
    """Whole coefficients up to `largest`, and their unit: exact for short decimals, and otherwise rounded.

    The rounding lowers the sum for variables of one sign, so no solution is lost and no bound too high.
    """
    size = float(np.abs(values) @ np.maximum(np.maximum(high, -low), 1))
    finest, step = max(size / _LARGEST, np.abs(values).max(initial=0) / largest), decimal_step(values)
    if step > finest:
        return np.rint(values / step), step
    return np.where(high > 0, np.floor(values / finest), np.ceil(values / finest)), finest


def solve(job: Job, listen: Listener, advise: Adviser) -> Report:
    milp, model = job.milp, cp_model.CpModel()
    variables = [model.new_int_var(int(a), int(b), "") for a, b in zip(milp.low, milp.high, strict=True)]
    for columns, values, low, high in milp.rows():
        exact = np.array_equal(values, np.rint(values)) and np.abs(values).max(initial=0) < 1e9
        for signed, limit in ((values, high), (-values, -low)):
            if limit < np.inf:
                whole, unit = (
                    (signed, 1.0)
                    if exact
                    else _whole(signed, milp.low[columns], milp.high[columns], _LARGEST_ENTRY)
                )
                # Sums of loads that fit only but for rounding are let through, as the evaluator does.
                limit += _SLACK * max(abs(limit), np.abs(values).max(initial=0))
                most = np.clip(np.floor(limit / unit + 1e-6), -2 * _LARGEST, 2 * _LARGEST)
                total = cp_model.LinearExpr.weighted_sum(
                    [variables[c] for c in columns], whole.astype(int).tolist()
                )
                model.add_linear_constraint(total, cp_model.INT_MIN, int(most))
    cost, unit = _whole(milp.cost, milp.low, milp.high, _LARGEST)
    model.minimize(cp_model.LinearExpr.weighted_sum(variables, cost.astype(int).tolist()))
    for variable, value in zip(variables, () if job.start is None else job.start, strict=False):
        model.add_hint(variable, round(value))

    class Incumbents(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            listen(Report(np.array(self.response_proto.solution, dtype=float)))

    solver = cp_model.CpSolver()
    solver.best_bound_callback = lambda bound: listen(Report(bound=bound * unit))
    settings = solver.parameters
    settings.max_time_in_seconds, settings.relative_gap_limit = job.seconds, job.gap
    # One worker with the full LP proved the centre files as fast as two or eight, and is repeatable.
    settings.num_workers, settings.random_seed = 1, job.seed
    settings.linearization_level, settings.catch_sigint_signal = 2, False
    status = solver.solve(model, Incumbents())
    if status == cp_model.INFEASIBLE:
        return Report(bound=np.inf)
    if status == cp_model.MODEL_INVALID:
        return Report(failure=model.validate())
    if status == cp_model.UNKNOWN:
        return Report()
    solution = np.array(solver.response_proto.solution, dtype=float)
    return Report(solution, solver.best_objective_bound * unit, exhaustive=status == cp_model.OPTIMAL)
