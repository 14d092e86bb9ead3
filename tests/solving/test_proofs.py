"""Kinds of input that tempt a solver into a false proof, or into giving up."""

import json
import math

import numpy as np
import pytest
import shapely

import locmip
from benchmarks.harness import DATA
from locmip.auto import schedule as auto
from locmip.core import inspector
from locmip.core.layout import nearest_layout
from locmip.core.run import Run
from locmip.problem.distances import points_of, vectors_of
from locmip.problem.region import hull_rectangle
from tests.judge import Judge

CASES = DATA.parent / "cases/proofs"
WAYS = [{}, *({"method": "exact", "solver": solver} for solver in ("cbc", "cp-sat", "highs"))]
each_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: way.get("solver", "auto"))


def assert_proved(result, expected):
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-6))
    assert result.bound <= expected * (1 + 1e-6)
    assert not [notice for notice in result.notices if notice.startswith("warning")]


@pytest.mark.parametrize(
    ("name", "method", "expected"),
    [
        ("huge-penalty", "exact", 90.004571),
        ("huge-penalty-split", "auto", 4974.766342),
        ("split-flows-poor", "auto", 54.957235),
        ("almost-fits", "auto", 1653.333),
        ("idle-coverage", "auto", 0),
        ("minimax-stuck", "auto", 50.5),
        ("one-capacity-stall", "auto", 11),
        ("tier-thirds", "auto", 14),
        ("sphere-infeasible", "auto", 2189.773),
        ("sphere-centre", "auto", 2518.15),
    ],
)
def test_the_reported_cases(name, method, expected):
    if not CASES.is_dir():
        pytest.skip("the reported cases are not here; they stand beside the folder LOCMIP_DATA")
    keys = json.loads((CASES / f"{name}.json").read_text())
    assert_proved(locmip.solve(locmip.Instance(**keys), method, gap=1e-6), expected)


@each_way
@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("penalty", [1e9, 1e15])
def test_a_last_resort_changes_nothing(four, way, split, penalty):
    instance = four(count=2, capacity=6, split=split, unserved_cost=penalty)
    assert_proved(locmip.solve(instance, **way, gap=1e-6), 13 if split else 25)


@pytest.mark.parametrize("siting", [{"sites": "customers"}, {}, {"sites": "customers", "capacity": 70}])
def test_a_last_resort_does_not_blunt_the_search(siting):
    points = np.random.default_rng(0).random((2, 250)) * 100
    instance = locmip.Instance({"x": points[0], "y": points[1]}, count=5, **siting)
    plain, wary = (locmip.solve(one, gap=0.01) for one in (instance, instance.replace(unserved_cost=1e15)))
    assert wary.status == "optimal"
    assert wary.bound <= plain.objective
    assert plain.bound <= wary.objective


@each_way
def test_no_road_and_a_site_priced_out(way):
    matrix = np.array([[1, 1e12, 3, 0], [1e12, 2.5, 4, 0], [2, 2, 1e12, 0]])
    sites = {"fixed_cost": [1, 1.25, 0.5, 1e15], "capacity": [2, 2, 2, 3]}
    assert_proved(locmip.solve(locmip.Instance({"id": list("abc")}, sites=sites, matrix=matrix), **way), 7.75)


@each_way
@pytest.mark.parametrize("hair", [1e-7, 1e-10])
def test_a_load_a_hair_over_the_capacity(way, hair):
    customers = {"x": [0, 0, 0], "y": [0, 0, 0], "demand": [0.3, 0.3, 0.4 + hair]}
    instance = locmip.Instance(customers, sites={"x": [0, 10], "y": [0, 0]}, capacity=1, fixed_cost=1)
    assert_proved(locmip.solve(instance, **way), 2 + 3)


@each_way
def test_a_load_on_a_tiers_edge_is_not_priced_above_it(way):
    customers = {"x": [0] * 8, "y": [0] * 8, "demand": [1 / 7] * 7 + [0]}
    tiers = [{"up_to": 1, "rate": 5}, {"rate": 1}]
    instance = locmip.Instance(customers, sites={"x": [0, 1], "y": [0, 0]}, handling=tiers)
    assert_proved(locmip.solve(instance, **way), 5)


def test_numbers_too_far_apart_are_named():
    points = np.random.default_rng(0).random((2, 60))
    instance = locmip.Instance(
        {"x": points[0], "y": points[1], "demand": np.geomspace(1e-6, 1e15, 60)}, count=6
    )
    result = locmip.solve(instance, gap=0, time_limit=1)
    assert result.status == "feasible"
    assert "demands run from 1e-06 to 1e+15" in result.notices[-1]


