"""Every method under a planner's own rules, and the manual's table of where each rule works."""

import json
import re

import numpy as np
import openpyxl
import pytest

import locmip
from benchmarks.harness import ROOT
from locmip.auto import grids
from locmip.auto.margins import eased_problem
from locmip.bounds.relaxation import PooledRelaxation
from locmip.core.posing import problem_of
from locmip.solving.registry import HEURISTICS
from tests import plain_milp
from tests.judge import Judge, assert_sound, witness_for
from tests.networks import on_roads
from tests.own_rules import COLUMNS

WEST = "POLYGON ((-9 -9, 5 -9, 5 20, -9 20, -9 -9))"
RULES = {
    "A limit on facilities": {"limits": [{"sum": "fixed_cost", "max": 21}]},
    "A limit on assignments": {"limits": [{"sum": "demand", "within": 5, "min": "60%"}]},
    "A limit for each facility": {"limits": [{"sum": "travel", "each": "facility", "max": 90}]},
    "A limit in a `zone`": {"limits": [{"sum": "facilities", "zone": WEST, "min": 2}]},
    "A limit with a `penalty`": {
        "limits": [{"sum": "customers", "each": "facility", "max": 2, "penalty": 3}]
    },
    "Own `max_distance`": {"columns": {"max_distance": COLUMNS["max_distance"]}},
    "`assigned_to`": {"columns": {"assigned_to": COLUMNS["assigned_to"]}},
    "Own `unserved_cost`": {"columns": {"unserved_cost": COLUMNS["unserved_cost"]}},
    "`closing_cost`": {"columns": {"closing_cost": COLUMNS["closing_cost"]}},
    "`opening_cost`": {"facilities": {"opening_cost": 15}},
    "`match`": {"transport": {"match": "side"}},
    "`nearest`": {"transport": {"nearest": True}, "facilities": {"capacity": 16}},
    "`costs`": {"costs": np.arange(60.0).reshape(10, 6) % 7},
    "`curve`": {"transport": {"curve": [[0, 2], [2, 2], [4, 3], [4, 6], [8, 9]]}},
    "`power`": {"transport": {"power": 2}},
    "`decay`": {"transport": {"decay": [[0, 1], [2, 1], [6, 0]]}},
}
OBJECTIVES = ("cost", "coverage", "fewest", "max-distance")


def towns(rule, free, objective=None):
    """Ten customers and six sites, or one existing facility, with only the columns that the rule names."""
    rng, own = np.random.default_rng(3), RULES[rule]
    places = [{"x": x, "y": y} for x, y in rng.uniform(0, 12, (16, 2)).tolist()]
    customers = [
        one | {"id": f"c{j}", "demand": 1 + j % 7, "side": j % 2} for j, one in enumerate(places[:10])
    ]
    sites = [one | {"id": f"s{i}", "side": i % 2} for i, one in enumerate(places[10:])]
    values = {"max_distance": 5, "assigned_to": "s0", "unserved_cost": 0.5, "closing_cost": 4}
    for role, header in own.get("columns", {}).items():
        for k, place in enumerate(sites if role == "closing_cost" else customers):
            place[header] = None if k % 5 else values[role]
    keys = {"customers": customers, "objective": objective or ("coverage" if rule == "`decay`" else "cost")}
    keys |= {"existing": sites[:1]} if free else {"sites": sites}
    sections = {"facilities": {"max": 4, "fixed_cost": 10}, "transport": {"max_distance": 40}}
    return keys | own | {name: usual | own.get(name, {}) for name, usual in sections.items()}


def manuals_table():
    text = (ROOT / "docs/rules.md").read_text().partition("## Which rule works where")[2]
    rows = [line.strip("| ").split(" | ") for line in re.findall(r"^\|.*", text, re.MULTILINE)]
    return {row[0]: row[1:] for row in rows[2:]}


def test_the_manuals_table_has_every_rule():
    assert list(manuals_table()) == list(RULES)


@pytest.mark.parametrize("siting", ["sites", "junctions", "anywhere"])
@pytest.mark.parametrize("rule", RULES)
def test_the_manuals_table_is_true(rule, siting, tmp_path):
    cells = manuals_table()[rule]
    for objective, cell in zip(OBJECTIVES, cells[3:], strict=True):
        keys = towns(rule, siting != "sites", objective)
        if siting == "junctions":
            existing, columns = keys["existing"], keys.get("columns", {})
            keys = on_roads(keys, 1, tmp_path, "to-customer", side=4)[0]
            keys |= {"existing": existing, "columns": keys["columns"] | columns}
        if "no" in (cell, cells[["sites", "junctions", "anywhere"].index(siting)]):
            with pytest.raises(locmip.InputError, match=rule.split("`")[1]):
                locmip.Instance(**keys)
            continue
        instance = locmip.Instance(**keys)
        result = locmip.solve(instance, gap=1, time_limit=20, evaluations=100_000)
        assert_sound(instance, result)
        assert result.objective is not None
        if cell == "priced":
            assert result.objective == locmip.evaluate(instance, result.plan).objective != result.costs.total


