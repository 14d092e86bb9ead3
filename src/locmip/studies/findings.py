"""What a study shows beyond each method's figures: baselines, families, warm starts, optima and trends."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, median
from typing import Any, NamedTuple

from scipy.stats import rankdata

from locmip.problem.errors import figure, listing
from locmip.problem.plan import Facility
from locmip.problem.result import Result
from locmip.problem.summary import Table, number, percent
from locmip.studies.statistics import MEASURES, SIGNIFICANCE, Row, Test, holm, rank_sum, reaches, sample

Runs = Mapping[str, Sequence[tuple[Row, Result]]]
"""Those of one instance, by method."""
_ALIKE = 1e-3
"""Runs this close to the best of a group, and with as many facilities, ended at the same optimum."""
_MOST_GROUPS, _MOST_PLACES = 12, 4
_LEAST_STEPS = 3


class Entrant(NamedTuple):
    """What a name in a study's tables stands for."""

    name: str
    family: str
    is_polished: bool = False
    baseline: str | None = None
    cold: str | None = None
    """For a warm-started method, the name of its runs without a start."""


class Standing(NamedTuple):
    method: str
    baseline: str
    p: float
    corrected: float
    outcome: str


def against_baseline(runs: Runs, entrants: Mapping[str, Entrant]) -> list[Standing]:
    """Two-sided rank-sum tests, with Holm's correction over the methods.

    Runs that are proved within the wanted gap stop there, so they count as ties.
    """

    def values(method: str) -> list[float]:
        rows = [row for row, _ in runs[method]]
        return [
            0.0 if row.status == "optimal" or reaches(row, 1e-9) else value
            for row, value in zip(rows, sample(rows, "objective"), strict=True)
        ]

    pairs = [(method, rival) for method in runs if (rival := entrants[method].baseline) and rival in runs]
    p_values, standings = [rank_sum(values(method), values(rival)) for method, rival in pairs], []
    for (method, rival), p, corrected in zip(pairs, p_values, holm(p_values), strict=True):
        ranks = rankdata(values(method) + values(rival))
        side = "better" if ranks[: len(runs[method])].mean() < ranks.mean() else "worse"
        standings.append(Standing(method, rival, p, corrected, side if corrected < SIGNIFICANCE else "-"))
    return standings


def baseline_table(runs: Runs, entrants: Mapping[str, Entrant]) -> Table | None:
    rows = [
        (own.method, own.baseline, f"{own.p:.3g}", f"{own.corrected:.3g}", own.outcome)
        for own in against_baseline(runs, entrants)
    ]
    header = ("Method", "Baseline", "Rank-sum p", "Corrected", "Significantly")
    return Table("against random restarts", header, rows) if rows else None


def family_table(tests: Sequence[Test], entrants: Mapping[str, Entrant]) -> Table | None:
    """The settings of one method are a family. With one family, or none that has two members, there is no table."""
    members = [entrants[name] for name in dict.fromkeys(test.method for test in tests)]
    if not 1 < len({own.family for own in members}) < len(members) or any(own.cold for own in members):
        return None
    wins = Counter(
        (test.method, test.measure, entrants[test.method].family == entrants[test.rival].family)
        for test in tests
        if test.ks_p < SIGNIFICANCE
    )
    rows = [
        (
            own.name,
            own.family,
            *(str(wins[own.name, m, within]) for m in MEASURES for within in (True, False)),
        )
        for own in members
    ]
    header = ("Method", "Family", "Objective, within", "Between", "Last hit, within", "Between")
    return Table("KS wins within and between families", header, rows)


def warm_table(runs: Runs, entrants: Mapping[str, Entrant]) -> Table | None:
    def gap(method: str) -> str:
        gaps = [row.gap for row, _ in runs[method] if row.gap is not None]
        return percent(median(gaps) if 2 * len(gaps) > len(runs[method]) else None)

    rows = [(cold, gap(cold), gap(method)) for method in runs if (cold := entrants[method].cold)]
    start = next(iter(runs))
    header = ("Method", "Cold", "Warm")
    return (
        Table("median gap, cold and warm-started", header, [(start, gap(start), ""), *rows]) if rows else None
    )


def _place(facility: Facility) -> str:
    if facility.site or facility.point is None:
        return facility.site or facility.id
    first, second = facility.point if facility.lat is None else reversed(facility.point)
    return f"({first:.5g}, {second:.5g})"


def repeated_optima(runs: Runs) -> Table | None:
    """The plans at which several runs ended, cheapest first."""
    groups: list[list[tuple[Row, Result]]] = []
    newest: dict[int, list[tuple[Row, Result]]] = {}
    planned = [pair for own in runs.values() for pair in own if pair[0].objective is not None]
    for row, result in sorted(planned, key=lambda pair: pair[0].objective or 0):
        group = newest.get(row.facilities)
        if group is None or (row.objective or 0) > (group[0][0].objective or 0) * (1 + _ALIKE):
            group = newest[row.facilities] = []
            groups.append(group)
        group.append((row, result))
    rows = []
    for group in [group for group in groups if len(group) > 1][:_MOST_GROUPS]:
        (best, result), methods = group[0], Counter(row.method for row, _ in group)
        who = listing(f"{method} ({count})" for method, count in methods.most_common())
        figures = (number(best.objective), number(group[-1][0].objective), str(len(group)))
        rows.append((*figures, listing(map(_place, result.facilities), _MOST_PLACES), who))
    header = ("Best", "Worst", "Runs", "Facilities of the best", "Methods")
    return Table("Groups of runs that end at one plan, to 0.1%", header, rows) if rows else None


class Trend(NamedTuple):
    """Instances that differ in one number only."""

    key: str
    steps: Sequence[float]
    runs: Sequence[Runs]

    def means(self, measure: str) -> dict[str, list[float | None]]:
        """For each method, over its runs with a plan at each step."""

        def mean(pairs: Sequence[tuple[Row, Result]]) -> float | None:
            values = [getattr(row, measure) for row, _ in pairs if row.objective is not None]
            return fmean(values) if values else None

        methods = dict.fromkeys(method for own in self.runs for method in own)
        return {method: [mean(own.get(method, ())) for own in self.runs] for method in methods}

    def measures(self) -> tuple[str, ...]:
        return ("objective",) if self.key == "count" else ("objective", "facilities")

    def tables(self) -> Iterator[Table]:
        for measure in self.measures():
            rows = [(method, *map(number, means)) for method, means in self.means(measure).items()]
            yield Table(f"Mean {measure} by {self.key}", ("Method", *map(figure, self.steps)), rows)


def trends(stated: Mapping[str, Mapping[str, Any]], runs: Mapping[str, Runs]) -> list[Trend]:
    series: dict[tuple[str, str], dict[float, Runs]] = {}
    for name, keys in stated.items():
        for key, value in keys.items():
            if type(value) in (int, float) and key != "seed" and name in runs:
                rest = repr(sorted((other, repr(own)) for other, own in keys.items() if other != key))
                series.setdefault((key, rest), {})[value] = runs[name]
    return [
        Trend(key, sorted(steps), [steps[value] for value in sorted(steps)])
        for (key, _), steps in series.items()
        if len(steps) >= _LEAST_STEPS
    ]
