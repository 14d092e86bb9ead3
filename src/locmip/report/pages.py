"""Self-contained HTML pages."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader

from locmip.problem.arrays import Floats
from locmip.problem.instance import InstanceData
from locmip.problem.result import Result
from locmip.problem.summary import Table, number, share
from locmip.report.charts import convergence
from locmip.report.figures import inline_svg
from locmip.report.records import customer_records, facility_records
from locmip.report.scene import ZONE, has_map, scene_of
from locmip.version import __version__

_LISTED = 2000
_LINES = 30_000


class Section(NamedTuple):
    title: str
    tables: Sequence[Table]
    charts: Sequence[str]
    folded: Sequence[Table] = ()


def page(
    title: str, verdict: str, sections: Sequence[Section], notices: Iterable[str], map: Any = None
) -> str:
    template = Environment(loader=PackageLoader("locmip.report"), autoescape=True).get_template("page.html")
    return template.render(
        title=title, verdict=verdict, sections=sections, notices=notices, map=map, version=__version__
    )


def assignment_table(result: Result, most: int | None = None) -> Table:
    rows: list[tuple[str, ...]] = [
        (a.customer, a.facility, a.role, share(a.share), number(a.distance))
        for a in result.assignments[:most]
    ]
    rows += [(name, "-", "unserved", "-", "-") for name in result.unserved[:most]]
    total = len(result.assignments) + len(result.unserved)
    title = (
        "Assignments"
        if len(rows) == total
        else f"Assignments ({len(rows):,} of {total:,}; xlsx and csv hold all)"
    )
    return Table(title, ("Customer", "Facility", "Role", "Share", "Distance"), rows)


def result_page(instance: InstanceData, result: Result) -> str:
    planned = result.objective is not None
    charts, folded = (
        ([inline_svg(convergence(result))], [assignment_table(result, _LISTED)]) if planned else ([], [])
    )
    # The page is for sending on, so it leaves out the notes that only name local files.
    notices = [
        notice for notice in result.notices if notice not in instance.notices or notice.startswith("warning")
    ]
    drawing = _drawing(instance, result) if has_map(instance) else None
    return page(
        instance.name or "Plan",
        result.verdict(),
        [Section("", result.tables(), charts, folded)],
        notices,
        drawing,
    )


def _drawing(instance: InstanceData, result: Result) -> dict[str, Any]:
    """Marks that look alike share one path, and hover is by search, so the page stays light at any size.

    A dot is a tiny line with round ends.
    """
    scene = scene_of(instance, result)
    west, south, east, north = scene.box
    scale = np.array([1, -scene.stretch]) * 1000 / max(east - west, (north - south) * scene.stretch)

    def pixels(points: Floats) -> list[list[float]]:
        return ((points - (west, north)) * scale).round(2).tolist()

    def rings(shapes: list[Floats]) -> str:
        return "".join("M" + " ".join(f"{x} {y}" for x, y in pixels(ring)) + "Z" for ring in shapes)

    customers, facilities = pixels(scene.customers), pixels(scene.facilities)
    lines, dots = defaultdict(list), defaultdict(list)
    for customer, facility, role in scene.links[:: 1 + len(scene.links) // _LINES].tolist():
        lines[scene.colours[facility], role].append(
            "M{} {} {} {}".format(*customers[customer], *facilities[facility])
        )
    for (x, y), home, size in zip(
        customers, scene.home.tolist(), (np.rint(2.8 * scene.sizes) / 2).tolist(), strict=True
    ):
        dots[scene.colours[home], size].append(f"M{x} {y}h.01")

    about = [
        f"{r['id']}{' at ' + r['site'] if r['site'] else ''}\nload {number(r['load'])}, {r['customers']:,} customers"
        for r in facility_records(instance, result)
    ]
    for r in customer_records(instance, result):
        service = f"from {r['facility']}, distance {number(r['distance'])}" if r["facility"] else "unserved"
        about.append(f"{r['id']}\ndemand {number(r['demand'])}\n{service}")
    labels = [(f.site or f.id) * (len(facilities) <= 60) for f in result.facilities]
    width, height = pixels(np.array([[east, south]]))[0]
    return {
        "width": width,
        "height": height,
        "zones": rings(scene.zones),
        "zone_colour": ZONE,
        "outline": rings(scene.outline),
        "line_opacity": round(float(np.clip(4 / len(customers) ** 0.4, 0.08, 0.5)), 2),
        "lines": [(*key, "".join(parts)) for key, parts in lines.items()],
        "dots": [(*key, "".join(parts)) for key, parts in dots.items()],
        "sites": "".join(f"M{x} {y}h.01" for x, y in pixels(scene.sites)) if len(scene.sites) <= 300 else "",
        "pin": 9 if len(facilities) <= 60 else 5,
        "facilities": [
            (*at, colour, label) for at, colour, label in zip(facilities, scene.colours, labels, strict=False)
        ],
        "places": [(*at, text) for at, text in zip(facilities + customers, about, strict=True)],
    }
