"""Self-contained HTML pages."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader

from locmip.problem.instance import InstanceData
from locmip.problem.result import Result
from locmip.problem.summary import Table, length, share
from locmip.problem.terms import terms_table
from locmip.report.charts import convergence, demand_by_distance
from locmip.report.drawing import drawing_of
from locmip.report.figures import inline_svg
from locmip.report.scene import has_map
from locmip.version import __version__

_LISTED = 2000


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
        (a.customer, a.facility, a.role, share(a.share), length(a.distance))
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


def result_page(instance: InstanceData, result: Result, tiles: str | None = None) -> str:
    charts, folded = [], []
    if result.objective is not None:
        charts = [inline_svg(demand_by_distance(instance, result)), inline_svg(convergence(result))]
        folded = [assignment_table(result, _LISTED)]
    # The page is for sending on, so it leaves out the notes that only name local files.
    notices = [n for n in result.notices if n not in instance.notices or n.startswith("warning")]
    section = Section("", [*result.tables(), terms_table(instance)], charts, folded)
    drawing = drawing_of(instance, result, tiles) if has_map(instance) else None
    return page(instance.name or "Plan", result.verdict(), [section], notices, drawing)
