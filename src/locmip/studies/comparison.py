"""Runs a study, and holds what came of it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, product
from pathlib import Path
from typing import Any

from locmip.problem.result import Result, relative_gap, settled
from locmip.problem.summary import Table, Tabular, number, percent
from locmip.solving.solve import Options, checked_method
from locmip.studies.design import Design
from locmip.studies.statistics import Row, Test, pairwise_tests, summary_of
from locmip.studies.store import Store, Task, fingerprint
from locmip.studies.workers import finished

Progress = Callable[[str, int, int], None]
"""Hears what is being done, how many of those are finished, and how many there are."""


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    name: str
    runs: tuple[Row, ...]
    results: tuple[Result, ...]
    """One for each of `runs`, with the shared bound."""
    gap: float
    notices: tuple[str, ...]

    def grouped(self) -> Iterator[tuple[str, dict[str, list[tuple[Row, Result]]]]]:
        """For each instance, the runs of each method."""
        for instance, pairs in groupby(
            zip(self.runs, self.results, strict=True), lambda pair: pair[0].instance
        ):
            yield instance, {method: list(own) for method, own in groupby(pairs, lambda pair: pair[0].method)}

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
        return [table for instance in dict(self.grouped()) for table in self.tables_of(instance)]

    def tables_of(self, instance: str) -> list[Table]:
        records = [record for record in self.statistics if record["instance"] == instance]

        def table(title: str, columns: dict[str, str], form: Callable[[Any], str] = number) -> Table:
            rows = [
                [record["method"], *(form(record[key]) for key in columns.values())] for record in records
            ]
            return Table(f"{instance}: {title}", ["Method", *columns], rows)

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
        return [
            table("objective", spread("objective") | wins("objective")),
            table("gap to the proven bound", spread("gap"), percent),
            table(
                "last hit",
                spread("last_hit") | wins("last_hit"),
                lambda value: number(value and round(value)),
            ),
            table("runs that reach the best known plan", hits | {"Facilities": "facilities_mean"}),
        ]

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
                f"{instance}: the best median is {number(best['objective_median'])} ({', '.join(tied)}), "
                f"at most {percent(best['gap_median'])} from the optimum."
            )
        return "\n".join(lines)


def run_study(
    design: Design, folder: Path | None, workers: int, scheduler: str | None, progress: Progress
) -> Comparison:
    store, options = Store(folder), design.options

    def complete(what: str, tasks: Sequence[Task]) -> list[Result]:
        waiting = list({task.filename: task for task in tasks if store.get(task) is None}.values())
        progress(what, len(tasks) - len(waiting), len(tasks))
        with closing(finished(waiting, workers, scheduler)) as results:
            for done, (task, result) in enumerate(results, len(tasks) - len(waiting) + 1):
                store.put(task, result)
                progress(what, done, len(tasks))
        return [stored for task in tasks if (stored := store.get(task))]

    def bounds(cases: Sequence[tuple[str, int | None]]) -> dict[tuple[str, int | None], Result]:
        instances = [
            design.instances[name].replace(count=count) if count else design.instances[name]
            for name, count in cases
        ]
        terms = Options(
            time_limit=design.bound_time_limit, gap=options.gap / 2, threads=workers if len(cases) == 1 else 1
        )
        return dict(
            zip(
                cases,
                complete("Bounds", [Task(i, fingerprint(i), "auto", {}, terms) for i in instances]),
                strict=True,
            )
        )

    references = {} if design.same_count else bounds([(name, None) for name in design.instances])
    prints = {name: fingerprint(instance) for name, instance in design.instances.items()}
    labels, tasks = list(product(design.instances, design.settings, design.seeds)), []
    for name, setting, seed in labels:
        instance, reference = design.instances[name], references.get((name, None))
        # A counted run must not stop at a bound, because a bound depends on the time that it was given.
        timed = reference and not (options.evaluations or options.iterations)
        params = checked_method(instance, setting.method, setting.params, options)[2]
        proved = (reference.bound or 0.0) if reference and timed else 0.0
        tasks.append(
            Task(
                instance,
                prints[name],
                setting.method,
                params,
                options.model_copy(update={"seed": seed}),
                proved,
            )
        )
    results = complete("Runs", tasks)

    cases = [
        (name, len(result.facilities) or None if design.same_count else None)
        for (name, _, _), result in zip(labels, results, strict=True)
    ]
    references = references or bounds(list(dict.fromkeys(cases)))
    best = {case: reference.objective for case, reference in references.items()}
    for case, result in zip(cases, results, strict=True):
        best[case] = min((v for v in (best[case], result.objective) if v is not None), default=None)
    results = [
        _with_bound(result, references[case], options.gap)
        for case, result in zip(cases, results, strict=True)
    ]
    rows = tuple(
        Row(
            name,
            setting.name,
            seed,
            r.status,
            r.objective,
            r.bound,
            r.gap,
            r.seconds,
            r.evaluations,
            r.last_hit,
            len(r.facilities),
            best[case],
        )
        for (name, setting, seed), r, case in zip(labels, results, cases, strict=True)
    )
    notices = list(dict.fromkeys(notice for result in results for notice in result.notices))
    if unused := store.unused():
        notices.append(
            f"{unused:,} runs in {folder} are from other settings or data; they are kept, and not used"
        )
    return Comparison(design.name, rows, tuple(results), options.gap, tuple(notices))


def _with_bound(result: Result, reference: Result, gap: float) -> Result:
    if reference.status == "infeasible" and result.objective is None:
        return replace(result, status="infeasible", reason=reference.reason)
    bound = max(reference.bound or 0.0, result.bound or 0.0)
    if result.objective is None:
        return replace(result, bound=bound)
    bound = settled(result.objective, bound)
    left = relative_gap(result.objective, bound)
    return replace(result, bound=bound, gap=left, status="optimal" if left <= gap else "feasible")
