"""A project as the page shows it. Every figure is put into words here, so the page only places texts."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from locmip.app import form, roles
from locmip.app.advice import message
from locmip.app.commands import Work, kept_step
from locmip.app.maps import layer_of, pins_of
from locmip.app.plans import LISTED_VIOLATIONS, Priced, plan_of_step, with_proof
from locmip.app.question import BARRED, KEPT, Question, question_of, without_folder
from locmip.app.state import Answer, Step
from locmip.choosing.changes import counterparts, facility_changes
from locmip.choosing.comparison import change_table, figure_table, figures_of
from locmip.problem import summary
from locmip.problem.errors import InputError
from locmip.problem.evaluator import evaluate
from locmip.problem.instance import InstanceData
from locmip.problem.result import ROUNDING, Result
from locmip.problem.service import service_of
from locmip.report.scene import has_map

_LISTED_ROWS, _LISTED_SITES = 200, 2000


def project_view(work: Work) -> dict[str, Any]:
    state, question = work.state, work.question
    now, instance, found = state.now, question.instance, state.found(state.now.setup)
    result = plan_of_step(work.project, state, now) if instance else None
    field, cause = form.field_at_fault(question, now.edited) if question.error else ((), "")
    tables = roles.tables_view(question)
    notices = instance.notices if instance else question.reading.notices
    plan = None
    if result and now.plan:
        plan = plan_view(work, Priced(result, now.plan.violations), now.plan.colours, now.plan.breaches)
    return {
        "revision": state.revision,
        "name": instance.name if instance and instance.name else state.name,
        "folder": str(work.project.folder.absolute()),
        "setup": now.setup.digest,
        "note": now.note,
        "undo": now.label if state.undo else None,
        "redo": state.redo[-1].label if state.redo else None,
        "effort": state.effort.model_dump(),
        "uses": roles.USES,
        "files": roles.files_view(question),
        "tables": [one | {"place": without_folder(one["place"], question.reading.folder)} for one in tables],
        "sites_at_customers": _sites_at_customers(question),
        "notices": [message(notice, question) for notice in notices],
        "error": message(question.error, question) if question.error else None,
        "fault": {"path": field, "message": message(cause, question)} if field else None,
        "form": form.form_view(question),
        "instance": instance and _instance_view(instance, question),
        "marks": _marks_view(now),
        "plan": plan,
        "failure": message(found.failure, question) if found.failure else None,
        "alternatives": _answer_view(found.alternatives, question),
        "ranked": [now.plan == one for one in found.ranked],
        "prices": _answer_view(found.prices, question),
        "kept": [{"name": name, "shown": step.plan == now.plan} for name, step in state.kept.items()],
    }


def _sites_at_customers(question: Question) -> bool | None:
    """Whether the customers are the sites; None if a table gives the sites."""
    keys = question.stated
    if isinstance(keys.get("sites"), str) and keys["sites"] == "customers":
        return True
    is_given = any(keys.get(key) is not None or key in keys.get("sheet", ()) for key in ("sites", "matrix"))
    return None if is_given else False


def _instance_view(instance: InstanceData, question: Question) -> dict[str, Any]:
    lacking = None
    try:
        instance.require_solvable()
    except InputError as error:
        text = (
            str(error)
            if instance.count_is_limited
            else "Say how many facilities to open, or what each costs: -p or --fixed-cost."
        )
        lacking = message(text, question)
    where = f"{len(instance.sites):,} sites"
    if instance.free_siting:
        where = "facilities anywhere" if instance.anywhere else "facilities at any junction"
    return {
        "about": f"{len(instance.customers):,} customer{'s' * (len(instance.customers) != 1)} with a demand of "
        f"{summary.number(float(instance.customers.demand.sum()))}; {where}",
        "measure": summary.MEASURES[instance.objective],
        "has_map": has_map(instance),
        "free": instance.free_siting,
        "sites": () if instance.free_siting else instance.sites.ids[:_LISTED_SITES],
        "types": [kind.name for kind in instance.facilities.types],
        "lacking": lacking,
    }


def _marks_view(step: Step) -> list[dict[str, Any]]:
    marks = step.setup.marks
    names = {
        "kept": marks.kept,
        "placed": [one["id"] for one in marks.placed],
        "barred": marks.barred,
        "zones": [f"Zone {k + 1}" for k in range(len(marks.zones))],
    }
    return [
        {"kind": kind, "position": k, "name": name}
        for kind, own in names.items()
        for k, name in enumerate(own)
    ]


def plan_view(work: Work, plan: Priced, colours: dict[str, str], breaches: int) -> dict[str, Any]:
    state, question = work.state, work.question
    result, found = with_proof(plan.result, state, state.now), state.found(state.now.setup)
    assert result.objective is not None and result.costs and result.service
    if breaches:
        rules = "a rule" if breaches == 1 else f"the rules in {breaches:,} ways"
        verdict = f"This plan breaks {rules}, so it has no gap."
    elif result.bound is None:
        verdict = "This plan meets the rules. Solve to learn how far it is from the best possible."
    else:
        verdict = replace(result, caveat=None).verdict()
    change = 0.0 if found.best is None else result.objective - found.best
    versus = ""
    if abs(change) > ROUNDING * result.objective:
        part = (
            f" ({100 * change / (found.best or 1):+.2g}%)"
            if result.goal == "cost" and abs(change) < (found.best or 0)
            else ""
        )
        versus = f"{'+' * (change > 0)}{summary.aligned([result.objective, change])[1]}{part} against the solver's plan"
    own = [
        notice
        for notice in (*found.notices, *result.notices)
        if notice not in question.readable().notices and "the plan breaks a rule" not in notice
    ]
    tables = summary.plan_tables(result.plan, result.costs, result.service, result.limits, result.closed)
    return {
        "figures": figures_view(result.objective, found.bound if breaches else result.bound, result.gap),
        "verdict": verdict,
        "versus": versus,
        "violations": [_explained(text, question, result) for text in plan.violations[:LISTED_VIOLATIONS]],
        "breaches": breaches,
        "notices": [message(text, question) for text in dict.fromkeys(filter(None, [result.caveat, *own]))],
        "tables": tables_view(sorted(tables, key=lambda table: table.title not in ("Costs", "Service"))),
        "layer": layer_of(question, result, colours),
    }


def _explained(violation: str, question: Question, result: Result) -> str:
    """The app's user has stated neither the limits behind the marks nor the default region."""
    marks, opened = question.setup.marks, {one.site for one in result.facilities}
    if violation.startswith(f"the limit '{BARRED}") and (
        still := [site for site in marks.barred if site in opened]
    ):
        return f"barred, but still open: {summary.in_a_row(still)}"
    if violation.startswith(f"the limit '{KEPT}") and (
        shut := [site for site in marks.kept if site not in opened]
    ):
        return f"kept, but not open: {summary.in_a_row(shut)}"
    region = question.readable().region
    is_by_default = region and not region.stated and violation.endswith("outside the allowed region")
    return f"{violation}, which is the rectangle round the customers" if is_by_default else violation


