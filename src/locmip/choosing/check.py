"""`check`: prices a network that the user typed, and says what the best plan saves."""

import math
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from typing import Any

from locmip.choosing.changes import (
    CustomerMove,
    FacilityChange,
    counterparts,
    customer_moves,
    facility_changes,
    with_names_of,
)
from locmip.choosing.comparison import Figure, change_table, figure_table, figures_of
from locmip.choosing.places import facility_in_words
from locmip.choosing.solve import solve
from locmip.formats.instances import Instance
from locmip.formats.plans import PlanSource, read_plan
from locmip.problem import summary
from locmip.problem.evaluator import Evaluation, evaluate
from locmip.problem.plan import names_of
from locmip.problem.result import ROUNDING, Result
from locmip.problem.service import Service
from locmip.problem.summary import Table, Tabular
from locmip.solving.allocation import with_best_allocation
from locmip.solving.second_aim import value_by
from locmip.solving.verdict import plan_fields

_BRIEF = 3
"""The head of a report names this many of the broken rules."""
_GAINS = {
    "cost": ("saves {}", "saves nothing"),
    "coverage": ("covers {} more", "covers no more"),
    "fewest": ("has {} fewer", "has no fewer"),
    "max-distance": ("shortens that by {}", "does not shorten that"),
}
"""For each objective, what the best plan does if it is better, and if it is not."""


@dataclass(frozen=True)
class Check(Tabular):
    evaluation: Evaluation
    best: Result | None
    today: Result
    """The typed plan in the form of a result, without a proof."""
    changes: tuple[FacilityChange, ...] = ()
    moved: tuple[CustomerMove, ...] = ()
    most_facilities: int | None = None
    """The count to which the best plan was held, if the instance itself has no limit."""
    straight_unit: str = ""
    second_value: float | None = None
    """What the typed plan comes to by the best plan's second aim."""

    @property
    def service(self) -> Service:
        assert self.today.service is not None
        return self.today.service

    @property
    def saving(self) -> float | None:
        """How much lower the best plan's objective is. It can be negative if the network breaks a rule."""
        if self.best is None or self.best.objective is None:
            return None
        return self.evaluation.objective - self.best.objective

    @property
    def most_saving(self) -> float | None:
        """The most that any plan which meets the rules could save."""
        if self.best is None or self.best.objective is None or self.best.bound is None:
            return None
        return self.evaluation.objective - self.best.bound

    def figures(self) -> list[Figure]:
        """Each cost and each measure of service, before and after; none without a best plan."""
        return figures_of(self.today, self.best) if self.best else []

    def tables(self) -> list[Table]:
        return [*self.plan_tables(), *self.comparison_tables()]

    def plan_tables(self) -> list[Table]:
        own = self.evaluation
        return summary.plan_tables(own.plan, own.costs, self.service, own.limits, own.closed)

    def comparison_tables(self) -> list[Table]:
        if not (self.best and (figures := self.figures())):
            return []
        return [figure_table(figures), change_table(self.changes, self.best, self.straight_unit)]

    def verdict(self) -> str:
        broken = self.evaluation.violations
        lines = [f"Broken rule: {violation}." for violation in broken] or ["The plan breaks no rule."]
        if self.best is not None:
            lines.append(f"Best plan: {self.best.verdict()}")
        return "\n".join([*lines, *self._comparison("of this plan")])

    def brief_verdict(self) -> str:
        """The verdict for the head of a report, which has the saving first and only a few of the broken rules."""
        broken, best = self.evaluation.violations, self.best
        own = f"{summary.MEASURES[self.today.goal]} today: {summary.number(self.evaluation.objective)}."
        lines = self._comparison("today") or [own]
        lines += [f"Today's plan breaks a rule: {violation}." for violation in broken[:_BRIEF]]
        if len(broken) > _BRIEF:
            lines.append(f"There are {len(broken) - _BRIEF:,} more breaches.")
        if not broken:
            lines.append("Today's plan breaks no rule.")
        if best is not None:
            lines += filter(None, [best.verdict() if best.objective is None else best.caveat])
        return "\n".join(lines)

    def _comparison(self, whose: str) -> list[str]:
        """The lines on what the best plan saves and changes."""
        objective, saving = self.evaluation.objective, self.saving
        if self.best is None or saving is None:
            return []
        goal, size = self.best.goal, self._amount(abs(saving))
        gain, no_gain = _GAINS[goal]
        part = f" ({summary.share(saving / objective)})" if objective and goal != "coverage" else ""
        change = gain.format(size + part) if saving > ROUNDING * objective else no_gain
        if self.evaluation.violations and saving < 0:
            change = f"needs {size} more to meet the rules"
        own = f"{summary.MEASURES[goal]} {whose}: {self._amount(objective)}."
        sentences = [own, f"The best plan {change}.", self._limit_of_saving(), self._second_gain()]
        return [" ".join(filter(None, sentences)), *filter(None, [self._changes_in_words()])]

    def _amount(self, value: float) -> str:
        """A value of the objective, with its unit if it is a distance."""
        return f"{summary.number(value)} {self.service.unit * (self.today.goal == 'max-distance')}".rstrip()

    def _limit_of_saving(self) -> str:
        most, objective, goal = self.most_saving, self.evaluation.objective, self.today.goal
        if most is None or most < -ROUNDING * objective:
            return ""
        plans = "No plan" if self.most_facilities is None else "No plan with as many facilities"
        verb = "save" if goal == "cost" else "gain"
        if most <= ROUNDING * objective:
            return f"{plans} can {verb} anything."
        if most == self.saving:
            return f"{plans} can {verb} more."
        part = f" ({math.ceil(1000 * most / objective - 1e-6) / 10:g}%)" * (goal != "coverage")
        return f"{plans} can {verb} more than {self._amount(most)}{part}."

    def _second_gain(self) -> str:
        if not (self.best and self.best.then):
            return ""
        then = self.best.then
        before, after = summary.number(self.second_value), summary.number(then.value)
        return f"By the second aim, {then.measure}, it goes from {before} to {after}." * (before != after)

    def _changes_in_words(self) -> str:
        facilities = self.best.facilities if self.best else ()
        best = dict(zip(names_of(facilities).values(), facilities, strict=True))
        phrases = defaultdict[str, list[str]](list)
        for change, before, after, distance, *_ in self.changes:
            if change == "moves":
                phrases[change].append(f"{before} by {summary.length(distance or 0.0, self.straight_unit)}")
            elif change != "stays":
                phrases[change].append(before or facility_in_words(best[after or ""]))
        parts = [f"{change} {summary.in_a_row(names)}" for change, names in phrases.items()]
        sentences = [f"It {'; it '.join(parts)}."] if parts else []
        if self.moved:
            total = self.service.served_demand + self.service.unserved_demand
            part = summary.share(sum(move.demand for move in self.moved) / total if total else 0.0)
            who = "1 customer changes" if len(self.moved) == 1 else f"{len(self.moved):,} customers change"
            sentences.append(f"{who} facility, with {part} of the demand.")
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        evaluation, supplies = self.evaluation, [supply._asdict() for supply in self.evaluation.plan.supplies]
        return {
            "feasible": evaluation.feasible,
            "violations": list(evaluation.violations),
            "objective": evaluation.objective,
            "costs": evaluation.costs.parts(evaluation.optional_costs),
            "facilities": [summary.facility_record(facility) for facility in evaluation.plan.facilities],
            "assignments": [assignment._asdict() for assignment in evaluation.plan.assignments],
            **({"supplies": supplies} if supplies else {}),
            **({"limits": [one._asdict() for one in evaluation.limits]} if evaluation.limits else {}),
            **({"closed": list(evaluation.closed)} if "closing" in evaluation.optional_costs else {}),
            "unserved": list(evaluation.unserved),
            "service": asdict(self.service),
            "saving": self.saving,
            "most_saving": self.most_saving,
            "changes": [one._asdict() for one in self.changes],
            "moved": [one._asdict() for one in self.moved],
            "best": self.best and self.best.to_dict(),
        }


