"""Published sets whose best known values took their authors special methods, or long runs."""

import gzip
from collections.abc import Iterator

import numpy as np

import locmip
from benchmarks.harness import DATA, Case, case_table, reference, references, solved, suite


def _report(cases: list[Case]) -> Iterator[str]:
    yield case_table(cases)
    yield f"Each had a bound above 0 within {max(case.first_bound for case in cases):.1f} s."


def avella_boccia(name: str) -> locmip.Instance:
    """The counts, the demands, the capacities, the fixed costs, and site by site the cost of a unit."""
    numbers = np.array(gzip.decompress((DATA / name).read_bytes()).split(), float)
    customers, sites = numbers[:2].astype(int)
    demand, capacity, fixed, unit = np.split(numbers[2:], np.cumsum([customers, sites, sites]))
    return locmip.Instance(
        {"demand": demand},
        sites={"capacity": capacity, "fixed_cost": fixed},
        matrix=unit.reshape(sites, customers).T,
        split=True,
    )


def clustered(size: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    centres, widths = rng.uniform(0, 1000, (200, 2)), rng.uniform(3, 40, (200, 1))
    cluster = rng.choice(200, size, p=rng.dirichlet(np.ones(200)))
    x, y = (centres[cluster] + widths[cluster] * rng.normal(size=(size, 2))).T
    return {"x": x, "y": y}


@suite("The p-center problem")
def p_center() -> Iterator[str]:
    """Every customer is a site, distances are not rounded, and each has 60 s and the default gap. The
    references are best known values, with two decimals."""
    cases = []
    for name in ("u1060", "pcb3038"):
        for row in references(f"tsplib/{name}.tsp", "pcenter"):
            instance = locmip.read(
                DATA / row["file"], sites="customers", count=int(row["p"]), objective="max-distance"
            )
            cases.append(solved(f"{name}, p = {row['p']}", instance, float(row["value"])))
    yield from _report(cases)


@suite("The capacitated p-median problem with hundreds of facilities")
def p3038() -> Iterator[str]:
    """Lorena and Senne's 3,038 points with 600 and 1,000 facilities, and 60 s each. The references are best known
    values."""
    names = [f"real/p3038_{count}.dat" for count in (600, 1000)]
    yield from _report([solved(name[5:-4], locmip.read(DATA / name), reference(name)) for name in names])


@suite("Split demand")
def split_demand() -> Iterator[str]:
    """Avella and Boccia's files, with 60 s each and the default gap. p1 to p16 have 300 customers and sites, and
    the others 500. The references are upper bounds."""
    names = {f"p{number}": f"avella-boccia/p{number}.gz" for number in (1, 6, 11, 16, 41, 46)}
    yield from _report([solved(label, avella_boccia(name), reference(name)) for label, name in names.items()])


@suite("100,000 sites")
def many_sites() -> Iterator[str]:
    """Synthetic points in 200 clusters (seed 0), each a customer and a site, with 60 s and `--gap 0.005`."""
    instance = locmip.Instance(clustered(100_000), sites="customers", count=100)
    yield from _report([solved("100 facilities", instance, gap=0.005)])
