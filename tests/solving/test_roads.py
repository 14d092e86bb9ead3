"""Questions on roads, against enumeration."""

import json

import numpy as np
import pytest

import locmip
from locmip.solving.registry import METHODS
from tests import draws
from tests.brute import best_plan
from tests.judge import Judge, witness_of
from tests.networks import on_roads


@pytest.mark.parametrize("seed", range(32))
def test_any_rules_agree_with_enumeration(seed, tmp_path, lengths_held):
    objective = ("cost", "coverage", "fewest", "max-distance")[seed % 4]
    keys = draws.random_keys(seed, free=seed % 16 < 12, objective=objective)
    keys, plain = on_roads(keys, seed, tmp_path, ("to-customer", "to-facility")[seed // 4 % 2])
    instance, (value, opened, rows) = locmip.Instance(**keys), best_plan(plain)
    if value is None:
        assert locmip.solve(instance, time_limit=10).status == "infeasible"
        return
    with Judge(instance, witness_of(opened, rows)).watching():
        result = locmip.solve(instance, "exact" if seed % 5 == 0 else "auto", gap=0, time_limit=20)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value))


@pytest.fixture
def town(tmp_path):
    customers = [{"id": f"c{j}", "demand": 1 + j % 4} for j in range(30)]
    keys, plain = on_roads({"customers": customers}, 1, tmp_path, "to-customer", side=7)
    matrix, demand = plain["matrix"], np.array([c["demand"] for c in customers])
    best = np.einsum("j,jab->ab", demand, np.minimum(matrix[:, :, None], matrix[:, None, :])).min()
    return locmip.Instance(**keys, count=2), best


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_at_the_junctions(town, method, lengths_held):
    instance, best = town
    result = locmip.solve(
        instance, method, time_limit=10, gap=0, evaluations=None if method == "auto" else 3000
    )
    assert (result.objective, result.bound) == (pytest.approx(best), pytest.approx(best))
    assert [f.site for f in result.facilities] == [None, None]


def test_the_verdict_says_what_is_proved(town):
    assert locmip.solve(town[0]).verdict().endswith("The proof holds for facilities anywhere on the roads.")
    for rules in ({"objective": "max-distance"}, {"max_distance": 30}, {"separation": 1}, {"capacity": 60}):
        assert "is for facilities at junctions" in locmip.solve(town[0].replace(**rules)).verdict()


def test_a_stored_plan_is_checked_and_started_from(town, tmp_path):
    instance, best = town
    for name in ("plan.json", "plan.xlsx", "plan.csv"):
        locmip.write(instance, locmip.solve(instance), tmp_path / name)
        checked = locmip.check(instance, tmp_path / name)
        assert (checked.evaluation.objective, checked.saving) == (pytest.approx(best), pytest.approx(0))
    assert locmip.read_result(tmp_path / "plan.json").snaps[2] == ("customer", "c0", 0)


@pytest.fixture
def ring(tmp_path):
    """A one-way square with sides of 10, and customers 1 and 2 off its south and east sides."""
    line = {"type": "LineString", "coordinates": [[0, 0], [10, 0], [10, 10], [0, 10], [0, 0]]}
    feature = {"type": "Feature", "properties": {"oneway": "yes", "speed": 30}, "geometry": line}
    (tmp_path / "ring.geojson").write_text(json.dumps(feature))
    customers = {"id": ["south", "east"], "x": [4, 12], "y": [-1, 5]}
    return lambda **keys: locmip.Instance(customers, roads=tmp_path / "ring.geojson", **keys)


@pytest.mark.parametrize(
    ("keys", "lengths"),
    [
        ({}, [3 + 37 + 1, 3 + 8 + 2]),
        ({"direction": "to-facility"}, [1 + 3 + 3, 2 + 32 + 3]),
        ({"measure": "time"}, [82, 26]),
    ],
)
def test_a_typed_network_is_priced_by_road_with_the_straight_ways(ring, keys, lengths):
    typed = {"id": ["depot"], "x": [7], "y": [-3]}
    checked = locmip.check(ring(**keys), typed)
    assert [a.distance for a in checked.evaluation.plan.assignments] == pytest.approx(lengths)
    assert checked.evaluation.feasible and checked.saving > 0
    at_site = locmip.solve(ring(sites=typed, **keys))
    assert [a.distance for a in at_site.assignments] == pytest.approx(lengths)
    assert [snap.distance for snap in at_site.snaps] == pytest.approx([3, 1, 2])


def test_the_direction_can_be_replaced_but_not_the_measure(ring):
    instance = ring(count=1)
    assert locmip.solve(instance).facilities[0].point == (4, 0)
    assert locmip.solve(instance.replace(direction="to-facility")).facilities[0].point == (10, 5)
    with pytest.raises(locmip.InputError, match="when the instance is read"):
        instance.replace(measure="time")


def test_zones_and_existing_facilities_hold_at_junctions(ring):
    zone = "POLYGON ((3 -1, 5 -1, 5 1, 3 1, 3 -1))"
    assert locmip.solve(ring(count=1, forbidden=zone)).facilities[0].point == (0, 0)
    result = locmip.solve(ring(count=2, existing={"id": ["old"], "x": [3], "y": [0]}))
    assert [(f.site, f.point) for f in result.facilities] == [("old", (3, 0)), (None, (10, 5))]


def test_a_junction_holds_one_facility(ring):
    plan = locmip.Plan((locmip.Facility("A", x=0, y=0), locmip.Facility("B", x=0, y=0)))
    assert "one junction holds both A and B" in locmip.evaluate(ring(), plan).violations


def test_the_matrix_reads_back_as_the_same_instance(command, tmp_path):
    locmip.example("helsinki", tmp_path)
    process = command("matrix", "instance.toml", "m.csv", "--sites", "customers", "--measure", "time")
    assert "wrote m.csv" in process.communicate()[1]
    by_road = locmip.read(tmp_path / "instance.toml", sites="customers", measure="time")
    by_matrix = locmip.read(tmp_path / "cafes.csv", sites="customers", matrix=tmp_path / "m.csv", count=3)
    assert locmip.solve(by_matrix, gap=0).objective == pytest.approx(locmip.solve(by_road, gap=0).objective)
    assert "a matrix needs sites" in command("matrix", "instance.toml", "m.csv").communicate()[1]


def test_the_page_draws_each_territory_and_credits_the_roads(tmp_path):
    instance = locmip.read(locmip.example("helsinki", tmp_path))
    result = locmip.solve(instance, gap=0.01)
    for name in ("plan.html", "plan.png", "plan.geojson"):
        locmip.write(instance, result, tmp_path / name)
    page = (tmp_path / "plan.html").read_text()
    assert page.partition('id="roads"')[2].partition("</g>")[0].count("data-facility") == 3
    assert "OpenStreetMap contributors" in page
    assert '"to_road"' in (tmp_path / "plan.geojson").read_text()
