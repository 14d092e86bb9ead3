"""The papers' methods: as published, with our extensions, and polished. Each figure is over ten seeds."""

import statistics
from collections.abc import Iterator
from typing import Any

import locmip
from benchmarks.harness import DATA, ROOT, signed, suite, table
from locmip.problem.summary import number
from locmip.solving.registry import BASELINE, HEURISTICS, usable_on
from locmip.studies.findings import against_baseline
from locmip.studies.statistics import Row, sample

_NPSO_LS = (815313.30, 551062.91, 288200.68, 209076.34, 180551.82, 163951.16, 147634.04, 132028.37, 117041.09)
_TABLE_1 = {
    91: 796648,
    92: 858110,
    93: 900760,
    94: 952430,
    121: 794300,
    122: 854900,
    123: 898870,
    124: 951250,
}
_SCHIFF = {
    (100, 0.1): (2251.62, 1880.48),
    (100, 0.5): (1788.58, 1660.11),
    (100, 0.9): (2161.2, 2088.8),
    (50, 0.5): (925.48, 834.4),
    (250, 0.5): (4232.29, 4118.43),
}
_EXTENSIONS = {
    "ga": {"decoder": "nearest"},
    "pso": {"decoder": "nearest"},
    "pso-weiszfeld": {"variant": "matched"},
    "aco": {"best": "no-larger"},
    "ea": {"closing": True},
    "co-ea": {"closing": True},
}
_ONE_PLAN = ("greedy", "local-search")


def _form(method: str, form: str) -> dict[str, Any]:
    params = {"published": form != "polished", **(_EXTENSIONS[method] if form == "extended" else {})}
    return {"method": method, "name": f"{method} {form}", "params": params}


def _values(runs: list[tuple[Row, locmip.Result]]) -> list[float]:
    return sample([row for row, _ in runs], "objective")


def _objectives(instance: Any, methods: list[dict[str, Any]], **terms: Any) -> list[list[float]]:
    """For each method, the objectives of its runs."""
    [(_, runs)] = locmip.compare(instance, methods, runs=10, bound_time_limit=1, **terms).grouped()
    return list(map(_values, runs.values()))


@suite("The published GA and PSO", quick=True)
def published_speed() -> Iterator[str]:
    """200,000 evaluations on Ioannina with `published=true` (Table 3.9:
    200 individuals), over ten seeds. The report's smallest populations pay more for each generation."""
    instance, rows = locmip.read(ROOT / "instances/ioannina"), []
    for method, key, size in (
        ("ga", "population", 200),
        ("pso", "swarm", 200),
        ("ga", "population", 50),
        ("pso", "swarm", 50),
    ):
        params = {"published": True, key: size}
        runs = [
            locmip.solve(instance, method, evaluations=200_000, bound=False, params=params, seed=seed)
            for seed in range(11)
        ]
        seconds = [result.seconds for result in runs[1:]]
        rows.append((f"`{method}`", size, round(statistics.median(seconds), 2), round(max(seconds), 2)))
    yield table(("Method", "Individuals", "Median s", "Most s"), rows)


