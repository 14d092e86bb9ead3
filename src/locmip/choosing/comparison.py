"""Two plans side by side: their costs, their service and their facilities, as tables."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

from locmip.choosing.changes import FacilityChange
from locmip.problem import summary
from locmip.problem.result import ROUNDING, Result
from locmip.problem.summary import Table

_TODAY_AND_BEST = ("Today", "Best plan")


class Figure(NamedTuple):
    """A cost or a measure of service, in each of two plans."""

    figure: str
    before: float
    after: float
    unit: str = ""
    """A unit of distance, "%" for a share, or else empty."""
    is_distance: bool = False


def figures_of(first: Result, second: Result) -> list[Figure]:
    """Each cost and each measure of service that the two have in common; none unless both have a plan."""
    if not (first.costs and second.costs and first.service and second.service):
        return []
    costs = {name: (cost, getattr(second.costs, name)) for name, cost in asdict(first.costs).items()}
    old, new, unit = first.service, second.service, first.service.unit
    figures = [Figure("Facilities", len(first.facilities), len(second.facilities))]
    if first.goal == second.goal == "coverage":
        figures.append(Figure(summary.MEASURES["coverage"], first.objective or 0.0, second.objective or 0.0))
    figures += [Figure(f"{name.capitalize()} cost", *pair) for name, pair in costs.items() if any(pair)]
    figures.append(Figure("Total cost", first.costs.total, second.costs.total))
    if old.unit == new.unit:
        figures.append(Figure("Mean distance", old.mean_distance, new.mean_distance, unit, is_distance=True))
        figures.append(Figure("Largest distance", old.max_distance, new.max_distance, unit, is_distance=True))
    if (old.unit, old.within_distance) == (new.unit, new.within_distance):
        within = f"Demand within {summary.number(old.within_distance)} {unit}".rstrip()
        figures.append(Figure(within, old.within_share, new.within_share, "%"))
    if old.unserved_demand or new.unserved_demand:
        figures.append(Figure("Unserved demand", old.unserved_demand, new.unserved_demand))
    totals = {one.name: one.value for one in second.limits if one.group is None}
    shared = (one for one in first.limits if one.group is None and one.name in totals)
    return figures + [Figure(one.name, one.value, totals[one.name]) for one in shared]


def figure_table(figures: Sequence[Figure], names: tuple[str, str] = _TODAY_AND_BEST) -> Table:
    return Table("Before and after", ("Figure", *names, "Change"), list(map(_cells, figures)))


def change_table(
    changes: Sequence[FacilityChange], second: Result, unit: str, names: tuple[str, str] = _TODAY_AND_BEST
) -> Table:
    """What becomes of each facility. `unit` is that of straight distances."""
    near = {f.id: f.near for f in second.facilities if f.site is None}
    loads = ("Load today", "Load then") if names == _TODAY_AND_BEST else ("Load before", "Load after")
    columns = {
        "Change": [one.change.capitalize() for one in changes],
        names[0]: [one.before or "-" for one in changes],
        names[1]: [one.after or "-" for one in changes],
        "By": ["-" if one.distance is None else summary.length(one.distance, unit) for one in changes],
        "Near": [near.get(one.after or "") or "-" for one in changes],
        loads[0]: [summary.number(one.load_before) for one in changes],
        loads[1]: [summary.number(one.load_after) for one in changes],
    }
    return summary.table_of("Changes of facilities", columns)


def _cells(figure: Figure) -> list[str]:
    name, before, after, unit, is_distance = figure
    change = 0.0 if abs(after - before) <= ROUNDING * abs(before) else after - before
    if unit == "%":
        return [
            name,
            summary.share(before),
            summary.share(after),
            f"{summary.signed(round(100 * change, 1))} points",
        ]
    if is_distance:
        return [
            name,
            *(summary.length(value, unit) for value in (before, after)),
            "+" * (change > 0) + summary.length(change, unit),
        ]
    *both, last = summary.aligned([before, after, change])
    return [name, *both, "+" * (change > 0) + last]
