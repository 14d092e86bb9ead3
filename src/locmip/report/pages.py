"""Self-contained HTML pages."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader

from locmip.choosing.check import Check
from locmip.choosing.explanation import Explanation
from locmip.problem.instance import InstanceData
from locmip.problem.plan import names_of
from locmip.problem.result import Result
from locmip.problem.summary import Table, length, number, share
from locmip.problem.terms import terms_table
from locmip.report.charts import convergence, demand_by_distance, price_figure
from locmip.report.drawing import drawings_of
from locmip.report.figures import inline_png, inline_svg
from locmip.report.maps import map_figure
from locmip.report.pictures import Plans, compared_plans, ranked_plans
from locmip.report.scene import has_map
from locmip.version import __version__

_LISTED = 2000


class Section(NamedTuple):
    title: str
    tables: Sequence[Table]
    charts: Sequence[str]
    folded: Sequence[Table] = ()


def page(
    title: str, verdict: str, sections: Sequence[Section], notices: Iterable[str], maps: Sequence[Any] = ()
) -> str:
    template = Environment(loader=PackageLoader("locmip.report"), autoescape=True).get_template("page.html")
    return template.render(
        title=title, verdict=verdict, sections=sections, notices=notices, maps=maps, version=__version__
    )


def assignment_table(result: Result, most: int | None = None) -> Table:
    names = names_of(result.facilities)
    rows: list[tuple[str, ...]] = [
        (a.customer, names[a.facility], a.role, share(a.share), length(a.distance))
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
        charts = [inline_svg(demand_by_distance(instance, result))]
        charts += [inline_svg(convergence(result))] if result.trace else []
        folded = [assignment_table(result, _LISTED)]
    tables = replace(result, alternatives=()).tables()
    sections = [
        Section("The best plan" * bool(result.alternatives), [*tables, terms_table(instance)], charts, folded)
    ]
    if result.alternatives:
        pictures = []
        if has_map(instance):
            figure = map_figure(instance, ranked_plans(result), "", "")
            pictures = [inline_png(figure, "Maps of the best plan and its alternatives")]
        own = [
            _facilities_of(f"Alternative {number}", one) for number, one in enumerate(result.alternatives, 1)
        ]
        sections.insert(0, Section("The next-best plans", [result.alternatives_table()], pictures, own))
    maps = _maps(instance, [("", result)], tiles)
    return page(
        instance.name or "Plan", result.verdict(), sections, _for_others(instance, result.notices), maps
    )


def check_page(instance: InstanceData, check: Check, tiles: str | None = None) -> str:
    sections, best = [], check.best
    if comparison := check.comparison_tables():
        sections.append(Section("", comparison, (), [_moved_table(check)] if check.moved else []))
    broken = [(violation,) for violation in check.evaluation.violations]
    faults = [Table(f"Broken rules ({len(broken):,})", ("Rule",), broken[:_LISTED])] if broken else []
    sections.append(Section("Today", [*faults, *check.plan_tables()], ()))
    if best and comparison:
        sections.append(Section("The best plan", best.tables(), ()))
    sections.append(Section("The rules", [terms_table(instance)], ()))
    notices = _for_others(instance, best.notices if best else instance.notices)
    maps = _maps(instance, compared_plans(check), tiles)
    return page(instance.name or "Plan", check.brief_verdict(), sections, notices, maps)


def explanation_page(instance: InstanceData, explanation: Explanation) -> str:
    result = explanation.result
    charts = [inline_svg(price_figure(explanation))] if explanation.rules or explanation.sites else []
    sections = [Section("", explanation.tables(), charts)]
    if result.objective is not None:
        picture = (
            [inline_png(map_figure(instance, [("", result)], "", ""), "Map of the plan")]
            if has_map(instance)
            else []
        )
        sections.append(Section("The plan under all the rules", result.tables(), picture))
    sections.append(Section("The rules", [terms_table(instance)], ()))
    return page(
        instance.name or "Plan", explanation.verdict(), sections, _for_others(instance, explanation.notices)
    )


def _maps(instance: InstanceData, plans: Plans, tiles: str | None) -> list[dict[str, Any]]:
    return drawings_of(instance, plans, tiles) if has_map(instance) else []


def _for_others(instance: InstanceData, notices: Iterable[str]) -> list[str]:
    """A page is for sending on, so it leaves out the notes that only name local files."""
    return [notice for notice in notices if notice not in instance.notices or notice.startswith("warning")]


def _facilities_of(title: str, result: Result) -> Table:
    return result.tables()[0]._replace(title=f"{title}: its facilities")


def _moved_table(check: Check) -> Table:
    rows = [
        (
            move.customer,
            number(move.demand),
            move.before or "unserved",
            move.after or "unserved",
            *("-" if away is None else length(away, check.service.unit) for away in move[-2:]),
        )
        for move in check.moved[:_LISTED]
    ]
    rest = f" (the largest {len(rows):,} of {len(check.moved):,}; xlsx and csv hold all)"
    header = ("Customer", "Demand", "Today", "Best plan", "Distance today", "Distance then")
    return Table("Customers who change facility" + rest * (len(rows) < len(check.moved)), header, rows)