@pytest.mark.parametrize("free", [False, True], ids=["sites", "free"])
@pytest.mark.parametrize("rule", RULES)
def test_every_method_honours_the_rule(rule, free):
    if free and rule in ("`match`", "`costs`"):
        pytest.skip("the rule needs sites")
    keys = towns(rule, free)
    instance = locmip.Instance(**keys)
    witness = witness_for(keys, instance, plain_milp.best_plan)
    with Judge(instance, witness, patience=1 if free else 20).watching() as judge:
        best = locmip.solve(instance, gap=0.01 if free else 0)
    assert best.objective <= judge.cost * (1.01 if free else 1 + 1e-9)
    assert (
        free
        or best.objective
        == pytest.approx(judge.cost)
        == locmip.solve(instance, "exact", solver="highs").objective
    )
    for method in HEURISTICS:
        result = locmip.solve(instance, method, iterations=3, bound=False, params={})
        assert_sound(instance, result)
        # Under `coverage` the objective is the demand that is missed, which is small beside the whole.
        scale = instance.customers.demand.sum() if instance.objective == "coverage" else best.objective
        assert best.bound <= result.objective * (1 + 1e-9) <= best.objective + 0.25 * scale, method


@pytest.mark.parametrize("method", ["ga", "pso", "multistart"])
def test_methods_on_points_can_keep_a_facility_that_may_close(method):
    keys = towns("`closing_cost`", True) | {
        "limits": [{"sum": "facilities", "sites": {"existing": True}, "min": 1}]
    }
    result = locmip.solve(
        locmip.Instance(**keys), method, iterations=60, bound=False, params={"polish": False}
    )
    assert (result.status, result.closed) == ("feasible", ())


def test_one_facility_on_the_border_of_two_zones_counts_in_both():
    halves = [
        f"POLYGON (({west} -9, {east} -9, {east} 9, {west} 9, {west} -9))" for west, east in ((0, 3), (3, 9))
    ]
    limits = [{"sum": "facilities", "zone": zone, "min": 1} for zone in halves]
    result = locmip.solve(
        locmip.Instance({"x": [0, 9], "y": [0, 4], "demand": [1, 9]}, count=1, limits=limits)
    )
    assert (result.status, result.facilities[0].x) == ("optimal", pytest.approx(3))


def test_a_budget_alone_limits_the_count_under_free_siting():
    keys = towns("`decay`", True) | {"facilities": {"fixed_cost": 10}, "budget": 35}
    assert len(locmip.solve(locmip.Instance(**keys), gap=0.05).facilities) == 3


def test_a_limit_that_cannot_be_met_is_named():
    result = locmip.solve(locmip.Instance(**towns("`power`", False), budget=5))
    assert (result.status, result.reason[:39]) == ("infeasible", "the limit 'Budget' asks for at most 5, ")


def test_the_result_says_what_the_bound_leaves_out():
    keys = towns("A limit for each facility", True)
    keys["limits"] = [{"name": "Fuel", "sum": "travel", "each": "facility", "max": 22}]
    result = locmip.solve(locmip.Instance(**keys | {"facilities": {"fixed_cost": 100}}), time_limit=0.5)
    assert any("the bound leaves out the limit 'Fuel'" in notice for notice in result.notices)


def test_limits_and_closed_facilities_reach_every_output(tmp_path):
    keys = towns("`closing_cost`", False) | {"limits": [{"name": "=<b>", "sum": {"s0": 1}, "max": 0}]}
    instance = locmip.Instance(**keys)
    result = locmip.solve(instance)
    for kind in ("json", "xlsx", "html", "svg", "geojson"):
        locmip.write(instance, result, tmp_path / f"plan.{kind}")
    assert "s0" in result.closed and re.search(r"Limit +Value +Max\n +=<b> +0 +0", result.summary())
    stored = locmip.read_result(tmp_path / "plan.json")
    assert stored == result and stored.to_dict() == result.to_dict()
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert (book["Limits"]["A2"].value, book["Limits"]["A2"].data_type, book["Closed"]["A2"].value) == (
        "=<b>",
        "s",
        "s0",
    )
    page = (tmp_path / "plan.html").read_text()
    assert "=&lt;b&gt;" in page and "=<b>" not in page and 'class="pin closed"' in page
    assert "Closed" in (tmp_path / "plan.svg").read_text()
    features = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    assert (
        tuple(f["properties"]["id"] for f in features if f["properties"]["kind"] == "closed") == result.closed
    )


