"""Summaries and pairwise tests over the runs of a study."""

import math
import warnings
from collections.abc import Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

SIGNIFICANCE = 0.05
_NOISE = 1e-12
MEASURES = ("objective", "last_hit")


class Row(NamedTuple):
    """One run. Without a plan, it has no objective and no gap."""

    instance: str
    method: str
    seed: int
    status: str
    objective: float | None
    bound: float | None
    gap: float | None
    seconds: float
    evaluations: int
    last_hit: int
    facilities: int
    best_known: float | None


class Test(NamedTuple):
    """Is `method` lower than `rival`? The corrected p-values are Holm's, over one instance and measure."""

    instance: str
    measure: str
    method: str
    rival: str
    ks_p: float
    ks_corrected: float
    rank_sum_p: float
    rank_sum_corrected: float


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values, kind="stable")
    scaled = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(scaled, 1)[np.argsort(order)].tolist()


def rank_sum(first: Sequence[float], second: Sequence[float]) -> float:
    """The Mann-Whitney p-value, which is corrected for ties: many runs end at the same optimum."""
    return float(stats.mannwhitneyu(first, second).pvalue) if len({*first, *second}) > 1 else 1.0


def sample(rows: Sequence[Row], measure: str) -> list[float]:
    """A run without a plan ranks last. Differences in the tenth digit are rounding, not a win."""
    return [1e300 if row.objective is None else float(f"{getattr(row, measure):.9g}") for row in rows]


def pairwise_tests(rows: Sequence[Row]) -> list[Test]:
    """One-sided Kolmogorov-Smirnov and two-sided rank-sum tests among the methods of one instance."""
    methods, tests = list(dict.fromkeys(row.method for row in rows)), []
    for measure in MEASURES:
        samples = {method: sample([r for r in rows if r.method == method], measure) for method in methods}
        pairs = list(permutations(methods, 2))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            ks = [
                float(stats.ks_2samp(samples[a], samples[b], alternative="greater").pvalue) for a, b in pairs
            ]
        ranks = {frozenset(pair): rank_sum(samples[pair[0]], samples[pair[1]]) for pair in pairs}
        corrected = dict(zip(ranks, holm(list(ranks.values())), strict=True))
        for pair, p, fair in zip(pairs, ks, holm(ks), strict=True):
            tests.append(
                Test(
                    rows[0].instance,
                    measure,
                    *pair,
                    p,
                    fair,
                    ranks[frozenset(pair)],
                    corrected[frozenset(pair)],
                )
            )
    return tests


def reaches(row: Row, margin: float) -> bool:
    return row.objective is not None and row.objective <= (row.best_known or 0) * (1 + margin) + 1e-12


def summary_of(rows: Sequence[Row], tests: Sequence[Test], gap: float) -> dict[str, Any]:
    """The figures of one method on one instance. Within `gap` of the best known plan counts as the optimum."""
    instance, method, planned = (
        rows[0].instance,
        rows[0].method,
        [row for row in rows if row.objective is not None],
    )
    figures: dict[str, Any] = {
        "instance": instance,
        "method": method,
        "runs": len(rows),
        "plans": len(planned),
    }
    for measure in ("objective", "gap", "last_hit"):
        values = np.array([getattr(row, measure) for row in planned], dtype=float)
        for name, function in (
            ("mean", np.mean),
            ("median", np.median),
            ("std", stats.tstd),
            ("min", np.min),
            ("max", np.max),
        ):
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                value = float(function(values)) if len(values) > (name == "std") else math.nan
            if name == "std" and value < _NOISE * (1.0 if measure == "gap" else values.max(initial=0)):
                value = 0.0
            figures[f"{measure}_{name}"] = None if math.isnan(value) else value
    for name, margin in (("at_optimum", max(gap, 1e-9)), ("within_2", 0.02), ("within_4", 0.04)):
        figures[name] = sum(reaches(row, margin) for row in rows)
    for measure in MEASURES:
        mine = [t for t in tests if (t.instance, t.measure, t.method) == (instance, measure, method)]
        figures[f"{measure}_ks_wins"] = sum(test.ks_p < SIGNIFICANCE for test in mine)
        figures[f"{measure}_ks_wins_corrected"] = sum(test.ks_corrected < SIGNIFICANCE for test in mine)
    figures["facilities_mean"] = float(np.mean([row.facilities for row in planned])) if planned else None
    figures["seconds_mean"] = float(np.mean([row.seconds for row in rows]))
    return figures
