"""Cost, bound and service by number of facilities."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from locmip.formats.instances import Instance
from locmip.problem.errors import InputError
from locmip.problem.plan import Plan
from locmip.problem.result import Result
from locmip.problem.summary import MEASURES, Table, Tabular, number, percent, share
from locmip.solving.solve import solve


@dataclass(frozen=True, repr=False)
class Sweep(Tabular):
    counts: tuple[int, ...]
    results: tuple[Result, ...]

    def records(self) -> list[dict[str, Any]]:
        figures = ("mean_distance", "max_distance", "within_distance", "within_share", "unserved_demand")
        return [
            {"p": count}
            | {name: getattr(result, name) for name in ("status", "objective", "bound", "gap")}
            | {name: getattr(result.service, name, None) for name in figures}
            for count, result in zip(self.counts, self.results, strict=True)
        ]

    def tables(self) -> list[Table]:
        records = self.records()
        within = number(next((r["within_distance"] for r in records if r["objective"] is not None), None))
        header = [
            "p",
            "Status",
            MEASURES[self.results[0].goal],
            "Bound",
            "Gap",
            "Mean distance",
            "Largest",
            f"Within {within}",
            "Unserved",
        ]
        forms = (str, str, number, number, percent, number, number, None, share, number)
        rows = [[form(value) for form, value in zip(forms, r.values(), strict=True) if form] for r in records]
        return [Table("By number of facilities", header, rows)]

    def verdict(self) -> str:
        planned = [result for result in self.results if result.objective is not None]
        if not planned:
            return self.results[-1].verdict()
        return "Best of these: " + min(planned, key=lambda result: result.objective or 0.0).verdict()

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "sweep": self.records(),
            "results": [result.to_dict() for result in self.results],
        }


def sweep(instance: Instance, counts: Iterable[int], method: Any = "auto", **options: Any) -> Sweep:
    """Solves for each count of facilities in turn, starting from the last plan.

    Args:
        instance: What `read` or `Instance` gave. Its own count is replaced.
        counts: Such as range(1, 11).
        method: As for `solve`.
        **options: Those of `solve`, for each count. All rows give the share of demand within one distance:
            `within`, the instance's `max_distance`, or else about the mean distance of the first plan.
    """
    instances = {count: instance.replace(count=count) for count in counts}
    if not instances:
        raise InputError("sweep needs at least one count of facilities")
    results: list[Result] = []
    for counted in instances.values():
        results.append(result := solve(counted, method, **options))
        if result.service and options.get("within") is None:
            options["within"] = result.service.within_distance
        if result.facilities:
            options["start"] = Plan(result.facilities)
        if result.interrupted:
            break
    return Sweep(tuple(instances)[: len(results)], tuple(results))
