"""Service figures of an evaluated plan: distances, coverage and utilisation."""

import math
from dataclasses import dataclass

import numpy as np

from locmip.problem.evaluator import Evaluation
from locmip.problem.instance import InstanceData


@dataclass(frozen=True)
class Service:
    mean_distance: float
    """Weighted by the demand served."""
    max_distance: float
    within_distance: float
    within_share: float
    """The share of all demand that is served from no farther than `within_distance`."""
    served_demand: float
    unserved_demand: float
    utilisation: tuple[float | None, ...]
    """Load over capacity for each facility; None where there is no capacity."""
    unit: str
    """Of the distances: "km", "mi", "m" or "min", or empty where they are in the user's own unit."""


def service_of(instance: InstanceData, evaluation: Evaluation, within: float | None = None) -> Service:
    """Without `within`, a service level or a `max_distance`, the distance is a round number near the mean."""
    trips = [a for a in evaluation.plan.assignments if a.role == "primary"]
    customers = instance.customers
    lengths = np.array([a.distance for a in trips])
    amounts = customers.demand[[customers.index[a.customer] for a in trips]] * [a.share for a in trips]
    served, total = float(amounts.sum()), float(customers.demand.sum())
    mean = float(amounts @ lengths / served) if served else 0.0
    if within is None:
        within = next((level.within for level in instance.transport.service), instance.transport.max_distance)
    if within is None:
        within = float(f"{mean:.1g}")
    near = float(amounts[lengths <= within * (1 + 1e-9)].sum())
    utilisation = tuple(
        facility.load / capacity if 0 < capacity < math.inf else None
        for facility, capacity in zip(evaluation.plan.facilities, evaluation.capacities, strict=True)
    )
    share = min(1.0, near / total) if total else 1.0
    longest = float(lengths.max(initial=0.0))
    return Service(
        mean, longest, within, share, served, evaluation.unserved_demand, utilisation, instance.unit
    )
