"""What a solve returns."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from locmip.problem import summary
from locmip.problem.costs import Costs
from locmip.problem.limits import LimitValue
from locmip.problem.plan import Assignment, Facility, Plan, Supply
from locmip.problem.rules import Measure, Objective
from locmip.problem.service import Service
from locmip.problem.summary import Table, Tabular

FORMAT = 1
ROUNDING = 1e-9
"""A relative gap this small is floating-point noise, and counts as 0."""
Status = Literal["optimal", "feasible", "infeasible", "unknown"]
_EXTENSIONS = {"closing": True, "variant": "matched", "decoder": "nearest", "best": "no-larger"}
"""The parameters with which a heuristic is no longer its paper's."""


def relative_gap(objective: float, bound: float) -> float:
    return max(0.0, (objective - bound) / objective) if objective else 0.0


def settled(objective: float, bound: float) -> float:
    """The bound, or the objective itself where the two differ only by rounding."""
    return objective if relative_gap(objective, bound) <= ROUNDING else float(bound)


class TracePoint(NamedTuple):
    """The moment at which the best plan or the bound improved."""

    seconds: float
    evaluations: int
    objective: float | None
    bound: float


class Generation(NamedTuple):
    """The valid plans that a heuristic priced in one iteration, before any polish."""

    number: int
    best: float
    mean: float
    worst: float


class Snap(NamedTuple):
    """The straight distance from a place to where it joins the roads."""

    kind: str
    id: str
    distance: float


@dataclass(frozen=True)
class GridResult:
    """What the MILP proved about its grid. This `bound` does not hold for free siting."""

    sites: int
    objective: float | None
    bound: float | None
    optimal: bool


@dataclass(frozen=True)
class SecondAim:
    """What the plan comes to by the measure that `then` names, and a bound for all plans that are no worse."""

    measure: Measure
    value: float
    bound: float

    def in_words(self) -> str:
        value, bound = summary.number(self.value), summary.number(self.bound)
        own, less = {
            "travel": (f"Its travel is {value}", "has less"),
            "cost": (f"It costs {value}", "costs less"),
            "facilities": (f"Its count of facilities is {value}", "has fewer"),
        }[self.measure]
        if bound == value:
            return f"{own}, and no plan that is as good {less}."
        if not self.bound:
            return f"{own}, and it is not known whether a plan that is as good {less}."
        return f"{own}, and no plan that is as good {less} than {bound}."


@dataclass(frozen=True)
class Difference:
    """How an alternative differs from the best plan."""

    drops: tuple[str, ...]
    """The places of the best plan that the alternative does not keep, in words."""
    adds: tuple[str, ...]
    apart: float = 0.0
    """Two facilities within this distance count as the same."""
    unit: str = ""
    """Of that distance."""


