"""Where a plan's places are: near which town, in the water, or how far from a road."""

from dataclasses import replace

import numpy as np

from locmip.atlas import shapes, towns
from locmip.problem.errors import listing
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Facility
from locmip.problem.result import Snap

_ON_A_CUSTOMER = 1e-3
"""In degrees. A customer's own place counts as land."""


def with_towns(instance: InstanceData, facilities: tuple[Facility, ...]) -> tuple[Facility, ...]:
    unit = instance.straight_unit
    return tuple(
        f if f.lat is None or f.lon is None else replace(f, near=towns.near(f.lon, f.lat, unit))
        for f in facilities
    )


def water_notice(instance: InstanceData, facilities: tuple[Facility, ...]) -> str | None:
    region, customers = instance.region, instance.anchors
    free = [f for f in facilities if f.site is None and f.lat is not None]
    if not free or region is None or customers is None or instance.roads or not region.water.is_empty:
        return None
    points = np.array([f.point for f in free])
    wet = [
        free[k].id
        for k in np.flatnonzero(shapes.in_water(points))
        if np.abs(customers - points[k]).max(axis=1).min() > _ON_A_CUSTOMER
    ]
    stand = "stands" if len(wet) == 1 else "stand"
    return (
        f"{listing(wet)} {stand} in the sea or a lake; to keep facilities on land, give --land"
        if wet
        else None
    )


def snaps_of(instance: InstanceData, facilities: tuple[Facility, ...]) -> tuple[Snap, ...]:
    if instance.roads is None:
        return ()
    customers = zip(instance.customers.ids, instance.roads.places["customers"].away.tolist(), strict=True)
    return (
        *(Snap("facility", f.id, instance.start_of(f).away) for f in facilities),
        *(Snap("customer", *pair) for pair in customers),
    )
