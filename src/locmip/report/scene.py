"""What a map of a plan shows, worked out once for the image and the page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
import shapely
from shapely.geometry.base import BaseGeometry

from locmip.choosing.changes import counterparts
from locmip.problem.arrays import Floats, Ints
from locmip.problem.errors import InputError
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Plan, names_of, points_of
from locmip.problem.result import Result
from locmip.report.backdrop import round_length
from locmip.report.projection import Frame, frame_of
from locmip.report.territories import territories

COLOURS = ("#1f77b4", "#e8710a", "#2a9d5c", "#c9366f", "#7b52ab", "#0fa3b1", "#a67c00", "#8c564b")
UNSERVED = "#8a8f98"
SUPPLY = "#33373d"
CLOSED = "#b3261e"
ZONE = "#bcd9ee"
MOST_LABELS, MOST_SITES = 60, 300
"""Up to so many places of a kind have their names shown, and so many sites are drawn."""
_SURROUND = 0.3


@dataclass(frozen=True)
class Scene:
    customers: Floats
    sizes: Floats
    """Dot diameters in points; the area follows the demand."""
    home: Ints
    """Each customer's main facility, or -1."""
    facilities: Floats
    colours: list[str]
    """One for each facility, unlike those of its neighbours; the last is for the unserved."""
    links: Ints
    """Rows of customer, facility and role (0 primary, 1 backup)."""
    sites: Floats
    zones: list[Floats]
    outline: list[Floats]
    """Rings of the forbidden zones and of the allowed area."""
    frame: Frame
    roads: dict[int, list[Floats]]
    """Lines, by the facility whose territory they are in."""
    suppliers: Floats
    supplies: list[tuple[int, int, float]]
    """Each one's supplier, its facility, and the width of its line."""
    closed: Floats
    """The facilities that the plan closes, of those that are open at the start or in the plan that it is set beside."""
    moves: list[Floats]
    """For each facility that stood elsewhere in the plan that this one is set beside: that point, and its own."""
    facility_names: list[str]
    closed_names: list[str]
    supply_key: list[tuple[float, float]]
    """For the legend: some round amounts, each with the width of its line."""


def has_map(instance: InstanceData) -> bool:
    return instance.customers.points is not None and instance.sites.points is not None


def require_map(instance: InstanceData, place: str) -> None:
    if not has_map(instance):
        raise InputError(
            f"{place}: a map needs coordinates for customers and sites, and this instance lacks them"
        )


def scenes_of(instance: InstanceData, results: Sequence[Result]) -> list[Scene]:
    """Maps to be read side by side. They have one frame and one scale, and later ones keep the first one's colours."""
    first = _scene(instance, results[0], results, None)
    return [first, *(_scene(instance, result, results, first) for result in results[1:])]


def line_width(amount: float, most: float) -> float:
    return round(0.6 + 3.4 * amount / most, 1)


def links_of(instance: InstanceData, plan: Plan) -> tuple[Ints, Ints]:
    """The `links` and the `home` of a scene."""
    slot, index = {facility.id: k for k, facility in enumerate(plan.facilities)}, instance.customers.index
    rising = sorted(plan.assignments, key=lambda a: a.share)
    links = np.array(
        [(index[a.customer], slot[a.facility], a.role == "backup") for a in rising], dtype=int
    ).reshape(-1, 3)
    home = np.full(len(instance.customers), -1)
    home[links[links[:, 2] == 0, 0]] = links[links[:, 2] == 0, 1]
    return links, home


def _scene(instance: InstanceData, result: Result, shown: Sequence[Result], first: Scene | None) -> Scene:
    customers, sites, region = instance.customers.points, instance.sites.points, instance.region
    assert customers is not None and sites is not None and region is not None
    facilities = points_of(result.facilities)
    own = instance.suppliers
    suppliers = own.points if own and own.points is not None else np.empty((0, 2))
    frame = frame_of(instance, [facility for one in shown for facility in one.facilities])
    box, placed = frame.box, frame.placed

    def rings(area: BaseGeometry) -> list[Floats]:
        parts = shapely.get_parts(shapely.orient_polygons(area))
        near = parts[shapely.intersects(parts, shapely.box(*box))]
        return [shapely.get_coordinates(ring) for ring in shapely.get_rings(near)]

    slot = {facility.id: k for k, facility in enumerate(result.facilities)}
    links, home = links_of(instance, result.plan)
    demand, crowding = instance.customers.demand, np.clip(18 / len(customers) ** 0.4, 0.9, 4)
    largest = np.clip(3.5 * crowding * (demand.max() / (demand.mean() or 1.0) / 2) ** 0.25, 0, 18)
    sizes = (
        np.maximum(crowding, largest * np.sqrt(demand / (demand.max() or 1.0)))
        if np.ptp(demand)
        else np.full(len(demand), 1.6 * crowding)
    )
    outline = (
        rings(region.allowed) if region.stated or (instance.anywhere and not instance.geographic) else []
    )
    closed = {name: sites[instance.sites.index[name]] for name in result.closed}
    given, moves = {}, []
    if first:
        before, old_names = shown[0].facilities, names_of(shown[0].facilities)
        pairs = counterparts(instance, shown[0].plan, result.plan)
        old_colours = {f.id: colour for f, colour in zip(before, first.colours, strict=False)}
        given = {slot[new]: old_colours[old] for new, old in pairs.items()}
        old_points = {f.id: f.point for f in before}
        moves = [placed(np.array([old_points[old], facilities[slot[new]]])) for new, old in pairs.items()]
        moves = [ends for ends in moves if np.ptp(ends, axis=0).max() > frame.margin / 4]
        gone = [f for f in before if f.id not in pairs.values() and f.site not in closed]
        closed |= {old_names[f.id]: np.array(f.point) for f in gone}
    colours = [*colours_for(placed(facilities), given, first.colours[:-1] if first else []), UNSERVED]
    most = max((supply.amount for one in shown for supply in one.supplies), default=1.0)
    supplies = [
        (own.index[supply.supplier], slot[supply.facility], line_width(supply.amount, most))
        for supply in result.supplies
        if own and len(suppliers)
    ]
    return Scene(
        placed(customers),
        sizes,
        home,
        placed(facilities),
        colours,
        links[:0] if instance.roads else links,
        placed(sites),
        rings(region.stated_zones),
        outline,
        frame,
        territories(instance, result, home, _widened(box)) if instance.roads else {},
        placed(suppliers),
        supplies,
        placed(np.reshape(list(closed.values()), (-1, 2))),
        moves,
        list(names_of(result.facilities).values()),
        list(closed),
        [(amount, line_width(amount, most)) for amount in map(round_length, (most / 5, most)) if supplies],
    )


def _widened(box: Floats) -> Floats:
    """With as much round it as a wide window shows."""
    return box + np.repeat([-_SURROUND, _SURROUND], 2) * (box[2:] - box[:2]).max()


def colours_for(points: Floats, given: Mapping[int, str], used: Sequence[str]) -> list[str]:
    """Each point gets the colour that is farthest away so far, unless it has one. `used` colours come last in a tie."""
    chosen = dict(given)
    palette = sorted(COLOURS, key=lambda colour: colour in used)
    ranks = np.arange(1, min(len(points), 12) + 1)
    for k, neighbours in enumerate(
        scipy.spatial.cKDTree(points).query(points, ranks)[1] if len(points) else ()
    ):
        near = [chosen[other] for other in neighbours if other in chosen]
        chosen.setdefault(k, max(palette, key=lambda colour: near.index(colour) if colour in near else 99))
    return [chosen[k] for k in range(len(points))]