def test_a_sweep_varies_a_limit_by_its_name():
    instance = locmip.Instance(
        **towns("`power`", False), limits=[{"name": "Cap-ex", "sum": "fixed_cost", "max": 0}]
    )
    results = locmip.sweep(instance, vary={"limits.Cap-ex.max": [10, 20, 30]}).results
    assert [len(result.facilities) for result in results] == [1, 2, 3]


def test_check_allocates_to_a_network_that_breaks_a_limit():
    instance = locmip.Instance(**towns("`nearest`", False), budget=30)
    answer = locmip.check(instance.replace(nearest=False), {"site": ["s0", "s1", "s2", "s3"]}, best=False)
    assert answer.evaluation.violations == ("the limit 'Budget' comes to 40, above its max of 30",)


@pytest.mark.parametrize("rule", ["A limit with a `penalty`", "`nearest`", "`closing_cost`", "`costs`"])
def test_the_exported_model_has_the_rule(rule, tmp_path):
    import highspy

    instance = locmip.Instance(**towns(rule, False))
    locmip.export(instance, tmp_path / "model.lp")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "model.lp"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(locmip.solve(instance).objective, rel=1e-4)


def test_a_pulp_model_starts_from_the_bound_without_its_constraints():
    rng = np.random.default_rng(0)
    instance = locmip.Instance(dict(zip("xy", rng.random((2, 150)), strict=True)), sites="customers", count=5)
    best, model = locmip.solve(instance), locmip.PulpModel(instance)
    model.problem += model.opened(best.facilities[0].site) == 0
    result = model.solve(time_limit=1, threads=1)
    assert result.bound >= 0.99 * best.objective
    assert "--method" not in (result.reason or "")


@pytest.mark.parametrize(("summed", "own"), [("customers.t", [0.3, 999_999]), ("travel", [1, 1e12])])
def test_one_sites_huge_limit_changes_no_others(summed, own):
    customers = {"x": [0, 1], "y": [0, 0], "t": [0.1, 0.2]}
    limits = [{"sum": summed, "each": "facility", "max": "sites.own"}]

    def best(scale):
        sites = {"x": [0, 100], "y": [0, 0], "own": [own[0] * scale, own[1]]}
        result = locmip.solve(locmip.Instance(customers, sites=sites, count=1, capacity=10, limits=limits))
        return result.status, result.objective

    assert (best(1), best(0.5)) == (("optimal", 1), ("optimal", 199))


def test_a_huge_max_leaves_the_min_in_force():
    limits = [{"sum": "facilities", "min": 2, "max": 1e12, "penalty": 5}]
    result = locmip.solve(locmip.Instance({"x": [0], "y": [0]}, sites="customers", limits=limits))
    assert (result.status, result.objective) == ("optimal", 5)


def test_a_least_load_by_a_limit_is_one_in_every_tier():
    customers = {"x": [0, 100, 101, 102], "y": [0, 5, 5, 5], "demand": [7] * 4}
    keys = {"count": 2, "handling": [{"up_to": 5, "rate": 2}, {"rate": 1}]}
    instance = locmip.Instance(customers, **keys, limits=[{"sum": "demand", "each": "facility", "min": 10}])
    result = locmip.solve(instance, "greedy", bound=False)
    assert_sound(instance, result)
    assert [facility.load for facility in result.facilities] == [14, 14]


def test_a_grid_keeps_the_cells_that_can_back_up_a_pinned_customer():
    keys = {"existing": {"id": ["E"], "x": [5], "y": [5]}, "columns": {"assigned_to": "at"}, "count": 2}
    customers = {"x": [0, 10], "y": [0, 10], "at": ["E", "E"]}
    problem = problem_of(locmip.Instance(customers, **keys, max_distance=14.2, backup={"range_factor": 0.5}))
    centres, size = grids._cells(problem, 5)
    eased = eased_problem(problem, size, size)
    lengths = eased.for_backups.distances(eased.candidates_at(grids._distinct(eased, centres)))
    assert np.any(lengths.max(axis=0) <= eased.modes.backup_reach[0])


