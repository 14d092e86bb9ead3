"""Suppliers, least loads and service levels."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import locmip
from benchmarks.everyday import largest_places, positions, sites_among
from benchmarks.harness import DATA, case_table, reference, solved, suite, table


def two_stage_instance(name: str) -> locmip.Instance:
    """The counts; the demands; the plants' capacities and fixed costs, and their unit costs to the sites; the same
    for the sites."""
    numbers = np.array((DATA / name).read_text().split(), float)
    plants, sites, customers = numbers[:3].astype(int)
    demand, *parts = np.split(numbers[3:], np.cumsum([customers, 2 * plants, plants * sites, 2 * sites]))
    suppliers, own = (
        dict(zip(("capacity", "fixed_cost"), part.reshape(-1, 2).T, strict=True)) for part in parts[::2]
    )
    return locmip.Instance(
        {"demand": demand},
        sites=own,
        matrix=parts[3].reshape(sites, customers).T,
        suppliers=suppliers,
        inbound_matrix=parts[1].reshape(plants, sites),
        split=True,
    )


@suite("Plants and warehouses")
def two_stage() -> Iterator[str]:
    """Fernandes and others' files of 50 plants, 100 sites and 200 customers, with split demand, 60 s each and
    `--gap 0.002`. The references are best known values."""
    names = [f"two-stage/PSC{draw}-C{kind}-50.txt" for draw in (1, 2) for kind in range(1, 6)]
    yield case_table(
        solved(name[10:-4], two_stage_instance(name), reference(name), gap=0.002) for name in names
    )


def chain_questions(places: dict[str, np.ndarray], siting: dict[str, Any]) -> dict[str, dict[str, Any]]:
    total, plants = places["demand"].sum(), positions(places, [20, 40, 60])
    plain = locmip.solve(locmip.Instance(places, count=10, **siting), gap=0.002).service
    return {
        "Three suppliers": {"suppliers": plants},
        "With shares": {"suppliers": plants | {"share": [0.5, 0.3, 0.2]}},
        "With capacities": {"suppliers": plants | {"capacity": total * np.array([0.2, 0.4, 0.5])}},
        "A least load of 7%": {"min_load": 0.07 * total},
        "A service level": {"service": {"within": plain.within_distance, "share": plain.within_share + 0.02}},
    }


@suite("Suppliers, least loads and service")
def chain() -> Iterator[str]:
    """The 2,000 places and 200 sites of the everyday questions, with 10 facilities, `--gap 0.01` and 30 s. Three of
    the places are the suppliers, at an inbound rate of 0.4. The service level asks for two points more than the
    cheapest plan gives at about its mean distance."""
    places, rows = largest_places("US", 2000), dict[str, list[str]]()
    for siting in ({}, {"sites": sites_among(places)}):
        for name, keys in chain_questions(places, siting).items():
            instance = locmip.Instance(places, count=10, inbound={"rate": 0.4}, **siting, **keys)
            rows.setdefault(name, [name]).append(solved(name, instance, gap=0.01, time_limit=30).outcome())
    yield table(("Question", "Anywhere", "On sites"), rows.values())
