"""What came of a study."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

from locmip.problem.errors import listing
from locmip.problem.result import Result
from locmip.problem.summary import Table, Tabular, number, percent
from locmip.studies import findings
from locmip.studies.findings import Entrant, Runs, Trend
from locmip.studies.statistics import Row, Test, pairwise_tests, summary_of

_MOST_NAMED = 9
_FEW_RUNS = 5
"""With fewer runs of each method, hardly any difference can be significant."""


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    name: str
    runs: tuple[Row, ...]
    results: tuple[Result, ...]
    """One for each of `runs`, with the shared bound."""
    gap: float
    notices: tuple[str, ...]
    baseline: tuple[tuple[Row, Result], ...] = ()
    """The runs of `restarts` that the study added. The reports show them; `runs` has what was asked for."""
    entrants: Mapping[str, Entrant] = field(default_factory=dict)
    stated: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For each instance, its keys in the study."""

    def grouped(self) -> Iterator[tuple[str, Runs]]:
        """For each instance, the runs of each method, and last those of the baseline."""
        yield from self._runs_by_instance.items()

    @cached_property
    def _runs_by_instance(self) -> dict[str, Runs]:
        groups: dict[str, dict[str, list[tuple[Row, Result]]]] = {}
        for row, result in (*zip(self.runs, self.results, strict=True), *self.baseline):
            groups.setdefault(row.instance, {}).setdefault(row.method, []).append((row, result))
        return dict(groups)

    @cached_property
    def tests(self) -> tuple[Test, ...]:
        return tuple(
            t for _, rows in groupby(self.runs, lambda row: row.instance) for t in pairwise_tests(list(rows))
        )

    @cached_property
    def statistics(self) -> tuple[dict[str, Any], ...]:
        """One record for each instance and method."""
        return tuple(
            summary_of(list(rows), self.tests, self.gap)
            for _, rows in groupby(self.runs, lambda row: row[:2])
        )

    def tables(self) -> list[Table]:
        own = [table for instance in self._runs_by_instance for table in self.tables_of(instance)]
        return own + [table for trend in self.trends() for table in trend.tables()]

    def trends(self) -> list[Trend]:
        return findings.trends(self.stated, self._runs_by_instance)

    def tables_of(self, instance: str) -> list[Table]:
        records = [record for record in self.statistics if record["instance"] == instance]
        runs, asked = self._runs_by_instance[instance], {record["method"] for record in records}
        for method in (method for method in runs if method not in asked):
            untested = summary_of([row for row, _ in runs[method]], (), self.gap)
            records.append({key: None if "wins" in key else value for key, value in untested.items()})

        def table(title: str, columns: dict[str, str], form: Callable[[Any], str] = number) -> Table:
            rows = [
                [record["method"], *(form(record[key]) for key in columns.values())] for record in records
            ]
            return Table(title, ["Method", *columns], rows)

        def spread(measure: str) -> dict[str, str]:
            return {
                name.capitalize(): f"{measure}_{name}" for name in ("mean", "median", "std", "min", "max")
            }

        def wins(measure: str) -> dict[str, str]:
            return {"KS wins": f"{measure}_ks_wins", "Corrected": f"{measure}_ks_wins_corrected"}

        hits = {
            "Runs": "runs",
            "Plans": "plans",
            "Optimum": "at_optimum",
            "Within 2%": "within_2",
            "Within 4%": "within_4",
        }
        tests = [test for test in self.tests if test.instance == instance]
        tables = (
            findings.warm_table(runs, self.entrants),
            table("objective", spread("objective") | wins("objective")),
            table("gap to the proven bound", spread("gap"), percent),
            table(
                "last hit",
                spread("last_hit") | wins("last_hit"),
                lambda value: number(value and round(value)),
            ),
            table("runs that reach the best known plan", hits | {"Facilities": "facilities_mean"}),
            findings.baseline_table(runs, self.entrants),
            findings.family_table(tests, self.entrants),
        )
        return [own._replace(title=f"{instance}: {own.title}") for own in tables if own]

    def verdict(self) -> str:
        lines = []
        for instance, records in groupby(self.statistics, lambda record: record["instance"]):
            ranked = [record for record in records if record["plans"]]
            best = min(
                ranked, key=lambda r: (-r["plans"], float(f"{r['objective_median']:.9g}")), default=None
            )
            if best is None:
                lines.append(f"{instance}: no method found a plan.")
                continue
            tied = [
                r["method"]
                for r in ranked
                if r["plans"] == best["plans"]
                and r["objective_median"] <= best["objective_median"] * (1 + 1e-9)
            ]
            lines.append(
                f"{instance}: the best median is {number(best['objective_median'])} ({listing(tied, _MOST_NAMED)}), "
                f"at most {percent(best['gap_median'])} from the optimum."
            )
        return "\n".join([*lines, *self._about_polish()])

    def _about_polish(self) -> Iterator[str]:
        if any(entrant.is_polished for entrant in self.entrants.values()):
            yield (
                "Polish is on: a shared local search does much of the work. "
                "For the papers' own methods, set the parameter published=true."
            )
        for instance, runs in self.grouped():
            if standings := findings.against_baseline(runs, self.entrants):
                sides = [
                    f"{', '.join(names)} did {word}"
                    for word in ("better", "worse")
                    if (names := [own.method for own in standings if own.outcome == word])
                ]
                found = "; ".join(sides) or "no method differs significantly"
                if not sides and len(runs[standings[0].method]) < _FEW_RUNS:
                    found = "the runs are too few to show a difference"
                yield f"{instance}: beside random restarts, {found}."
