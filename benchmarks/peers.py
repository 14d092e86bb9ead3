"""locmip beside spopt, the textbook MILP and FasterPAM, in one run."""

import statistics
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

import locmip
from benchmarks.harness import DATA, reference, san_francisco, signed, solved, suite, table, usage
from locmip.problem.summary import number

_LIMIT = 60


def _spopt(build: Callable[[], Any], solver: str) -> tuple[float | None, float, float]:
    """The proved objective or None, the seconds and the MB, model building included."""
    import pulp

    options = {"msg": False, "timeLimit": _LIMIT}
    with warnings.catch_warnings(action="ignore"), usage() as used:
        model = build()
        model.problem.solve(pulp.HiGHS(**options) if solver == "HiGHS" else pulp.PULP_CBC_CMD(**options))
    proved = model.problem.sol_status == pulp.LpSolutionOptimal and used.seconds < _LIMIT
    return (model.problem.objective.value() if proved else None), used.seconds, used.megabytes


def _textbook(costs: np.ndarray, p: int) -> tuple[float | None, float, float]:
    size = len(costs)
    with usage() as used:
        once = sparse.hstack(
            [sparse.kron(sparse.eye(size), np.ones((1, size))), sparse.csr_array((size, size))]
        )
        linked = sparse.hstack([sparse.eye(size * size), -sparse.kron(np.ones((size, 1)), sparse.eye(size))])
        opens = np.append(np.zeros(size * size), np.ones(size))
        rows = [LinearConstraint(once, 1, 1), LinearConstraint(linked, ub=0), LinearConstraint(opens, p, p)]
        options = {"time_limit": _LIMIT, "mip_rel_gap": 0}
        found = milp(
            np.append(costs, np.zeros(size)),
            constraints=rows,
            integrality=opens,
            bounds=(0, 1),
            options=options,
        )
    return (found.fun if found.status == 0 else None), used.seconds, used.megabytes


@suite("pmed6 against MILP tools")
def milp_peers() -> Iterator[str]:
    """200 points and 5 medians, from the distance matrix to a proof, with 60 s each. locmip's time is the
    median of five seeds. The textbook MILP goes to HiGHS through scipy."""
    from spopt.locate import PMedian

    instance = locmip.read(DATA / "orlib-pmed/pmed6.txt")
    cases = [solved("pmed6", instance, gap=0, seed=seed) for seed in range(5)]
    ours, costs = statistics.median(case.seconds for case in cases), np.array(instance.matrix)
    rows = {
        "locmip": (cases[0].result.objective, ours, cases[0].megabytes),
        "Textbook MILP, HiGHS": _textbook(costs, 5),
    }
    for solver in ("HiGHS", "CBC"):
        rows[f"spopt, {solver}"] = _spopt(
            lambda: PMedian.from_cost_matrix(costs, np.ones(len(costs)), 5), solver
        )
    yield table(
        ("Tool", "Proved optimum", "Seconds", "MB", "Time over locmip's"),
        (
            (name, number(value) if value else "none", f"{s:.2f}", f"{mb:.0f}", f"{s / ours:.0f}")
            for name, (value, s, mb) in rows.items()
        ),
    )


@suite("pmed1-40 against FasterPAM", quick=True)
def fasterpam() -> Iterator[str]:
    """The best of ten FasterPAM starts from the package kmedoids, against locmip with the same time, or 0.2 s
    if that is more. FasterPAM proves nothing, and it wins on time to a first good plan."""
    import kmedoids

    theirs, ours, seconds = [], [], []
    for name in (f"orlib-pmed/pmed{k}.txt" for k in range(1, 41)):
        instance, best = locmip.read(DATA / name), reference(name)
        costs = np.array(instance.matrix)
        with usage() as used:
            loss = min(
                kmedoids.fasterpam(costs, instance.facilities.max, random_state=seed, n_cpu=1).loss
                for seed in range(10)
            )
        theirs.append(loss / best - 1)
        seconds.append(used.seconds)
        ours.append(solved(name, instance, best, gap=0, time_limit=max(0.2, used.seconds)))
    figures = {
        "FasterPAM, ten starts": (theirs, seconds),
        "locmip": ([c.excess for c in ours], [c.seconds for c in ours]),
    }
    yield table(
        ("Tool", "At the optimum", "Worst to optimum", "Total s"),
        (
            (name, sum(e < 1e-9 for e in excess), signed(max(excess)), f"{sum(times):.2f}")
            for name, (excess, times) in figures.items()
        ),
    )
    better, worse = (
        sum(sign * (other - case.excess) > 1e-9 for case, other in zip(ours, theirs, strict=True))
        for sign in (1, -1)
    )
    yield f"locmip is better on {better}, equal on {40 - better - worse} and worse on {worse}."


@suite("The four objectives against spopt", quick=True)
def objectives() -> Iterator[str]:
    """San Francisco: 205 tracts and 16 sites by road, with 4 facilities and a radius of 5,000 m. spopt gets
    the faster of CBC and HiGHS. The last line is a synthetic instance."""
    from spopt.locate import LSCP, MCLP, PCenter, PMedian

    city = san_francisco()
    costs, demand = np.array(city.matrix), np.array(city.customers.demand)
    models = {
        "cost": ({"count": 4}, "PMedian", lambda: PMedian.from_cost_matrix(costs, demand, 4)),
        "max-distance": ({"count": 4}, "PCenter", lambda: PCenter.from_cost_matrix(costs, 4)),
        "fewest": ({"max_distance": 5000}, "LSCP", lambda: LSCP.from_cost_matrix(costs, 5000)),
        "coverage": (
            {"count": 4, "max_distance": 5000},
            "MCLP",
            lambda: MCLP.from_cost_matrix(costs, demand, 5000, 4),
        ),
    }
    rows = []
    for objective, (rules, name, build) in models.items():
        case = solved(objective, city.replace(objective=objective, **rules), gap=0)
        value, seconds, _ = min(
            (_spopt(build, solver) for solver in ("CBC", "HiGHS")), key=lambda found: found[1]
        )
        ours = case.result.service.served_demand if objective == "coverage" else case.result.objective
        rows.append(
            (
                f"`{objective}`, {name}",
                number(ours),
                number(value),
                f"{case.seconds:.3f}",
                f"{seconds:.3f}",
                f"{seconds / case.seconds:.1f}",
            )
        )
    yield table(("Objective", "locmip", "spopt", "locmip s", "spopt s", "Ratio"), rows)
    rng = np.random.default_rng(0)
    places = [dict(zip("xy", rng.random((2, size)) * 1000, strict=True)) for size in (10_000, 15)]
    case = solved(
        "centre", locmip.Instance(places[0], sites=places[1], count=2, objective="max-distance"), gap=0
    )
    yield f"10,000 customers, 15 sites, `max-distance`, p = 2: {case.result.status} in {case.seconds:.2f} s."
