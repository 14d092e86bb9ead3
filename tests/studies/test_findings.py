"""Baselines, warm starts, quick forms, and the tables that the papers' studies need."""

import csv

import pytest

import locmip
from benchmarks.harness import ROOT
from locmip.problem.plan import Facility
from locmip.problem.result import Result
from locmip.studies import findings
from locmip.studies.design import design_of
from locmip.studies.findings import Entrant
from locmip.studies.statistics import Row, pairwise_tests

POINTS = ROOT / "instances/points"
BRIEF = {"runs": 2, "evaluations": 100, "threads": 1}


def runs_of(**objectives):
    def run(method, seed, value):
        row = Row("i", method, seed, "feasible", value, 90, 1 - 90 / value, 1, 9, 5, 1, 100)
        return row, Result("feasible", value, facilities=(Facility("F1", lat=40.0, lon=20.5),))

    return {method: [run(method, *pair) for pair in enumerate(own)] for method, own in objectives.items()}


def titled(study, words):
    return next(table for table in study.tables() if words in table.title)


def test_the_baseline_is_in_the_reports_and_not_among_the_runs(four, tmp_path):
    study = locmip.compare(four(count=2), ["ga", "auto"], out=tmp_path, **BRIEF)
    assert [record["method"] for record in study.statistics] == ["ga", "auto"]
    assert [(row.method, result.params["polish"]) for row, result in study.baseline] == [
        ("restarts", True)
    ] * 2
    assert [row[0] for row in titled(study, "objective").rows] == ["ga", "auto", "restarts"]
    assert [row[:2] for row in titled(study, "against random restarts").rows] == [("ga", "restarts")]
    assert "Polish is on" in study.verdict()
    assert "against random restarts" in (tmp_path / "report.html").read_text()
    with (tmp_path / "baseline.csv").open() as file:
        assert [row["method"] for row in csv.DictReader(file)] == ["restarts"] * 2


@pytest.mark.parametrize(
    ("methods", "terms", "added", "polished"),
    [
        (["ga"], {"baseline": False}, set(), True),
        (["ga"], {"params": {"published": True}}, set(), False),
        (["ga"], {"params": {"published": True}, "baseline": True}, {"restarts unpolished"}, False),
        (["ga", "restarts"], {}, set(), True),
        ([{"method": "ga", "budget": 2}], {}, {"restarts x2"}, True),
        ([{"method": "ga", "name": "restarts"}], {}, {"restarts (baseline)"}, True),
    ],
)
def test_when_a_baseline_is_added(four, methods, terms, added, polished):
    study = locmip.compare(four(count=2), methods, **BRIEF, **terms)
    assert {row.method for row, _ in study.baseline} == added
    assert ("Polish is on" in study.verdict()) == polished


def test_a_study_finished_without_a_baseline_gets_one_only_on_request(four, tmp_path):
    locmip.compare(four(count=2), ["ga"], out=tmp_path, baseline=False, **BRIEF)
    again = locmip.compare(four(count=2), ["ga"], out=tmp_path, **BRIEF)
    assert (again.baseline, len(again.notices)) == ((), 1)
    assert len(locmip.compare(four(count=2), ["ga"], out=tmp_path, baseline=True, **BRIEF).baseline) == 2
    assert len(list(tmp_path.glob("runs/*"))) == 2


def test_standings_by_hand():
    runs = runs_of(good=range(101, 111), bad=range(131, 141), same=range(115, 125), restarts=range(116, 126))
    entrants = {name: Entrant(name, name, True, None if name == "restarts" else "restarts") for name in runs}
    assert [own.outcome for own in findings.against_baseline(runs, entrants)] == ["better", "worse", "-"]


def test_wins_within_and_between_families():
    runs = runs_of(a1=range(101, 107), a2=range(111, 117), b=range(121, 127))
    tests = pairwise_tests([row for own in runs.values() for row, _ in own])
    table = findings.family_table(tests, {name: Entrant(name, name[0]) for name in runs})
    assert [row[:4] for row in table.rows] == [
        ("a1", "a", "1", "1"),
        ("a2", "a", "0", "1"),
        ("b", "b", "0", "0"),
    ]


def test_groups_of_repeated_optima():
    table = findings.repeated_optima(runs_of(ga=[100, 100.05, 120, 150], pso=[100.01, 120]))
    assert table.rows == [
        ("100", "100.05", "3", "(40, 20.5)", "ga (2), pso (1)"),
        ("120", "120", "2", "(40, 20.5)", "ga (1), pso (1)"),
    ]


def test_a_warm_study_solves_the_grid_once_and_starts_every_heuristic_from_it(tmp_path):
    terms = {"warm_start": True, "grid": 4, "params": {"published": True}, "out": tmp_path, **BRIEF}
    study = locmip.compare(POINTS, **terms)
    grid, *others = study.runs
    assert (grid.method, study.results[0].grid.optimal, len(others)) == ("exact (start)", True, 11 * 2 * 2)
    assert all(row.objective <= grid.objective * (1 + 1e-9) for row in others if "(warm)" in row.method)
    assert any(row.objective is None or row.objective > grid.objective for row in others)
    assert len(titled(study, "cold and warm").rows) == 12
    progress = []
    locmip.compare(POINTS, **terms, progress=lambda *news: progress.append(news))
    assert progress == [("Bounds", 1, 1), ("Grids", 1, 1), ("Runs", 45, 45)]


def test_fresh_draws_and_trends(tmp_path):
    instances = [
        {"example": "sparse", "fresh": True, "size": size, "name": f"n = {size}"} for size in (14, 8, 11)
    ]
    methods = ["greedy", {"method": "aco", "only": ["n = 8"]}]
    study = locmip.compare(instances, methods, out=tmp_path, baseline=False, **BRIEF)
    assert len({row.best_known for row in study.runs if row.instance == "n = 14"}) == 2
    assert all(row.objective >= row.bound for row in study.runs)
    table = titled(study, "Mean objective by size")
    assert (table.header, table.rows[1][2:]) == (("Method", "8", "11", "14"), ("-", "-"))
    assert "Mean facilities by size" in (tmp_path / "report.html").read_text()


def test_the_quick_form_lies_between_the_file_and_the_flags(tmp_path):
    text = 'format = 1\ninstances = [{ example = "sparse" }]\nmethods = ["aco"]\nruns = 9\niterations = 50\n'

    def size(text, **given):
        (tmp_path / "study.toml").write_text(text)
        design = design_of(tmp_path / "study.toml", given)
        return len(design.seeds), design.options.iterations

    assert (size(text), size(text, quick=True), size(text, quick=True, iterations=7)) == (
        (9, 50),
        (3, 5),
        (3, 7),
    )
    text += "[quick]\nruns = 2\n"
    assert (size(text), size(text, quick=True), size(text, quick=True, runs=4)) == ((9, 50), (2, 50), (4, 50))


@pytest.mark.parametrize(
    ("instance", "methods", "words"),
    [
        ({"path": POINTS, "fresh": True}, ["ga"], "`fresh` draws an `example`"),
        ({"example": "points", "name": "mine"}, [{"method": "ga", "only": ["mien"]}], "did you mean 'mine'"),
        (POINTS, None, "methods: is needed"),
    ],
)
def test_faults_in_a_study_are_named(instance, methods, words):
    with pytest.raises(locmip.InputError, match=words):
        locmip.compare([instance], methods)