def check(
    instance: Instance, plan: PlanSource, *, assignments: Any = None, best: bool = True, **options: Any
) -> Check:
    """Prices a network, lists the rules that it breaks, and says what the best plan saves.

    Args:
        instance: What `read` or `Instance` gave.
        plan: A plan, a result, a file of either, or a table of facilities.
        assignments: A table of `customer` and `facility`. Without any, customers get the best allocation found.
        best: With False, the best plan is not looked for.
        **options: Those of `solve`, for the best plan.
    """
    typed = read_plan(plan, instance, assignments)
    if not typed.assignments:
        typed = with_best_allocation(instance, typed, min(options.get("time_limit", 10), 10))
    evaluation = evaluate(instance, typed)
    today = Result(
        "feasible" if evaluation.feasible else "infeasible",
        reason=next(iter(evaluation.violations), None),
        method="check",
        instance=instance.name,
        goal=instance.objective,
        **plan_fields(instance, evaluation, options.get("within")),
    )
    answer = Check(replace(evaluation, plan=today.plan), None, today)
    if not best:
        return answer
    if not instance.count_is_limited:
        # The fair rival then has as many facilities.
        instance = instance.replace(max=max(instance.facilities.min, len(typed.facilities), 1))
        answer = replace(answer, most_facilities=instance.facilities.max)
    options["within"] = answer.service.within_distance
    found = solve(instance, start=today.plan if evaluation.feasible else None, **options)
    if found.objective is None:
        return replace(answer, best=found)
    found = with_names_of(instance, today.plan, found)
    pairs = counterparts(instance, today.plan, found.plan)
    return replace(
        answer,
        best=found,
        changes=facility_changes(instance, today.plan, found.plan, pairs),
        moved=customer_moves(instance, today.plan, found.plan, pairs),
        straight_unit=instance.straight_unit * instance.geographic,
        second_value=value_by(found.then.measure, instance, evaluation) if found.then else None,
    )