def figures_view(objective: float | None, bound: float | None, gap: float | None) -> dict[str, str]:
    return {
        "objective": summary.number(objective),
        "bound": summary.number(bound),
        "gap": summary.percent(gap),
    }


def tables_view(tables: Iterable[summary.Table]) -> list[dict[str, Any]]:
    return [
        {
            "title": table.title
            + f" (the first {_LISTED_ROWS} of {len(table.rows):,})" * (len(table.rows) > _LISTED_ROWS),
            "header": table.header,
            "numeric": table.numeric,
            "rows": table.rows[:_LISTED_ROWS],
        }
        for table in tables
    ]


def _answer_view(answer: Answer | None, question: Question) -> dict[str, Any] | None:
    if answer is None:
        return None
    return {"verdict": message(answer.verdict, question), "tables": tables_view(answer.tables)}


def comparison_view(work: Work, first: str, second: str) -> dict[str, Any]:
    """Two kept plans, each with the figures that it has under its own rules. An empty name is the plan on the map."""
    state, names = work.state, (first or "Current plan", second or "Current plan")
    steps = [kept_step(state, name) if name else state.now for name in (first, second)]
    old, new = (plan_of_step(work.project, state, step) for step in steps)
    if old is None or new is None or steps[1].plan is None:
        raise InputError("there is no current plan to compare")
    if names[0] == names[1]:
        raise InputError("choose two different plans")
    questions = [question_of(work.project, step.setup) for step in steps]
    before, after = (question.readable() for question in questions)
    if old.service and new.service and old.service.within_distance != new.service.within_distance:
        new = replace(new, service=service_of(after, evaluate(after, new.plan), old.service.within_distance))
    tables = [figure_table(figures_of(old, new), names)._replace(title="Figures")]
    if before.customers.ids == after.customers.ids and before.geographic == after.geographic:
        changes = facility_changes(after, old.plan, new.plan, counterparts(after, old.plan, new.plan))
        tables.append(change_table(changes, new, after.straight_unit * after.geographic, names))
    rules = [_rules_in_words(question) for question in questions]
    rows = [(key, *(own.get(key, "-") for own in rules)) for key in rules[0] | rules[1]]
    if rows := [row for row in rows if row[1] != row[2]]:
        tables.insert(0, summary.Table("Rules that differ", ("Rule", *names), rows))
    here = work.question.instance
    layer = None
    if here and has_map(here) and here.customers.ids == after.customers.ids:
        layer = layer_of(work.question, new, steps[1].plan.colours)
        points = {one.point for one in new.facilities}
        layer["ghosts"] = pins_of(
            work.question, [one for one in old.facilities if one.point not in points], {}
        )
    notes = [f"“{name}” is {one.standing()}." for name, one in zip(names, (old, new), strict=True)]
    if steps[0].setup != steps[1].setup:
        notes.append("Their rules or data differ, and each is judged under its own.")
    return {"names": names, "note": " ".join(notes), "tables": tables_view(tables), "layer": layer}


def _rules_in_words(question: Question) -> dict[str, str]:
    marks = question.setup.marks
    named = {"Kept": [*marks.kept, *(one["id"] for one in marks.placed)], "Barred": marks.barred}
    own = {kind: summary.in_a_row(names) for kind, names in named.items() if names}
    return (
        form.stated_values(question) | own | ({"Zones drawn": str(len(marks.zones))} if marks.zones else {})
    )