def test_a_capped_distance_stays_beyond_a_customers_own_range():
    matrix = np.array([[1, 99_999, 2, 99_999], [99_999, 1, 99_999, 2]])
    keys = {"sites": {"fixed_cost": [1, 1, 5, 5]}, "columns": {"max_distance": "r"}, "backup": {}}
    result = locmip.solve(locmip.Instance({"r": [500, 500]}, matrix=matrix, **keys), time_limit=20)
    assert (result.status, result.objective) == ("optimal", 14)


def test_a_zone_in_the_default_region_has_a_caveat():
    limits = [{"sum": "facilities", "max": 0, "zone": "POLYGON ((10 -1, 90 -1, 90 2, 10 2, 10 -1))"}]
    result = locmip.solve(
        locmip.Instance({"x": [0, 100, 50], "y": [0, 0, 1]}, count=1, limits=limits), gap=0.01
    )
    assert "a wider region.allowed may give a better plan" in result.caveat


def test_check_keeps_capacities_where_the_types_break_a_budget():
    types = [{"name": "a", "fixed_cost": 10, "capacity": 3}, {"name": "b", "fixed_cost": 11}]
    customers, sites = (
        {"x": [0, 1, 9], "y": [0] * 3, "demand": [2, 2, 1]},
        {"id": ["A", "B"], "x": [0, 9], "y": [0, 0]},
    )
    instance = locmip.Instance(customers, sites=sites, types=types, budget=15)
    for plan in ({"site": ["A", "B"], "type": ["a", "a"]}, {"site": ["A", "B"]}):
        assert len(locmip.check(instance, plan, best=False).evaluation.violations) == 1


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (
            {"sum": "travel", "each": "facility", "min": "sites.least", "max": 2},
            "for Old, which cannot both hold",
        ),
        ({"sum": "demand", "within": 3, "min": "25%", "max": "60%"}, "which no whole customers add up to"),
    ],
)
def test_a_limit_that_is_too_narrow_is_named_under_free_siting(limit, words):
    existing = [{"id": "Old", "x": 0, "y": 0, "least": 5}]
    instance = locmip.Instance(
        {"x": [1, 9], "y": [0, 4], "demand": [9, 1]}, existing=existing, max=2, limit=limit
    )
    assert words in locmip.solve(instance).reason


@pytest.mark.parametrize(
    ("keys", "eased"),
    [
        # The largest customer needs a facility to itself, which cannot stand near enough to it.
        (
            {"capacity": 9, "allowed": "POLYGON ((0 0, 8 0, 8 9, 0 9, 0 0))"}
            | {"limits": [{"sum": "demand", "within": 1, "each": "facility", "min": 2}]},
            {"limits": [{"sum": "demand", "within": 4.5, "each": "facility", "min": 2}]},
        ),
        # Only a facility in the zone reaches the largest customer.
        (
            {
                "max_distance": 5,
                "limits": [
                    {
                        "sum": "demand",
                        "zone": "POLYGON ((6 -9, 20 -9, 20 20, 6 20, 6 -9))",
                        "each": "facility",
                        "max": 6,
                    }
                ],
            },
            {"max_distance": 7},
        ),
        # The existing facility has room for nobody, and some customer is nearest to it wherever the other stands.
        (
            {"nearest": True, "separation": 2, "existing": {"x": [5], "y": [3], "capacity": [1]}},
            {"nearest": False},
        ),
    ],
)
def test_a_grid_refutes_the_rules_that_the_bound_leaves_out(keys, eased):
    customers = {"x": [0, 2, 4, 12], "y": [0, 7, 8, 0], "demand": [3, 3, 3, 7]}
    assert locmip.solve(locmip.Instance(customers, count=2, **keys), threads=1).status == "infeasible"
    assert locmip.solve(locmip.Instance(customers, count=2, **keys | eased), gap=1).objective is not None


def test_a_cap_that_forces_one_more_facility_is_proved_in_few_evaluations_of_the_bound(monkeypatch):
    points = np.random.default_rng(3).uniform(0, 100, (120, 2))
    customers = {"x": points[:, 0], "y": points[:, 1]}
    four, five = (locmip.solve(locmip.Instance(customers, count=p), gap=1e-3).objective for p in (4, 5))
    rounds, tighten = [], PooledRelaxation.tighten
    monkeypatch.setattr(PooledRelaxation, "tighten", lambda *own: rounds.append(1) or tighten(*own))
    capped = locmip.Instance(
        customers, fixed_cost=four, max=9, limits=[{"sum": "travel", "max": 0.99 * four}]
    )
    result = locmip.solve(capped, gap=0.005, threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(5 * four + five, rel=0.005)
    assert len(rounds) < 30
