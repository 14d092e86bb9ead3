"""The map of a page, as SVG paths and the data that its script needs.

Marks that look alike share one path, and hover is by search, so the page stays light at any size. A dot is a tiny
line with round ends.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from locmip.problem.errors import InputError
from locmip.problem.instance import InstanceData
from locmip.problem.plan import names_of
from locmip.problem.result import Result
from locmip.problem.summary import length, number, share
from locmip.report import backdrop
from locmip.report.projection import Projection
from locmip.report.records import customer_records, facility_records, supplier_records
from locmip.report.scene import CLOSED, MOST_LABELS, MOST_SITES, SUPPLY, ZONE, Scene, scenes_of

_LINES = 30_000
_SURROUND = 0.6
"""The base map reaches this share of the plan's size beyond each of its sides."""


def require_tiles(url: str, instance: InstanceData) -> None:
    if not (re.match(r"https?://", url) and all(f"{{{axis}}}" in url for axis in "zxy")):
        raise InputError(f"tiles: {url!r:.80} should be a web address with {{z}}, {{x}} and {{y}} in it")
    if not instance.geographic:
        raise InputError("tiles: a map of x and y has no place on the Earth; it needs lat and lon")


def drawings_of(
    instance: InstanceData, plans: Sequence[tuple[str, Result]], tiles: str | None
) -> list[dict[str, Any]]:
    """A map for each plan, under its heading."""
    scenes = scenes_of(instance, [result for _, result in plans])
    return [
        _drawing(instance, result, scene, tiles) | {"heading": heading}
        for (heading, result), scene in zip(plans, scenes, strict=True)
    ]


def _drawing(instance: InstanceData, result: Result, scene: Scene, tiles: str | None) -> dict[str, Any]:
    projection = Projection(scene.frame, has_tiles=bool(tiles))
    customers, facilities = projection.pixels(scene.customers), projection.pixels(scene.facilities)
    lines, dots = defaultdict(list), defaultdict(list)
    for customer, facility, role in scene.links[:: 1 + len(scene.links) // _LINES].tolist():
        lines[facility, scene.colours[facility], role].append(
            "M{} {} {} {}".format(*customers[customer], *facilities[facility])
        )
    sizes = (np.rint(2.8 * scene.sizes) / 2).tolist()
    for (x, y), home, size in zip(customers, scene.home.tolist(), sizes, strict=True):
        dots[home, scene.colours[home], size].append(f"M{x} {y}h.01")

    labels = [name * (len(facilities) <= MOST_LABELS) for name in scene.facility_names]
    width, height = projection.size
    sites = projection.pixels(scene.sites) if len(scene.sites) <= MOST_SITES else []
    suppliers = projection.pixels(scene.suppliers)
    return {
        "width": width,
        "height": height,
        "base": base_map(instance, scene, projection, tiles) if instance.geographic else None,
        "credit": backdrop.credit_of(instance)
        + (
            f" Tiles: {re.split('[/?]', tiles)[2].rpartition('@')[2]}."
            if tiles and instance.geographic
            else ""
        ),
        "zones": projection.path(scene.zones, "Z"),
        "zone_colour": ZONE,
        "outline": projection.path(scene.outline, "Z"),
        "roads": [(k, scene.colours[k], projection.path(drawn)) for k, drawn in scene.roads.items()],
        "line_opacity": round(float(np.clip(4 / len(customers) ** 0.4, 0.08, 0.5)), 2),
        "lines": [(*key, "".join(parts)) for key, parts in lines.items()],
        "dots": [(*key, "".join(parts)) for key, parts in dots.items()],
        "sites": "".join(f"M{x} {y}h.01" for x, y in sites),
        "supply_colour": SUPPLY,
        "supply_key": [(number(amount), width) for amount, width in scene.supply_key],
        "supplies": [
            (k, width, "M{} {} {} {}".format(*suppliers[s], *facilities[k])) for s, k, width in scene.supplies
        ],
        "suppliers": [
            (*at, name)
            for at, name in zip(suppliers, instance.suppliers.ids if instance.suppliers else (), strict=False)
        ],
        "moves": projection.path(scene.moves),
        "closed_colour": CLOSED,
        "closed": [
            (*at, name * (len(scene.closed) <= MOST_LABELS))
            for at, name in zip(projection.pixels(scene.closed), scene.closed_names, strict=True)
        ],
        "pin": 9 if len(facilities) <= MOST_LABELS else 5,
        "facilities": [
            (*at, colour, label) for at, colour, label in zip(facilities, scene.colours, labels, strict=False)
        ],
        "places": [
            (*at, text)
            for at, text in zip(facilities + customers + suppliers, _about(instance, result), strict=False)
        ],
    }


def base_map(
    instance: InstanceData, scene: Scene, projection: Projection, tiles: str | None
) -> dict[str, Any]:
    west, south, east, north = scene.frame.box.tolist()
    size = max(east - west, (north - south) * scene.frame.stretch)
    across, up = (
        min(_SURROUND * size + (size - (east - west)) / 2, max(0, 180 - (east - west) / 2)),
        _SURROUND * size / scene.frame.stretch,
    )
    box = (west - across, max(south - up, -90), east + across, min(north + up, 90))
    world = backdrop.backdrop_of(box, bool(scene.roads))
    kinds = [(scene.facility_names, scene.facilities), (scene.closed_names, scene.closed)]
    kinds += [(list(instance.suppliers.ids), scene.suppliers)] if instance.suppliers else []
    labels = (
        pair
        for names, points in kinds
        if len(names) <= MOST_LABELS
        for pair in zip(names, points, strict=False)
    )
    towns = backdrop.unnamed(world.towns, labels)
    at = projection.pixels(np.reshape([(town.lon, town.lat) for town in towns], (-1, 2)))
    return {
        "land": projection.path(world.land, "Z"),
        "borders": projection.path(world.borders),
        "states": projection.path(world.states),
        "colours": backdrop.COLOURS,
        "script": {
            "towns": [(*point, town.name) for point, town in zip(at, towns, strict=True)],
            "scale": projection.scale,
            "corner": projection.corner,
            "stretch": None if projection.mercator else scene.frame.stretch,
            "unit": instance.straight_unit,
            "degree": np.radians(instance.radius),
            "tiles": tiles,
        },
    }


def _about(instance: InstanceData, result: Result) -> list[str]:
    """What the page says of each facility, each customer and each supplier."""
    texts, unit, names = [], instance.unit, names_of(result.facilities)
    for r in facility_records(instance, result):
        used = "" if r["utilisation"] is None else f", {share(r['utilisation'])} of its capacity"
        lines = [
            names[r["id"]] + (f" ({r['type']})" if r["type"] else ""),
            r.get("near"),
            f"{r['customers']:,} customers, load {number(r['load'])}{used}",
            r["customers"]
            and f"mean distance {length(r['mean_distance'], unit)}, largest {length(r['max_distance'], unit)}",
            r.get("total_cost") and f"own costs {number(r['total_cost'])}",
        ]
        texts.append("\n".join(filter(None, lines)))
    for r in customer_records(instance, result):
        service = (
            f"{length(r['distance'], unit)} from {names[r['facility']]}" if r["facility"] else "unserved"
        )
        texts.append(
            "\n".join(filter(None, (r["id"], r.get("matched"), f"demand {number(r['demand'])}", service)))
        )
    return texts + [f"{r['id']}\nships {number(r['shipped'])}" for r in supplier_records(instance, result)]
