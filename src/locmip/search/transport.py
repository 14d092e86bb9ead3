"""The best split of demand among given facilities: a transportation problem."""

from dataclasses import replace

import numpy as np

from locmip.search.layout import Flows, Layout
from locmip.search.problem import Problem

_PAIRS = 150_000


def with_best_flows(problem: Problem, layout: Layout) -> Layout:
    """The layout with its cheapest flows; its cost is infinite if there are none."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    modes, count, customers = problem.modes, len(layout.spots), len(problem)
    lengths = problem.distances(layout.spots)
    usable = np.isfinite(lengths) & (lengths <= modes.reach[layout.mode])
    if (nearest := max(3, _PAIRS // customers)) < count:
        horizon = np.partition(np.where(usable, lengths, np.inf), nearest, axis=1)[:, [nearest]]
        usable &= (lengths <= horizon) | (np.arange(count) == layout.serving[0][:, None])
    # The last column is "unserved".
    costs = np.column_stack([problem.weight[:, None] * np.where(usable, lengths, 0), problem.unserved])
    customer, facility = np.nonzero(np.column_stack([usable, np.isfinite(problem.unserved)]))
    limits = np.append(np.minimum(layout.spots.capacity, modes.high[layout.mode]), problem.unserved_limit)
    if not len(customer):
        return replace(layout, cost=np.inf)
    costs, columns, scale = costs[customer, facility], np.arange(len(customer)), problem.demand.mean() or 1.0
    solution = linprog(
        costs / (costs.mean() or 1.0),
        A_ub=csr_array(
            (problem.demand[customer] / scale, (facility, columns)), shape=(count + 1, len(columns))
        ),
        b_ub=np.minimum(limits, 2 * problem.full_load) / scale,
        A_eq=csr_array((np.ones(len(columns)), (customer, columns)), shape=(customers, len(columns))),
        b_eq=np.ones(customers),
        options={"primal_feasibility_tolerance": 1e-10, "presolve": False},
    )
    if solution.status != 0:
        return replace(layout, cost=np.inf)
    share = np.where(solution.x > 1 - 1e-12, 1.0, solution.x)
    used = np.flatnonzero((share > 1e-12) & (facility < count))
    serving, rising = np.full((2, customers), -1), used[np.argsort(share[used])]
    serving[0, customer[rising]] = facility[rising]
    cost = costs @ np.maximum(share, 0) + (layout.spots.fixed + modes.fixed[layout.mode]).sum()
    return Layout(
        layout.spots, layout.mode, serving, float(cost), Flows(customer[used], facility[used], share[used])
    )
