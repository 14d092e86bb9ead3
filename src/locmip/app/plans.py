"""Plans that were made or changed by hand: their allocation, their price and their distance from the bound."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from locmip.app.project import Project
from locmip.app.question import Question
from locmip.app.state import SavedPlan, State, Step
from locmip.core.run import contradicts
from locmip.problem.errors import InputError
from locmip.problem.evaluator import Evaluation, evaluate
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Facility, Plan, free_facility, names_of, points_of
from locmip.problem.result import Result
from locmip.report.projection import Projection
from locmip.report.scene import COLOURS, colours_for, has_map
from locmip.solving.allocation import with_best_allocation
from locmip.solving.verdict import plan_fields, proof_fields, warnings_about

ALLOCATION_SECONDS, PREVIEW_SECONDS = 1.2, 0.1
"""The time for an allocation that has to be searched, once a facility is dropped and while it is dragged.

More finds a better one, and keeps the user waiting.
"""
LISTED_VIOLATIONS = 20


class Priced(NamedTuple):
    result: Result
    violations: Sequence[str] = ()


def priced(
    instance: InstanceData, plan: Plan, reallocates: bool = True, seconds: float = ALLOCATION_SECONDS
) -> Priced:
    """The plan with its own allocation, or with a new one if it has none or `reallocates` finds a better one."""
    evaluations = [evaluate(instance, plan)] if plan.assignments else []
    if reallocates or not evaluations:
        allocated = with_best_allocation(instance, Plan(plan.facilities), seconds)
        evaluations.insert(0, evaluate(instance, allocated))
    best: Evaluation = min(evaluations, key=lambda one: one.objective if one.feasible else np.inf)
    # The evaluator calls facilities by their ids, and the user knows them by their sites.
    violations = (
        ()
        if best.feasible
        else evaluate(instance, _renamed(best.plan, names_of(best.plan.facilities))).violations
    )
    broken = (f"warning: the plan breaks a rule: {one}" for one in violations[1:LISTED_VIOLATIONS])
    result = Result(
        "feasible" if best.feasible else "infeasible",
        reason=next(iter(violations or best.violations), None),
        method="by hand",
        instance=instance.name,
        goal=instance.objective,
        notices=(*instance.notices, *warnings_about(instance, best.plan), *broken),
        **plan_fields(instance, best, None),
    )
    return Priced(result, violations or best.violations)


def _renamed(plan: Plan, ids: Mapping[str, str]) -> Plan:
    facilities = tuple(replace(one, id=ids.get(one.id, one.id)) for one in plan.facilities)
    return Plan(
        facilities, tuple(a._replace(facility=ids.get(a.facility, a.facility)) for a in plan.assignments)
    )


def fitted(instance: InstanceData, plan: Plan) -> Plan:
    """What is left of a plan of another setup. A facility that has been kept or let go changes its kind."""
    sites, types = instance.sites, [kind.name for kind in instance.facilities.types]
    standing = (
        {} if sites.points is None else dict(zip(map(tuple, sites.points.tolist()), sites.ids, strict=True))
    )
    names, facilities, ids = names_of(plan.facilities), [], dict[str, str]()
    for old in plan.facilities:
        site = old.site if old.site in sites.index else standing.get(old.point or ())
        kind = old.type if old.type in types else None
        is_usable = old.point is not None and (old.lat is not None) == instance.geographic
        if site is not None:
            facilities.append(Facility(old.id, site=site, type=kind))
        elif instance.free_siting and is_usable:
            ids[old.id] = old.id if names[old.id] in {*names, *ids.values()} else names[old.id]
            facilities.append(Facility(old.id, old.lat, old.lon, old.x, old.y, type=kind))
    return _renamed(
        Plan(tuple(facilities), plan.assignments if len(facilities) == len(plan.facilities) else ()), ids
    )


def standing_at(
    question: Question, projection: Projection, pixel: Sequence[float], held: set[str | None]
) -> Facility:
    """A nameless facility at a point of the map, or at the nearest site or junction that is not `held`."""
    instance = question.readable()
    if instance.anywhere:
        point = projection.points(np.array([pixel], dtype=float))[0]
    else:
        roads = instance.roads if instance.free_siting else None
        places = roads.nodes[roads.junctions] if roads else instance.sites.points
        assert places is not None
        away = np.hypot(*(np.array(projection.pixels(projection.frame.placed(places))) - pixel).T)
        if roads is None:
            away[[instance.sites.index[site] for site in held if site in instance.sites.index]] = np.inf
            if away.min() == np.inf:
                raise InputError("every site is open or barred already")
            return Facility("", site=instance.sites.ids[away.argmin()])
        point = places[away.argmin()]
    return free_facility("", point, instance.geographic)


def unused_id(instance: InstanceData, facilities: Sequence[Facility]) -> str:
    taken = {*(facility.id for facility in facilities), *instance.sites.ids}
    return next(name for number in count(1) if (name := f"F{number}") not in taken)


def colours_of(
    instance: InstanceData, facilities: Sequence[Facility], earlier: SavedPlan | None
) -> dict[str, str]:
    """By name. A facility keeps the colour that it has, so that a change shows only where there is one."""
    names, old = list(names_of(facilities).values()), earlier.colours if earlier else {}
    if not has_map(instance):
        return {name: old.get(name, COLOURS[k % len(COLOURS)]) for k, name in enumerate(names)}
    given = {k: old[name] for k, name in enumerate(names) if name in old}
    return dict(zip(names, colours_for(points_of(facilities), given, list(given.values())), strict=True))


def saved(project: Project, question: Question, plan: Priced, earlier: SavedPlan | None) -> SavedPlan:
    return SavedPlan(
        file=project.write_plan(plan.result),
        setup=question.setup.digest,
        colours=colours_of(question.readable(), plan.result.facilities, earlier),
        violations=tuple(plan.violations[:LISTED_VIOLATIONS]),
        breaches=len(plan.violations),
    )


def plan_of_step(project: Project, state: State, step: Step) -> Result | None:
    """The step's plan with its proof, if it has been priced under the step's own rules."""
    if step.plan is None or step.plan.setup != step.setup.digest:
        return None
    return with_proof(project.read_plan(step.plan.file), state, step)


def with_proof(result: Result, state: State, step: Step) -> Result:
    """The result with the best bound that is known for the step's rules. A plan that breaks one has no gap."""
    found = state.found(step.setup)
    if result.status == "infeasible" or result.objective is None:
        return result
    bound = None if found.bound is None or contradicts(found.bound, result.objective) else found.bound
    proof = proof_fields(result.objective, bound, state.effort.gap)
    return replace(result, **proof, caveat=None if bound is None else found.caveat)