def test_idle_facilities_stay_in_the_region():
    instance = locmip.Instance({"x": [0, 8], "y": [3, 3]}, objective="coverage", max_distance=9, count=4)
    assert_proved(locmip.solve(instance), 0)


def test_the_largest_distance_under_a_range():
    customers = {"x": [*range(10), 201, 10], "y": [0] * 12}
    sites = {"x": [0, 90], "y": [0, 0]}
    instance = locmip.Instance(customers, sites=sites, objective="max-distance", max_distance=200, count=1)
    assert_proved(locmip.solve(instance), 111)


@pytest.mark.parametrize("affordable", [True, False])
def test_an_invalid_plan_does_not_shut_out_a_valid_one(monkeypatch, four, affordable):
    def with_a_false_start(run):
        run.offer(nearest_layout(run.question, run.question.sites))
        solve(run)

    solve = auto._solve
    monkeypatch.setattr(auto, "_solve", with_a_false_start)
    monkeypatch.setattr(inspector, "_FREE_SECONDS", 1 if affordable else -1)
    assert_proved(locmip.solve(four(count=1)), 31)


@pytest.mark.parametrize("withhold", [False, True])
def test_the_judge_hears_a_false_bound_before_it_is_clamped(monkeypatch, four, withhold):
    instance = four(count=2, capacity=6)
    witness, prove = locmip.solve(instance).plan, auto._solve
    monkeypatch.setattr(auto, "_solve", lambda run: (prove(run), Run.prove(run, 25.000001)))
    with (
        pytest.raises(AssertionError, match="excludes a plan"),
        Judge(instance, witness, withhold).watching(),
    ):
        locmip.solve(instance, time_limit=2)


@pytest.mark.parametrize("seed", range(40))
def test_the_default_region_holds_the_spherical_hull(seed):
    rng = np.random.default_rng(seed)
    centre = rng.normal(size=3)
    points = points_of(centre + rng.normal(size=(rng.integers(1, 6), 3)) * rng.choice([0.01, 0.4, 2]), 1.0)
    mixes = points_of(rng.dirichlet([0.3] * len(points), 3000) @ vectors_of(points, 1.0), 1.0)
    region = locmip.Instance({"lon": points[:, 0], "lat": points[:, 1]}).region
    assert region.touches(region.allowed, mixes, 1e-9).all()


def test_the_default_region_is_no_larger_than_the_hull_needs():
    apex = math.degrees(math.atan(math.tan(math.radians(50)) / math.cos(math.radians(30))))
    assert hull_rectangle(np.array([[150, -50.0], [-150, -50]]), True).bounds == pytest.approx(
        (150, -apex, 210, -50)
    )


def test_a_facility_can_stand_at_the_pole():
    instance = locmip.Instance({"lat": [80] * 3, "lon": [0, 120, -120]}, count=1, objective="max-distance")
    assert locmip.solve(instance).objective == pytest.approx(6371 * math.radians(10), rel=1e-4)


def test_four_towns_on_a_parallel_need_one_facility():
    towns = {"lat": [49] * 4, "lon": [-123, -114, -104, -95]}
    assert_proved(locmip.solve(locmip.Instance(towns, objective="fewest", max_distance=1018)), 1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, None),
        ({"allowed": shapely.box(-5, -5, 20, 5), "forbidden": shapely.box(15, 1, 16, 2)}, None),
        ({"allowed": shapely.box(0, -1, 4, 1)}, "The allowed region binds, with F1 on its edge."),
        ({"forbidden": shapely.box(8, -1, 12, 1)}, "A forbidden zone binds, with F1 on its border."),
        ({"forbidden": shapely.box(3, -1, 4, 1)}, "The proof is for facilities outside the forbidden zones."),
        ({"allowed": shapely.box(0, -1, 4, 1), "max_distance": 5}, "for facilities in the allowed region."),
    ],
)
def test_the_verdict_says_where_a_region_or_zone_binds(four, keys, words, tmp_path):
    instance = four(sites=None, count=1, **keys)
    locmip.write(instance, locmip.solve(instance), tmp_path / "plan.json")
    result = locmip.read_result(tmp_path / "plan.json")
    assert words in result.verdict() if words else result.caveat is None