@suite("Each heuristic published, extended and polished")
def forms() -> Iterator[str]:
    """The median of ten seeds above the best plan that any run or `auto` found, with 1 s and one core for each
    run. Extended is published with our one extension; polished is the default. `restarts` unpolished is blind
    sampling. "None" means that most runs had no valid plan; a dash is a method that needs coordinates."""
    instances = {
        "p654, p = 10": locmip.read(DATA / "tsplib/p654.tsp", count=10),
        "cap124": locmip.read(DATA / "orlib-cap/cap124.txt"),
        "pmed15": locmip.read(DATA / "orlib-pmed/pmed15.txt"),
        "pmedcap20": locmip.read(DATA / "orlib-pmed/pmedcap20.txt"),
    }
    rows = [
        (method, form)
        for method in HEURISTICS
        for form in (("unpolished",) if method == BASELINE else ("published",))
        + ("extended",) * (method in _EXTENSIONS)
        + ("polished",)
    ]
    columns, outcomes = [], {"better": [], "worse": []}
    for name, instance in instances.items():
        methods = [_form(*row) for row in rows if row[0] in usable_on(instance)]
        study = locmip.compare(instance, methods, runs=10, time_limit=1)
        [(_, runs)] = study.grouped()
        best = study.runs[0].best_known
        medians = {m: statistics.median(_values(own)) for m, own in runs.items()}
        columns.append({m: signed(v / best - 1) if v < 1e200 else "none" for m, v in medians.items()})
        searches = {m: own for m, own in runs.items() if m.split()[0] not in _ONE_PLAN}
        for own in against_baseline(searches, study.entrants):
            outcomes.get(own.outcome, []).append(f"`{own.method.split()[0]}` on {name}")
    yield table(
        ("Method", "Form", *instances),
        ([f"`{method}`", form, *(c.get(f"{method} {form}", "-") for c in columns)] for method, form in rows),
    )
    better, worse = (", ".join(found) or "none" for found in outcomes.values())
    yield (
        "Polished metaheuristics beside polished `restarts`, by rank-sum tests with Holm's correction for each "
        f"instance, at 5%. Significantly better: {better}. Significantly worse: {worse}."
    )


@suite("The unpolished heuristics against their papers")
def papers() -> Iterator[str]:
    """Ten seeds each. Ioannina has the published 200,000 evaluations, and the warehouses the published 500
    generations; Table 1 is the better of Jastrzębski's two columns, which drop decimals. p654 has 500
    generations in place of 100,000. Schiff's graphs are synthetic, with a fresh one for each run."""
    methods = [_form(method, form) for method in ("ga", "pso") for form in ("published", "extended")]
    ioannina = locmip.read(ROOT / "instances/ioannina")
    optimum = locmip.solve(ioannina).objective
    yield table(
        ("Ioannina", "Median", "Runs within 0.01% of the optimum"),
        (
            (method["name"], number(statistics.median(own)), sum(v <= optimum * 1.0001 for v in own))
            for method, own in zip(methods, _objectives(ioannina, methods, evaluations=200_000), strict=True)
        ),
    )

    rows, methods = [], [_form("ea", "published"), _form("ea", "extended")]
    for name, printed in _TABLE_1.items():
        found = _objectives(DATA / f"orlib-cap/cap{name}.txt", methods, iterations=500)
        rows.append((f"cap{name}", number(printed), *(number(min(own)) for own in found)))
    yield table(("Best of ten", "Table 1", "`ea`", "`closing=true`"), rows)

    rows, methods = [], [_form("pso-weiszfeld", "published"), _form("pso-weiszfeld", "extended")]
    for p, printed in enumerate(_NPSO_LS, 2):
        found = _objectives(locmip.read(DATA / "tsplib/p654.tsp", count=p), methods, iterations=500)
        rows.append((f"p654, p = {p}", *(f"{v:,.2f}" for v in (printed, *map(statistics.median, found)))))
    yield table(("Median", "Table 2, NPSO+LS", "`pso-weiszfeld`", "`variant=matched`"), rows)

    rows = []
    for (size, density), printed_pair in _SCHIFF.items():
        graph = {"example": "sparse", "fresh": True, "size": size, "density": density, "facilities": {}}
        methods = [
            {"method": "aco", "name": f"{v} {b}", "params": {"published": True, "variant": v, "best": b}}
            for v in ("haco", "ihaco")
            for b in ("cheapest", "no-larger")
        ]
        means = [statistics.fmean(own) for own in _objectives([graph], methods, iterations=100)]
        figures = (printed_pair[0], *means[:2], printed_pair[1], *means[2:])
        rows.append((f"n = {size}, q = {density}", *(f"{value:,.0f}" for value in figures)))
    header = (
        "Mean",
        "Printed HACO",
        "`haco`",
        "`best=no-larger`",
        "Printed IHACO",
        "`ihaco`",
        "`best=no-larger`",
    )
    yield table(header, rows)
