import numpy as np
import pytest
from scipy.optimize import linprog

import locmip
from locmip.core.plans import plan_of
from locmip.core.posing import problem_of
from locmip.core.solution import Solution
from locmip.search.loaded.flows import with_best_flows
from locmip.search.loaded.network import _SOLVED, _balance, new_network
from locmip.search.loaded.transport import Transportation


@pytest.mark.parametrize("seed", range(20))
def test_flows_are_those_of_the_linear_program(seed):
    rng = np.random.default_rng(seed)
    matrix = np.where(rng.random((40, 7)) < 0.3, np.inf, rng.integers(0, 30, (40, 7)))
    demand, capacity = rng.integers(0, 20, 40), rng.integers(20, 90, 7)
    penalty = 25 if seed % 2 else None
    instance = locmip.Instance(
        {"demand": demand},
        sites={"capacity": capacity},
        matrix=matrix,
        split=True,
        per="trip",
        unserved_cost=penalty,
    )
    costs = np.column_stack([matrix, demand * penalty if penalty else np.full(40, np.inf)])
    best = linprog(
        np.where(np.isfinite(costs), costs, 0).ravel(),
        A_ub=np.kron(demand, np.eye(8))[:7],
        b_ub=capacity,
        A_eq=np.kron(np.eye(40), np.ones(8)),
        b_eq=np.ones(40),
        bounds=[(0, float(usable)) for usable in np.isfinite(costs).ravel()],
    )
    problem = problem_of(instance)
    solution = with_best_flows(problem, Solution(problem.sites, np.zeros(7, int), np.full((2, 40), -1), 0.0))
    assert solution.cost == pytest.approx(best.fun if best.success else np.inf)
    if best.success:
        evaluation = locmip.evaluate(instance, plan_of(problem, solution))
        assert (evaluation.violations, evaluation.objective) == ((), pytest.approx(best.fun))


@pytest.mark.parametrize("seed", range(12))
def test_least_loads_and_warm_potentials_give_the_flows_of_the_linear_program(seed):
    rng = np.random.default_rng(seed)
    matrix, demand, mode = rng.uniform(0, 30, (30, 4)), rng.integers(1, 9, 30), np.array([0, 0, 1, 1])
    tiers = [{"up_to": 45, "rate": 3}, {"rate": 1}]
    instance = locmip.Instance({"demand": demand}, sites={"id": range(4)}, matrix=matrix, handling=tiers)
    problem, loads = problem_of(instance), np.kron(demand, np.eye(4))
    best = linprog(
        (demand[:, None] * (matrix + np.where(mode, 1, 3))).ravel(),
        A_ub=loads * np.where(mode, -1, 1)[:, None],
        b_ub=np.where(mode, -46, 45),
        A_eq=np.kron(np.eye(30), np.ones(4)),
        b_eq=np.ones(30),
    )
    solution = Solution(problem.sites, mode, np.full((2, 30), -1), 0.0)
    for potentials in (None, np.append(rng.uniform(0, 9, 4) * np.where(mode, -1, 1), 0)):
        assert Transportation(problem, solution, potentials).solution().cost == pytest.approx(best.fun)


@pytest.mark.parametrize(("capacity", "fits"), [(4.99, False), (5, True)])
def test_too_little_room_is_seen_without_any_path(four, monkeypatch, capacity, fits):
    problem = problem_of(four(capacity=capacity, split=True))
    monkeypatch.setattr("locmip.search.loaded.transport.balanced", lambda *_: True)
    assert Transportation(problem, Solution(problem.sites[:2], np.zeros(2, int), None, 0.0)).feasible == fits


def test_a_crumb_of_a_customer_on_the_way_does_not_slow_its_flow():
    # All three places tie for the customer, and rounding makes the way through the full middle one the shortest.
    cost = np.array([[0.1], [0.2], [1.1]])
    network = new_network(
        cost, np.array([9.0]), np.zeros(3), np.array([7, 1e-10, 9]), np.array([1.0, 0.9, 0])
    )
    network.amount[:, 0] = 9 - 1e-10, 1e-10, 0
    network.arc_cost[:] = cost.T - cost + [[0, 0, 1e-9], [0, 0, 0], [0, 0, 0]]
    network.arc_customer[0] = 0
    assert _balance(network, 5) == _SOLVED
    assert network.amount[:, 0] == pytest.approx([7, 0, 2], abs=1e-9)
