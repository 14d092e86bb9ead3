"""The papers' methods with their defaults, over ten seeds."""

import statistics
from collections.abc import Iterator

import locmip
from benchmarks.harness import DATA, ROOT, reference, signed, suite, table
from locmip.problem.summary import number
from locmip.solving.registry import METHODS, named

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
_PRINTED_GRASP = {"big-24": 3967.81, "big-25": 359.298, "t-5": 102851, "t-6": 53727}


def _medians(instance: locmip.Instance, methods: list[str], **terms: float) -> dict[str, float]:
    return {
        record["method"]: record["objective_median"]
        for record in locmip.compare(instance, methods, runs=10, **terms).statistics
    }


@suite("The published GA and PSO", quick=True)
def published_speed() -> Iterator[str]:
    """200,000 evaluations on Ioannina with `polish=false` and the report's final parameters (Table 3.9:
    200 individuals), over ten seeds. The report's smallest populations pay more for each generation."""
    instance, rows = locmip.read(ROOT / "instances/ioannina"), []
    for method, key, size in (
        ("ga", "population", 200),
        ("pso", "swarm", 200),
        ("ga", "population", 50),
        ("pso", "swarm", 50),
    ):
        params = {"polish": False, "penalty": 1000, key: size}
        runs = [
            locmip.solve(instance, method, evaluations=200_000, bound=False, params=params, seed=seed)
            for seed in range(11)
        ]
        seconds = [result.seconds for result in runs[1:]]
        rows.append((f"`{method}`", size, round(statistics.median(seconds), 2), round(max(seconds), 2)))
    yield table(("Method", "Individuals", "Median s", "Most s"), rows)


@suite("Every heuristic with its defaults")
def defaults() -> Iterator[str]:
    """The median of ten seeds above the optimum, with 2 s and one core for each run. `greedy` and
    `local-search` make one plan and stop. A dash is a method that needs coordinates."""
    instances = {
        "Ioannina": locmip.read(ROOT / "instances/ioannina"),
        "p654, p = 10": locmip.read(DATA / "tsplib/p654.tsp", count=10),
        "cap124": locmip.read(DATA / "orlib-cap/cap124.txt"),
        "pmed10": locmip.read(DATA / "orlib-pmed/pmed10.txt"),
    }
    names, columns = [name for name in METHODS if named(name).search], []
    for instance in instances.values():
        usable = [name for name in names if instance.matrix is None or not named(name).needs_coordinates]
        best = locmip.solve(instance).objective
        columns.append(
            {name: median / best - 1 for name, median in _medians(instance, usable, time_limit=2).items()}
        )
    yield table(
        ("Method", *instances),
        ([f"`{n}`", *(signed(c[n]) if n in c else "-" for c in columns)] for n in names),
    )


@suite("`pso-weiszfeld` against its paper")
def paper_pso() -> Iterator[str]:
    """Medians of ten seeds with the defaults and 2 s on one core. A run stops early at the proven bound."""
    rows = []
    for p, printed in enumerate(_NPSO_LS, 2):
        rows.append(
            (
                f"p654, p = {p}",
                printed,
                *_medians(
                    locmip.read(DATA / "tsplib/p654.tsp", count=p), ["pso-weiszfeld"], time_limit=2
                ).values(),
            )
        )
    yield table(
        ("Instance", "NPSO+LS", "`pso-weiszfeld`"),
        ([name, *(f"{v:,.2f}" for v in values)] for name, *values in rows),
    )


@suite("The other heuristics against their papers")
def papers() -> Iterator[str]:
    """Medians of ten seeds with the defaults, on one core: 2 s for each run, and 10 s on the centre files.
    A run stops early once it meets the proven bound. Table 1 is the better of Jastrzębski's two columns,
    which drop decimals."""
    rows = []
    for name, printed in _TABLE_1.items():
        rows.append(
            (
                f"cap{name}",
                printed,
                *_medians(
                    locmip.read(DATA / f"orlib-cap/cap{name}.txt"), ["ea", "co-ea"], time_limit=2, gap=1e-7
                ).values(),
            )
        )
    yield table(
        ("Instance", "Table 1", "`ea`", "`co-ea`"), ([name, *map(number, values)] for name, *values in rows)
    )

    rows = []
    for path in sorted(DATA.glob("centres/*.dat")):
        medians = _medians(locmip.read(path), ["grasp", "brkga"], time_limit=10)
        rows.append(
            (path.stem, _PRINTED_GRASP.get(path.stem), reference(f"centres/{path.name}"), *medians.values())
        )
    yield table(
        ("Instance", "Printed GRASP", "Optimum", "`grasp`", "`brkga`"),
        ([name, *map(number, values)] for name, *values in rows),
    )
