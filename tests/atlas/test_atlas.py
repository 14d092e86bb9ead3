"""Land, towns and units."""

import subprocess
import sys

import numpy as np
import pytest

import locmip
from locmip.atlas import shapes, towns

ACROSS_THE_AEGEAN = {
    "id": ["Athens", "Izmir", "Iraklio"],
    "lat": [37.98, 38.42, 35.33],
    "lon": [23.73, 27.14, 25.13],
}


@pytest.mark.parametrize(
    ("lon", "lat", "wet"),
    [
        (22.4, 39.6, False),
        (25.0, 39.0, True),
        (-87.0, 43.5, True),  # Lake Michigan.
        (51.0, 42.0, True),  # The Caspian Sea.
        (178.0, -17.8, False),  # Fiji.
        (-179.0, 67.5, False),  # Chukotka, east of the antimeridian.
        (179.0, 67.5, False),
        (0.0, 67.5, True),
        (0.0, -80.0, False),
    ],
)
def test_land_and_water(lon, lat, wet):
    assert shapes.in_water(np.array([[lon, lat]]))[0] == wet


def test_where_a_place_is_in_words():
    assert towns.near(23.728, 37.984) == "in Athens"
    assert towns.near(22.37, 39.60) == "5 km SW of Lárisa"
    assert towns.near(22.37, 39.60, "mi") == "3 mi SW of Lárisa"
    assert " km " in towns.near(-179.9, -89.0)


def test_a_facility_in_the_sea_names_the_flag_and_the_flag_mends_it():
    free, ashore = (
        locmip.solve(locmip.Instance(ACROSS_THE_AEGEAN, count=1, land=land)) for land in (False, True)
    )
    assert "F1 stands in the sea or a lake; to keep facilities on land, give --land" in free.notices
    assert (ashore.status, ashore.notices, "on land" in ashore.verdict()) == ("optimal", (), True)
    assert ashore.bound > free.objective
    assert " of " in ashore.facilities[0].near
    on_land = locmip.Instance(ACROSS_THE_AEGEAN, count=1, land=True)
    assert locmip.evaluate(on_land, free.plan).violations == ("facility F1 stands in the water",)
    grid = np.stack(
        np.meshgrid(np.linspace(23.73, 27.14, 150), np.linspace(35.33, 38.42, 150)), axis=2
    ).reshape(-1, 2)
    sites = dict(zip(("lon", "lat"), grid[~shapes.in_water(grid)].T, strict=True))
    assert ashore.bound <= locmip.solve(locmip.Instance(ACROSS_THE_AEGEAN, count=1, sites=sites)).objective


@pytest.mark.parametrize("lon", [25.0, -179.5])
def test_a_customer_on_an_island_that_the_map_lacks_gets_a_facility_on_the_spot(lon):
    customers = {"lat": [39.0, 39.5], "lon": [lon, 22.5 if lon > 0 else 179.5], "demand": [9, 1]}
    facility = locmip.solve(locmip.Instance(customers, count=1, land=True)).facilities[0]
    assert facility.point == pytest.approx((lon, 39.0), abs=1e-5)


@pytest.mark.parametrize("objective", ["cost", "max-distance", "fewest"])
@pytest.mark.parametrize("sites", [None, "customers"])
@pytest.mark.parametrize(
    ("keys", "factor"), [({"unit": "mi"}, 1 / 1.609344), ({"unit": "m", "circuity": 1.3}, 1300)]
)
def test_units_and_circuity_scale_every_distance(objective, sites, keys, factor):
    rng = np.random.default_rng(0)
    common = {
        "customers": {"lat": rng.uniform(45, 50, 12), "lon": rng.uniform(5, 12, 12)},
        "sites": sites,
        "objective": objective,
    }
    common |= {} if objective == "fewest" else {"count": 3}
    plain = locmip.solve(locmip.Instance(**common, max_distance=230))
    scaled = locmip.solve(locmip.Instance(**common, **keys, max_distance=230 * factor))
    assert (scaled.status, scaled.unit, scaled.to_dict()["unit"]) == ("optimal", keys["unit"], keys["unit"])
    assert scaled.objective == pytest.approx(
        plain.objective * (1 if objective == "fewest" else factor), rel=2e-4
    )


def test_circuity_leaves_separation_straight(four):
    assert locmip.solve(four(count=2, separation=10, circuity=2)).objective == 10
    assert locmip.solve(four(count=2, separation=11, circuity=2)).status == "infeasible"


def test_a_solve_on_a_plane_opens_no_map():
    program = (
        "import locmip; from locmip.atlas.store import stored; "
        "locmip.solve(locmip.Instance({'x': [0, 1], 'y': [0, 1]}, count=1)); print(stored.cache_info().misses)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "0\n"
