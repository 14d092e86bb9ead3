"""The part of the world's map that lies under a plan."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import shapely

from locmip.atlas import shapes, towns
from locmip.atlas.store import CREDIT, Box
from locmip.problem.arrays import Floats
from locmip.problem.instance import InstanceData

SEA, LAND, COAST, BORDER, TOWN = "#dcebf5", "#f7f5ee", "#a9c2d3", "#a39b92", "#585d66"
COLOURS = {"SEA": SEA, "LAND": LAND, "COAST": COAST, "BORDER": BORDER, "TOWN": TOWN}
_DETAIL = 1 / 5000
"""Of the width: what is smaller is left out."""
_MOST_TOWNS = 2000
_SAME_PLACE = 0.002
"""In degrees. A named place this near to a town's centre stands for the town, whatever the spelling."""
_CLOSE_VIEW = 0.25
"""In degrees of latitude."""


@dataclass(frozen=True)
class Backdrop:
    land: list[Floats]
    """Rings, of the coasts and of the lakes."""
    borders: list[Floats]
    states: list[Floats]
    towns: list[towns.Town]
    """The largest first."""


def backdrop_of(box: Box, has_roads: bool) -> Backdrop:
    """The coasts are off by a kilometre or more, so a close view of roads goes without them."""
    tolerance = _DETAIL * (box[2] - box[0])

    def paths(name: str) -> list[Floats]:
        parts = shapely.get_parts(
            shapely.simplify(shapes.within(name, box), tolerance, preserve_topology=False)
        )
        parts = shapely.get_rings(shapely.orient_polygons(parts)) if name == "land" else parts
        return [points for part in parts if len(points := shapely.get_coordinates(part)) > 1]

    named = towns.largest_in(box, _MOST_TOWNS)
    if has_roads and box[3] - box[1] < _CLOSE_VIEW:
        return Backdrop([shapely.get_coordinates(shapely.box(*box))], [], [], named)
    return Backdrop(paths("land"), paths("borders"), paths("states"), named)


def unnamed(places: list[towns.Town], labels: Iterable[tuple[str, Floats]]) -> list[towns.Town]:
    """The towns that none of these labels names already, by the same word or by standing on the town itself."""
    named = [(text.casefold(), point) for text, point in labels if not re.fullmatch(r"\D{0,2}\d+", text)]
    words = {text for text, _ in named}
    points = np.reshape([point for _, point in named], (-1, 2))
    return [
        town
        for town in places
        if town.name.casefold() not in words
        and not np.any(np.abs(points - (town.lon, town.lat)).max(axis=1) < _SAME_PLACE)
    ]


def credit_of(instance: InstanceData) -> str:
    """The sources of what a map shows. A plane has no backdrop, but its roads may have a source."""
    return f"{instance.roads.credit if instance.roads else ''} {CREDIT * instance.geographic}".strip()


def round_length(most: float) -> float:
    """For a scale bar: the longest of 1, 2 and 5 times a power of ten that fits."""
    power = 10.0 ** np.floor(np.log10(most))
    return float(max(step * power for step in (1, 2, 5) if step * power <= most))
