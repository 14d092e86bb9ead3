"""Conversions between the engine's `Solution` and the public `Plan`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from locmip.core.posing import dominating_types
from locmip.core.problem_data import LOAD_SLACK, Candidates, ProblemData
from locmip.core.solution import Flows, Solution, flows_of, unassigned
from locmip.problem.arrays import Ints
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Assignment, Facility, Plan, Supply, free_facility


def plan_of(problem: ProblemData, solution: Solution, ids: Sequence[str] | None = None) -> Plan:
    """The public plan for a solution, whose facilities have these `ids`.

    Without `ids`, facilities are numbered in the order of their sites, and then from west to east.
    """
    opened = solution.facilities
    ranked = np.lexsort((*opened.points.T[::-1], np.where(opened.site < 0, np.inf, opened.site)))
    names = ids or [f"F{rank + 1}" for rank in np.argsort(ranked)]
    facilities = tuple(_facility(problem, solution, slot, names[slot]) for slot in ranked.tolist())
    assignments = _assignments(problem, solution, names)
    return Plan(facilities, assignments, _supplies(problem.instance, solution, names))


def _facility(problem: ProblemData, solution: Solution, slot: int, name: str) -> Facility:
    instance = problem.instance
    types = instance.facilities.types
    kind = types[problem.modes.kind[solution.mode[slot]]].name if types else None
    site = solution.facilities.site[slot]
    if 0 <= site < len(instance.sites):
        return Facility(name, site=instance.sites.ids[site], type=kind)
    return free_facility(name, solution.facilities.points[slot], instance.geographic, kind)


def _assignments(problem: ProblemData, solution: Solution, names: Sequence[str]) -> tuple[Assignment, ...]:
    """The assignments in the instance's order. A customer that the problem omits goes to the nearest facility."""
    customer_ids = problem.instance.customers.ids
    flows = flows_of(solution)
    backed = np.flatnonzero(solution.serving[1] >= 0)
    omitted = np.setdiff1d(np.arange(len(problem.instance.customers)), problem.order)
    nearest = omitted
    if len(omitted):
        rest = replace(problem, order=omitted, demand=0.0 * omitted, weight=0.0 * omitted)
        nearest = rest.two_nearest(solution.facilities)[0]
    customers = np.concatenate([problem.order[flows.customer], omitted, problem.order[backed]])
    slots = np.concatenate([flows.facility, nearest, solution.serving[1, backed]]).tolist()
    shares = flows.share.tolist() + [1.0] * len(omitted)
    order = np.argsort(customers, kind="stable")
    return tuple(
        Assignment(customer_ids[j], names[slots[k]], "primary", shares[k])
        if k < len(shares)
        else Assignment(customer_ids[j], names[slots[k]], "backup")
        for k, j in zip(order.tolist(), customers[order].tolist(), strict=True)
    )


def _supplies(instance: InstanceData, solution: Solution, names: Sequence[str]) -> tuple[Supply, ...]:
    """The plan's supplies, or none if the evaluator is to choose them.

    Under objectives other than `cost`, a solution's supplies are merely valid, so the evaluator may do better.
    """
    suppliers = instance.suppliers
    supply = solution.supply
    if supply is None or suppliers is None or (instance.objective != "cost" and suppliers.matrix is None):
        return ()
    shipped = np.argwhere(supply).tolist()
    return tuple(Supply(suppliers.ids[s], names[slot], float(supply[s, slot])) for s, slot in shipped)


def candidates_of(problem: ProblemData, plan: Plan) -> Candidates:
    """Where the facilities of a plan stand. Each must be at a known site, or have a point."""
    instance = problem.instance
    roads = instance.roads
    opened = problem.candidates_at(np.empty((0, 2)))
    for facility in plan.facilities:
        if facility.site is not None:
            opened += problem.sites[[instance.sites.index[facility.site]]]
        elif roads and (node := roads.node_at(facility.point or ())) in roads.junctions:
            opened += problem.sites[len(instance.sites) + np.flatnonzero(roads.junctions == node)]
        else:
            opened += problem.candidates_at(np.array([facility.point], dtype=float))
    return opened


def solution_of(problem: ProblemData, plan: Plan, cost: float) -> Solution:
    """The solution for a plan that has passed the evaluator."""
    instance = problem.instance
    slots = {facility.id: slot for slot, facility in enumerate(plan.facilities)}
    position = {instance.customers.ids[j]: k for k, j in enumerate(problem.order.tolist())}
    serving = unassigned(problem)
    flows = []
    # A customer's largest share comes last, and so names its main facility.
    for a in sorted((a for a in plan.assignments if a.customer in position), key=lambda a: a.share):
        serving[int(a.role == "backup"), position[a.customer]] = slots[a.facility]
        flows.append((position[a.customer], slots[a.facility], a.share))
    split = Flows(*map(np.array, zip(*flows, strict=True))) if problem.split and flows else None
    supply = None
    if problem.coupled and instance.suppliers:
        supply = np.zeros((len(instance.suppliers), len(slots)))
        for supplier, facility, amount, _ in plan.supplies:
            supply[instance.suppliers.index[supplier], slots[facility]] = amount
    return Solution(candidates_of(problem, plan), _modes_of(problem, plan), serving, cost, split, supply)


def _modes_of(problem: ProblemData, plan: Plan) -> Ints:
    """For each facility, the first mode of its type that holds its load. An omitted type gives way to its better."""
    instance = problem.instance
    modes = problem.modes
    numbers = [own if own in modes.kind else other for own, other in enumerate(dominating_types(instance))]
    kinds = dict(zip((kind.name for kind in instance.facilities.types), numbers, strict=False))
    most = modes.high * (1 + (1e-9 if problem.split else 1.1 * LOAD_SLACK))
    fitting = ((modes.kind == kinds.get(f.type or "", 0)) & (f.load <= most) for f in plan.facilities)
    return np.array([np.flatnonzero(fits)[0] for fits in fitting], np.int64)
