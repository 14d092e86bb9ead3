"""Seeded synthetic instances of each paper's problem, as the keys of an instance file."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

Keys = dict[str, Any]

_LAKE = "POLYGON ((20.838671 39.688367, 20.901448 39.632539, 20.929109 39.666708, 20.838671 39.688367))"
_RECTANGLE = np.array([(20.7660648, 39.6003201), (20.9345622, 39.7506861)])


def _named(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def _plane(prefix: str, points: np.ndarray) -> Keys:
    return {"id": _named(prefix, len(points)), "x": points[:, 0].round(2), "y": points[:, 1].round(2)}


def ioannina(rng: np.random.Generator, size: int = 50) -> Keys:
    """Sextou's rectangle, lake and costs. Most customers cluster round three towns."""
    low, high = _RECTANGLE
    towns, lake = rng.uniform(0.15, 0.85, (3, 2)), shapely.from_wkt(_LAKE)
    points = np.empty((0, 2))
    while len(points) < size:
        shares = np.where(
            rng.random((size, 1)) < 0.7, rng.normal(rng.choice(towns, size), 0.1), rng.random((size, 2))
        )
        drawn = (low + shares * (high - low))[np.all((shares > 0) & (shares < 1), axis=1)].round(7)
        points = np.vstack([points, drawn[~shapely.intersects_xy(lake, drawn)]])[:size]
    for axis in range(2):
        # The outermost customers define the rectangle, as they do in the report.
        points[[points[:, axis].argmin(), points[:, axis].argmax()], axis] = _RECTANGLE[:, axis]
    return {
        "customers": {
            "Customer": np.arange(1, size + 1),
            "Lat": points[:, 1],
            "Lon": points[:, 0],
            "Demand": rng.integers(1, 51, size),
        },
        "transport": {"rate": 1.97, "per": "trip"},
        "facilities": {
            "min": 1,
            "max": 3,
            "fixed_cost": 20,
            "handling": [{"up_to": 500, "rate": 0.05}, {"up_to": 1000, "rate": 0.04}, {"rate": 0.03}],
        },
        "region": {"forbidden": [_LAKE]},
    }


def points(rng: np.random.Generator, size: int = 200) -> Keys:
    """The continuous p-median problem of Brito, Martínez and Moreno."""
    clusters = rng.uniform(0, 1000, (12, 2))
    return {"customers": _plane("P", rng.normal(rng.choice(clusters, size), 60)), "facilities": {"count": 5}}


def warehouses(rng: np.random.Generator, size: int = 50) -> Keys:
    """Jastrzębski's single-source capacitated warehouses. The sites hold three times the demand."""
    sites, demand = max(3, size // 3), rng.integers(5, 36, size)
    capacity = rng.uniform(1, 3, sites)
    capacity = np.maximum(np.ceil(capacity * 3 * demand.sum() / capacity.sum()), 2 * demand.max()).astype(int)
    fixed_cost = np.rint(rng.uniform(90, 130, sites) * np.sqrt(capacity)).astype(int)
    return {
        "customers": _plane("C", rng.uniform(0, 1000, (size, 2))) | {"demand": demand},
        "sites": _plane("W", rng.uniform(0, 1000, (sites, 2)))
        | {"fixed_cost": fixed_cost, "capacity": capacity},
        "transport": {"rate": 0.05},
    }


def centres(rng: np.random.Generator, size: int = 20) -> Keys:
    """Alemany Puig's logistic centres, with a site near every city."""
    cities = rng.uniform(0, 1000, (size, 2))
    sites = np.vstack([rng.normal(cities, 40), rng.uniform(0, 1000, (max(2, size // 2), 2))])
    terms = (("small", 100, 120, 200), ("medium", 170, 240, 300), ("large", 260, 420, 500))
    return {
        "customers": _plane("City", cities) | {"demand": rng.integers(10, 91, size)},
        "sites": _plane("L", sites),
        "transport": {"rate": 0},
        "facilities": {
            "separation": round(300 / size**0.5),
            "types": [
                dict(zip(("name", "fixed_cost", "capacity", "range"), row, strict=True)) for row in terms
            ],
        },
        "backup": {"load_share": 0.1, "range_factor": 3},
    }


def sparse(rng: np.random.Generator, size: int = 50, density: float = 0.3) -> Keys:
    """Schiff's bipartite graph: each pair is there with the given chance, at a cost from 1 to 100."""
    linked = (rng.random((size, size)) < density) | np.eye(size, dtype=bool)
    customer, site = np.nonzero(linked)
    customers, sites = np.array(_named("C", size)), np.array(_named("S", size))
    return {
        "customers": {"id": customers},
        "matrix": {
            "customer": customers[customer],
            "site": sites[site],
            "distance": rng.integers(1, 101, len(site)),
        },
        "facilities": {"count": min(size, int(np.ceil(np.log(size + 1) / min(density, 0.6))))},
    }


GENERATORS: dict[str, Callable[..., Keys]] = {
    g.__name__: g for g in (ioannina, points, warehouses, centres, sparse)
}