@dataclass(frozen=True, repr=False)
class Result(Tabular):
    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    method: str = "auto"
    seed: int = 0
    seconds: float = 0.0
    costs: Costs | None = None
    facilities: tuple[Facility, ...] = ()
    assignments: tuple[Assignment, ...] = ()
    unserved: tuple[str, ...] = ()
    grid: GridResult | None = None
    instance: str = ""
    goal: Objective = "cost"
    """The instance's `objective` key, which says what `objective` and `bound` measure."""
    service: Service | None = None
    reason: str | None = None
    """Why there is no plan; or, for a plan that was made by hand, the first rule that it breaks."""
    solver: str | None = None
    parameters: tuple[tuple[str, Any], ...] = ()
    evaluations: int = 0
    last_hit: int = 0
    trace: tuple[TracePoint, ...] = ()
    diversity: tuple[float, ...] = ()
    interrupted: bool = False
    notices: tuple[str, ...] = ()
    caveat: str | None = None
    """Where the region, a zone or the roads confine the plan and its proof."""
    snaps: tuple[Snap, ...] = ()
    supplies: tuple[Supply, ...] = ()
    generations: tuple[Generation, ...] = ()
    limits: tuple[LimitValue, ...] = ()
    closed: tuple[str, ...] = ()
    """The sites that are open at the start, and that the plan closes."""
    optional_costs: tuple[str, ...] = field(default=(), compare=False)
    """Which of the optional parts of the cost the instance has. The stored form shows that by the keys of `costs`."""
    then: SecondAim | None = None
    alternatives: tuple["Result", ...] = ()
    """The next-best plans. The bound of each holds for the plans that differ from all those before it."""
    difference: Difference | None = None
    """Only an alternative has one."""
    conflict: tuple[str, ...] | None = None
    """Rules that no plan meets together, and of which none can be spared; None if they are not known."""

    @property
    def plan(self) -> Plan:
        return Plan(self.facilities, self.assignments, self.supplies)

    @property
    def unit(self) -> str:
        """Of the distances; empty where they are in the user's own unit, or there is no plan."""
        return self.service.unit if self.service else ""

    @property
    def params(self) -> Mapping[str, Any]:
        """Every parameter that the method ran with, `polish` among them."""
        return MappingProxyType(dict(self.parameters))

    def to_dict(self) -> dict[str, Any]:
        """The result in its stored form."""
        stored: dict[str, Any] = {"format": FORMAT}
        for name in self.__dataclass_fields__:
            value = getattr(self, name)
            stored[name] = asdict(value) if hasattr(value, "__dataclass_fields__") else value
        stored["costs"] = self.costs and self.costs.parts(self.optional_costs)
        del stored["optional_costs"]
        stored["unit"] = self.unit
        stored["params"] = dict(stored.pop("parameters"))
        stored["facilities"] = [summary.facility_record(facility) for facility in self.facilities]
        for name in ("assignments", "trace", "snaps", "supplies", "generations", "limits"):
            stored[name] = [row._asdict() for row in stored[name]]
        for name in ("unserved", "diversity", "notices", "closed"):
            stored[name] = list(stored[name])
        for name in ("caveat", "snaps", "supplies", "generations", "limits", "closed"):
            if not stored[name] and not (name == "closed" and "closing" in self.optional_costs):
                del stored[name]
        if self.service:
            stored["service"]["utilisation"] = list(self.service.utilisation)
        if self.difference:
            stored["difference"] |= {"drops": list(self.difference.drops), "adds": list(self.difference.adds)}
        stored["alternatives"] = [one.to_dict() for one in self.alternatives] or None
        stored["conflict"] = None if self.conflict is None else list(self.conflict)
        for name in ("then", "alternatives", "difference", "conflict"):
            if stored[name] is None:
                del stored[name]
        return stored

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def verdict(self) -> str:
        """The answer in a sentence, and then whatever adds to it or limits it."""
        second_aim = self.then.in_words() if self.then else None
        return " ".join(
            filter(None, [self._answer(), self._cause(), second_aim, self._next_best(), self.caveat])
        )

    def standing(self) -> str:
        """How good the plan is known to be, in a few words. Unlike `status`, it calls no plan with a gap optimal."""
        if self.objective is None or self.service is None:
            return "no plan is possible" if self.status == "infeasible" else "no plan was found"
        if self.status == "infeasible":
            return "against the rules"
        if self.bound is None:
            return "valid, with no bound"
        if self.gap == 0:
            return "the best possible"
        return summary.nearness(self.goal, self.objective, self.bound, self.service)

    def _cause(self) -> str | None:
        if self.status != "infeasible" or self.conflict == () or self.facilities:
            return None
        if self.conflict is None:
            return "The command `locmip explain` looks for the rules that conflict."
        if len(self.conflict) == 1:
            return f"One rule is enough to cause that: {self.conflict[0]}."
        is_named = all(name in (self.reason or "") for name in self.conflict)
        names = "" if is_named else f"These rules conflict: {summary.in_a_row(self.conflict, 20)}. "
        return f"{names}Without any one of them, the others have a plan."

    def _next_best(self) -> str | None:
        if not self.alternatives or self.objective is None:
            return None
        first, *_, last = (self._excess(one) for one in (self.alternatives[0], self.alternatives[-1]))
        measure = {"fewest": "count of facilities"}.get(self.goal, summary.MEASURES[self.goal].lower())
        subject = (
            "the next-best plan"
            if len(self.alternatives) == 1
            else f"the next {len(self.alternatives)} plans"
        )
        if not last:
            return f"The {measure} is the same in {subject}."
        sizes = dict.fromkeys(
            summary.aligned([self.objective, first, last])[1:]
            if first > 1e-5 * self.objective
            else map(summary.number, (first, last))
        )
        part = f" (up to {summary.percent(last / self.objective)})" if self.objective else ""
        return f"In {subject}, the {measure} is higher by {' to '.join(sizes)}{part}."

    def _excess(self, alternative: "Result") -> float:
        """How much higher an alternative's objective is."""
        assert self.objective is not None and alternative.objective is not None
        return alternative.objective - settled(alternative.objective, self.objective)

    def _answer(self) -> str:
        if self.objective is None or self.service is None:
            opening = "No plan can meet the rules" if self.status == "infeasible" else "No plan was found"
            return f"{opening}: {self.reason}."
        plan = summary.achievement(self.goal, self.objective, len(self.facilities), self.service)
        if self.status == "infeasible":
            return f"{plan}, but this plan breaks a rule: {self.reason}."
        if self.bound is None or self.gap is None:
            return f"{plan}; no bound was computed."
        proof = summary.proof(self.goal, self.bound, self.service)
        if self.difference:
            return f"{plan}; among the plans that differ from those before it, it is {self.standing()}."
        if self.gap == 0:
            return f"{plan}, which is proved optimal."
        return (
            f"{plan}; {proof}, so {summary.shortfall(self.goal, self.objective, self.bound, self.service)}."
        )

    def tables(self) -> list[Table]:
        """The figures that every report shows."""
        rows = [("Status", self.standing() + (" (interrupted)" if self.interrupted else ""))]
        rows.append((summary.MEASURES[self.goal], summary.number(self.objective)))
        rows += [("Lower bound", summary.number(self.bound)), ("Gap", summary.percent(self.gap))]
        if self.then:
            rows.append((f"Then {self.then.measure}", summary.number(self.then.value)))
            rows.append(("Its lower bound", summary.number(self.then.bound)))
        if self.grid:
            word = "proved" if self.grid.optimal else "not proved"
            best = summary.number(self.grid.objective)
            rows.append((f"Best on the grid of {self.grid.sites:,} sites", f"{best} ({word})"))
        form = self._form()
        rows.append(("Method", self.method + (f" ({form})" if form else "")))
        rows.append(("Seconds", f"{self.seconds:.2f}"))
        proof = Table("Result", ("Figure", "Value"), rows)
        if self.costs is None or self.service is None:
            return [proof]
        own = summary.plan_tables(self.plan, self.costs, self.service, self.limits, self.closed)
        return [*own, proof, *([self.alternatives_table()] if self.alternatives else [])]

    def alternatives_table(self) -> Table:
        plans = [self, *self.alternatives]
        differences = [one.difference or Difference((), ()) for one in plans]
        services = [one.service for one in plans if one.service]
        excesses = [self._excess(one) for one in plans]
        columns = {
            "Plan": ["Best", *(f"Alternative {k}" for k in range(1, len(plans)))],
            "Drops": [summary.in_a_row(own.drops, 4) or "-" for own in differences],
            "Adds": [summary.in_a_row(own.adds, 4) or "-" for own in differences],
            summary.MEASURES[self.goal]: summary.aligned([one.objective or 0.0 for one in plans]),
            "Above the best": [
                summary.percent(e / self.objective) if self.objective else "-" for e in excesses
            ],
            "Gap": [summary.percent(one.gap) for one in plans],
            **(
                {
                    f"Then {self.then.measure}": [
                        summary.number(one.then.value if one.then else None) for one in plans
                    ]
                }
                if self.then
                else {}
            ),
            "Mean distance": [summary.length(own.mean_distance, own.unit) for own in services],
        }
        apart = f"{summary.number(differences[-1].apart)} {differences[-1].unit}".rstrip()
        same = f" (facilities within {apart} of each other count as the same)" * bool(differences[-1].apart)
        return summary.table_of(f"Alternatives{same}", columns)

    def _form(self) -> str | None:
        """Which form of a heuristic ran, or which solver."""
        if "polish" not in self.params:
            return self.solver
        polish = "polished" if self.params["polish"] else "unpolished"
        if any(self.params.get(key) == value for key, value in _EXTENSIONS.items()):
            return f"extended, {polish}"
        return "as published" if self.params.get("published") and not self.params["polish"] else polish

    def __repr__(self) -> str:
        return f"<Result {self.status}: {self.verdict()}>"
