"""`sweep` with `vary`."""

import json
import threading

import openpyxl
import pytest

import locmip
from locmip.studies import workers

TOWNS = "id,x,y,demand,later\na,0,0,9,1\nb,1,0,2,2\nc,9,0,3,3\nd,10,0,1,9\n"


def test_each_scenario_has_its_plan_its_places_and_its_cost_in_the_others(four):
    sweep = locmip.sweep(four(), vary={"fixed_cost": [1, 100]}, threads=1)
    assert [(r["fixed_cost"], r["objective"], r["facilities"]) for r in sweep.records()] == [
        (1, 7, 2),
        (100, 131, 1),
    ]
    assert sweep.places == (("east", (0, 1)), ("west", (0,)))
    assert sweep.crossed == {(0, 0): 7, (0, 1): 205, (1, 0): 32, (1, 1): 131}
    assert "205 (+56.5%)" in sweep.summary()


def test_facilities_that_break_another_scenarios_rule_are_marked(four):
    sweep = locmip.sweep(four(fixed_cost=100), vary={"max_distance": ["none", 2]}, threads=1)
    assert sweep.crossed[0, 1] is None and "breaks a rule" in sweep.summary()
    assert [record["rule_max_distance"] for record in sweep.records()] == [None, 2]


@pytest.mark.parametrize(
    ("key", "objectives"),
    [
        ("types.big.fixed_cost", [5, 7]),
        ("facilities.unit-cost", [5, 15]),
        ("transport.rate", [0, 5]),
        ("service.within", [None, 5]),
    ],
)
def test_any_number_of_the_rules_can_vary(four, key, objectives):
    instance = four(count=2, types=[{"name": "big"}], service="0.6:1")
    assert [
        result.objective for result in locmip.sweep(instance, vary={key: [0, 1]}, threads=1).results
    ] == objectives


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"capacty": [1]}, "did you mean 'capacity'"),
        ({"capacity": ["much"]}, "capacity"),
        ({"capacity": []}, "no values"),
        ({"types.small.range": [1]}, "has no 'small'"),
        ({"demand": ["sales"]}, "no column 'sales'"),
        ({"inbound_rate": [1]}, "no suppliers"),
        ({"capacity": range(99), "rate": range(99)}, "1,000 scenarios"),
    ],
)
def test_bad_variations_are_refused_before_any_solve(four, vary, words):
    with pytest.raises(locmip.InputError, match=words):
        locmip.sweep(four(), vary=vary)


def test_a_stopped_sweep_keeps_what_it_finished(four, tmp_path, monkeypatch):
    stop, solved, perform = threading.Event(), [], workers.perform
    monkeypatch.setattr(workers, "perform", lambda task: solved.append(task) or perform(task))
    options = {"vary": {"fixed_cost": [1, 5, 100]}, "keep": tmp_path, "threads": 1}
    first = locmip.sweep(four(), stop=stop, progress=lambda news: stop.set(), **options)
    assert (len(first.results), first.missing) == (1, 2) and "stopped with 2 more" in first.verdict()
    assert (len(locmip.sweep(four(), **options).results), len(solved)) == (3, 3)


def test_the_command_varies_demand_and_counts_side_by_side(command, tmp_path):
    (tmp_path / "towns.csv").write_text(TOWNS)
    outputs = [part for ending in ("xlsx", "html", "csv") for part in ("--out", f"sweep.{ending}")]
    process = command("sweep", "towns.csv", "-p", "1..2", "--vary", "demand=demand,later", "--json", *outputs)
    answer = json.loads(process.communicate()[0])
    assert [(r["p"], r["demand"], round(r["objective"])) for r in answer["sweep"]] == [
        (1, "demand", 39), (1, "later", 31), (2, "demand", 3), (2, "later", 4),
    ]  # fmt: skip
    assert openpyxl.load_workbook(tmp_path / "sweep.xlsx").sheetnames == [
        "Sweep",
        "Places",
        "Across scenarios",
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "sweep.csv",
        "sweep.html",
        "sweep.xlsx",
        "towns.csv",
    ]


def test_scenarios_run_on_a_cluster(four):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address=None
    ) as cluster:
        sweep = locmip.sweep(four(), vary={"fixed_cost": [1, 100]}, scheduler=cluster.scheduler_address)
    assert [result.objective for result in sweep.results] == [7, 131]
