"""CP-SAT, which takes whole numbers only. Every variable is made an integer."""

import numpy as np
from ortools.sat.python import cp_model

from locmip.models.milp import Adviser, Job, Listener, Report
from locmip.problem.arrays import Floats, decimal_step

_LARGEST = 2.0**50


def _whole(values: Floats, high: Floats) -> tuple[Floats, float]:
    """Whole coefficients and their unit: exact for decimals, and otherwise rounded down at the 15th digit."""
    size = float(np.abs(values) @ np.maximum(high, 1))
    step = decimal_step(values)
    if step and size / step < _LARGEST:
        return np.rint(values / step), step
    return np.floor(values / (size / _LARGEST)), size / _LARGEST


def solve(job: Job, listen: Listener, advise: Adviser) -> Report:
    milp, model = job.milp, cp_model.CpModel()
    variables = [model.new_int_var(int(a), int(b), "") for a, b in zip(milp.low, milp.high, strict=True)]
    for columns, values, low, high in milp.rows():
        for sign, limit in ((1, high), (-1, -low)):
            if limit < np.inf:
                # Rounding down keeps every true solution; what else it admits is below the evaluator's slack.
                exact = np.array_equal(values, np.rint(values)) and np.abs(values).max(initial=0) < 1e9
                whole, unit = (sign * values, 1.0) if exact else _whole(sign * values, milp.high[columns])
                total = cp_model.LinearExpr.weighted_sum(
                    [variables[c] for c in columns], whole.astype(int).tolist()
                )
                model.add_linear_constraint(
                    total,
                    cp_model.INT_MIN,
                    int(
                        np.clip(
                            np.floor((limit + 4e-16 * abs(limit)) / unit + 1e-6), -2 * _LARGEST, 2 * _LARGEST
                        )
                    ),
                )
    cost, unit = _whole(milp.cost, milp.high)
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
    return Report(np.array(solver.response_proto.solution, dtype=float), solver.best_objective_bound * unit)
