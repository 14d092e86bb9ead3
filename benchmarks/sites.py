"""Published sets on given sites."""

import re
from collections.abc import Iterator

import numpy as np

import locmip
from benchmarks.harness import (
    DATA,
    Case,
    case_table,
    group_table,
    reference,
    references,
    solved,
    suite,
    table,
    usage,
)


def _file(name: str, problem: str | None = None, split: bool = False, **options: float) -> Case:
    return solved(
        name.split("/")[-1], locmip.read(DATA / name, split=split), reference(name, problem), **options
    )


@suite("OR-Library warehouses", quick=True)
def cap() -> Iterator[str]:
    """cap61-64, 91-94 and 121-124, with the defaults."""
    names = [f"orlib-cap/cap{tens}{unit}.txt" for tens in (6, 9, 12) for unit in range(1, 5)]
    groups = {
        "Single sourcing": [_file(name, "cflp-single") for name in names],
        "`--split`": [_file(name, "cflp-split", split=True) for name in names],
    }
    yield group_table(groups)


@suite("Logistic centres", quick=True)
def centres() -> Iterator[str]:
    """Alemany Puig's files, with the defaults. The reference values have six digits."""
    cases = {path.stem: _file(f"centres/{path.name}") for path in sorted(DATA.glob("centres/*.dat"))}
    hard, others = [cases.pop("t-5")], list(cases.values())
    yield group_table({"All but t-5": others, "t-5": hard}, equal=5e-6)


@suite("Holmberg")
def holmberg() -> Iterator[str]:
    """The 71 single-source files, with `--gap 0` and 60 s each."""
    cases = [_file(f"holmberg/p{number}", gap=0) for number in range(1, 72)]
    yield group_table({"p1-p71": cases})


@suite("Capacitated p-median")
def pmedcap() -> Iterator[str]:
    """Osman and Christofides' 20 files, with 30 s each."""
    cases = [_file(f"orlib-pmed/pmedcap{number:02}.txt", time_limit=30) for number in range(1, 21)]
    yield group_table({"pmedcap01-20": cases})


@suite("Large capacitated sets")
def large_capacitated() -> Iterator[str]:
    """Single sourcing with 60 s each and `--gap 0.004`, so "proved" means to 0.4%. capa, capb and capc have
    1,000 customers and 100 sites, and four capacities each."""
    beasley = []
    for row in (row for name in "abc" for row in references(f"orlib-cap/cap{name}.txt.gz", "cflp-single")):
        instance = locmip.read(
            DATA / row["file"], capacity=int(re.match(r"capacity=(\d+)", row["source"])[1])
        )
        beasley.append(solved(row["file"], instance, float(row["value"]), gap=0.004))
    yang = [_file(f"holmberg/yang/p{number}", gap=0.004) for number in range(1, 21)]
    yield group_table({"capa, capb, capc": beasley, "Yang": yang})


@suite("UflLib")
def ufllib() -> Iterator[str]:
    """Uncapacitated, with `--gap 0` and 30 s each. Half the references are best known values, not optima."""
    names = [path.name for path in sorted(DATA.glob("ufllib/*")) if path.suffix in ("", ".gz")]
    cases = [_file(f"ufllib/{name}", gap=0, time_limit=30) for name in names]
    yield case_table(cases)


@suite("OR-Library p-median", quick=True)
def pmed() -> Iterator[str]:
    """pmed1-40, with `--gap 0`."""
    cases = [_file(f"orlib-pmed/pmed{number}.txt", gap=0) for number in range(1, 41)]
    yield group_table({"pmed1-40": cases})


def _tsplib(name: str, gap: float, counts: tuple[int, ...] = ()) -> Iterator[str]:
    cases = []
    for row in references(f"tsplib/{name}.tsp", "pmedian", "floored"):
        if not counts or int(row["p"]) in counts:
            instance = locmip.read(DATA / row["file"], sites="customers", round="floor", count=int(row["p"]))
            cases.append(solved(f"{name}, p = {row['p']}", instance, float(row["value"]), gap=gap))
    yield case_table(cases)


@suite("TSPLIB on sites: rl1304 and fl1400")
def tsplib_small() -> Iterator[str]:
    """Every customer is a site, distances are rounded down, and each has 60 s and the default gap."""
    for name in ("rl1304", "fl1400"):
        yield from _tsplib(name, 1e-4)


@suite("TSPLIB on sites: pcb3038, rl5934 and usa13509")
def tsplib_large() -> Iterator[str]:
    """Every customer is a site, distances are rounded down, and each has 60 s and `--gap 0.001`."""
    for name in ("pcb3038", "rl5934"):
        yield from _tsplib(name, 1e-3)
    yield from _tsplib("usa13509", 1e-3, (25, 100, 1000))


@suite("Keeping the time limit")
def deadline() -> Iterator[str]:
    """`--method exact` with 5 s on a synthetic capacitated model of 500 x 500 pairs: 250,500 variables."""
    rng = np.random.default_rng(0)
    customers = {"x": rng.random(500) * 1000, "y": rng.random(500) * 1000, "demand": rng.integers(1, 30, 500)}
    instance, rows = locmip.Instance(customers, sites="customers", count=20, capacity=400), []
    for solver in ("cbc", "cp-sat", "highs"):
        with usage() as used:
            result = locmip.solve(instance, "exact", solver=solver, time_limit=5)
        rows.append((solver, result.status, round(used.seconds, 2)))
    yield table(("Solver", "Status", "Seconds"), rows)
