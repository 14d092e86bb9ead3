"""What the page draws: the ground, which belongs to the instance, and a layer for a plan."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from locmip.app.question import Question
from locmip.problem.arrays import Ints
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Facility, names_of
from locmip.problem.result import Result
from locmip.problem.summary import length, number, share
from locmip.report import backdrop
from locmip.report.drawing import base_map
from locmip.report.projection import Projection, frame_of
from locmip.report.scene import UNSERVED, has_map, line_width, links_of, require_map, scenes_of

_DECIMALS = 3
_ZONE = "#f0b9b3"
"""A zone that the user draws should not look like a lake."""


@lru_cache(maxsize=3)
def projection_of(question: Question) -> Projection:
    """No plan has a say in it, so the map stands still while facilities move."""
    require_map(question.readable(), "map")
    return Projection(frame_of(question.readable()), decimals=_DECIMALS)


def ground_of(question: Question) -> dict[str, Any]:
    instance, projection = question.readable(), projection_of(question)
    (scene,) = scenes_of(instance, [Result("unknown")])
    suppliers = instance.suppliers.ids if instance.suppliers and len(scene.suppliers) else ()
    return {
        "size": projection.size,
        "frame": [*projection.corner, projection.scale],
        "base": base_map(instance, scene, projection, None) if instance.geographic else None,
        "credit": backdrop.credit_of(instance),
        "colours": {"zone": _ZONE, "unserved": UNSERVED},
        "zones": projection.path(scene.zones, "Z"),
        "outline": projection.path(scene.outline, "Z"),
        "roads": projection.path(scene.roads.get(-1, [])),
        "customers": {
            "ids": instance.customers.ids,
            "at": projection.pixels(scene.customers),
            "sizes": scene.sizes.round(1).tolist(),
            "demand": instance.customers.demand.tolist(),
        },
        "sites": {"ids": instance.sites.ids, "at": projection.pixels(scene.sites)},
        "suppliers": {"ids": suppliers, "at": projection.pixels(scene.suppliers)},
    }


def located(instance: InstanceData, facilities: Sequence[Facility]) -> list[Facility]:
    """The facilities, with the coordinates of their sites."""
    points = instance.sites.points
    axes = ("lon", "lat") if instance.geographic else ("x", "y")
    found = []
    for one in facilities:
        at = () if one.site is None or points is None else points[instance.sites.index[one.site]].tolist()
        found.append(Facility(**vars(one) | dict(zip(axes, at, strict=False))))
    return found


def pins_of(
    question: Question, facilities: Sequence[Facility], colours: Mapping[str, str]
) -> list[dict[str, Any]]:
    """The facilities, each with its place on the map if it has one there."""
    instance, names = question.readable(), names_of(facilities)
    pins = []
    for one in facilities:
        at = None
        if has_map(instance) and one.point and (one.lat is not None) == instance.geographic:
            projection = projection_of(question)
            at = projection.pixels(projection.frame.placed(np.array([one.point])))[0]
        name = names[one.id]
        pins.append(
            {"id": one.id, "name": name, "site": one.site, "at": at, "colour": colours.get(name, UNSERVED)}
        )
    return pins


def live_layer(
    question: Question, facilities: Sequence[Facility], home: Ints, colours: Mapping[str, str]
) -> dict[str, Any]:
    """The layer of a plan that the search has in hand."""
    return {"facilities": pins_of(question, facilities, colours), "home": home.tolist(), "supplies": []}


def layer_of(question: Question, result: Result, colours: Mapping[str, str]) -> dict[str, Any]:
    instance, service = question.readable(), result.service
    assert service is not None
    served = Counter(a.facility for a in result.assignments if a.role == "primary")
    pins = pins_of(question, result.facilities, colours)
    for pin, one, used in zip(pins, result.facilities, service.utilisation, strict=True):
        lines = [
            one.near if one.near != f"in {pin['name']}" else None,
            f"{served[one.id]:,} {'customer' if served[one.id] == 1 else 'customers'}, load {number(one.load)}"
            + ("" if used is None else f" ({share(used)} full)"),
            f"mean distance {length(one.mean_distance or 0.0, service.unit)}" if served[one.id] else None,
        ]
        pin |= {
            "type": one.type,
            "about": list(filter(None, lines)),
            "brief": "; ".join(filter(None, lines[:2])),
        }
    slot, most = (
        {one.id: k for k, one in enumerate(result.facilities)},
        max((s.amount for s in result.supplies), default=1.0),
    )
    suppliers = (
        instance.suppliers.index if instance.suppliers and instance.suppliers.points is not None else {}
    )
    return {
        "facilities": pins,
        "home": links_of(instance, result.plan)[1].tolist(),
        "supplies": [
            (suppliers[s.supplier], slot[s.facility], line_width(s.amount, most))
            for s in result.supplies
            if s.supplier in suppliers
        ],
    }
