import csv
import time

import distributed
import pytest
from scipy import stats

import locmip
from benchmarks.harness import ROOT
from locmip.studies import statistics
from locmip.studies.design import design_of

POINTS = ROOT / "instances/points"
TERMS = {"runs": 6, "evaluations": 8000, "params": {"polish": False}, "gap": 0.01}
FLAGS = ["--methods", "ga,pso", "--runs", 6, "--evaluations", 8000, "--param", "polish=false", "--gap", 0.01]


def rows(folder):
    with (folder / "runs.csv").open(newline="") as file:
        return [
            {key: value for key, value in row.items() if key != "seconds"} for row in csv.DictReader(file)
        ]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    locmip.compare(POINTS, ["ga", "pso"], out=folder, threads=1, **TERMS)
    return folder


def test_the_folder_holds_rows_summaries_and_a_report(alone):
    assert [(row["method"], row["seed"], row["evaluations"]) for row in rows(alone)] == [
        (method, str(seed), "8000") for method in ("ga", "pso") for seed in range(6)
    ]
    assert len({row["bound"] for row in rows(alone)}) == len(list(alone.glob("bounds/*"))) == 1
    assert {"summary.csv", "summary.xlsx", "summary.tex", "tests.csv", "report.html"} < {
        p.name for p in alone.iterdir()
    }


def test_a_killed_pool_resumes_and_repeats_nothing(alone, command, tmp_path):
    process = command("compare", POINTS, *FLAGS, "--threads", 2, "--out", "study")
    while len(list(tmp_path.glob("study/runs/*.json"))) < 2 and process.poll() is None:
        time.sleep(0.002)
    process.kill()
    process.wait()
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("study/runs/*.json")}
    assert 2 <= len(saved) < 12
    locmip.compare(POINTS, ["ga", "pso"], out=tmp_path / "study", threads=2, **TERMS)
    assert rows(tmp_path / "study") == rows(alone)
    assert saved == {path: path.stat().st_mtime_ns for path in saved}


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(alone, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        killed = []

        def kill_one(what, done, total):
            if what == "Runs" and done == 2:
                killed.append(cluster.workers[0].pid)
                cluster.workers[0].process.process._process.kill()

        locmip.compare(
            POINTS,
            ["ga", "pso"],
            out=tmp_path / "study",
            scheduler=cluster.scheduler_address,
            progress=kill_one,
            **TERMS,
        )
    assert killed
    assert rows(tmp_path / "study") == rows(alone)


def test_changed_data_or_settings_are_never_mixed_with_old_runs(four, tmp_path):
    def medians(instance, **terms):
        study = locmip.compare(instance, ["greedy"], out=tmp_path, runs=2, threads=1, **terms)
        return study.statistics[0]["objective_median"], len(list(tmp_path.glob("runs/*"))), len(study.notices)

    assert medians(four(count=2)) == (5, 2, 0)
    assert medians(four(count=2, rate=2)) == (10, 4, 1)
    assert medians(four(count=2), params={"function": "f1"})[1] == 6
    assert medians(four(count=2)) == (5, 6, 1)


def test_a_users_heuristic_is_compared_like_the_others(four):
    def guess(search, tries=1):
        for _ in search.iterations():
            for _ in range(tries):
                search.try_sites(search.rng.permutation(search.site_count)[: search.counts[0]])

    methods = [{"method": guess, "params": {"tries": 2, "polish": False}}, "aco"]
    study = locmip.compare(four(count=2), methods, runs=2, evaluations=60, threads=2)
    assert [(r["method"], r["at_optimum"], r["gap_max"]) for r in study.statistics] == [
        ("guess", 2, 0),
        ("aco", 2, 0),
    ]
    assert "<table>" in study._repr_html_()


def test_same_count_measures_against_as_many_sites(four):
    study = locmip.compare(
        four(), ["aco"], runs=1, iterations=3, same_count=True, params={"stop": "cover", "polish": False}
    )
    assert (study.runs[0].facilities, study.runs[0].bound) == (1, 10 + 18 + 3)


def test_statistics_by_hand():
    values = {"good": [100, 101, 103, 100, 100], "bad": [110, 111, 112, 113, None]}
    runs = [
        statistics.Row("i", m, k, "", v, 100, v and 1 - 100 / v, 1, 9, k, 2, 100)
        for m in values
        for k, v in enumerate(values[m])
    ]
    tests = statistics.pairwise_tests(runs)
    good, bad = (statistics.summary_of(part, tests, 1e-4) for part in (runs[:5], runs[5:]))
    assert [
        good[key] for key in ("objective_median", "at_optimum", "within_2", "within_4", "objective_ks_wins")
    ] == [100, 3, 4, 5, 1]
    assert (bad["plans"], bad["objective_ks_wins"], bad["objective_mean"]) == (4, 0, 111.5)
    assert (tests[0].ks_p, tests[0].ks_corrected) == pytest.approx((1 / 252, 2 / 252))
    assert tests[0].rank_sum_p == pytest.approx(stats.norm.sf(12 / (25 / 12 * (11 - 24 / 90)) ** 0.5) * 2)
    assert statistics.holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])


@pytest.mark.parametrize("path", sorted(ROOT.glob("heuristics/*.toml")), ids=lambda path: path.stem)
def test_each_papers_study_file_is_valid(path, request, monkeypatch):
    if "LOCMIP_DATA" in path.read_text():
        monkeypatch.setenv("LOCMIP_DATA", str(request.getfixturevalue("data")))
    full, quick = design_of(path, {}), design_of(path, {"quick": True})
    assert all(setting.params["published"] for setting in full.settings)
    sizes = [
        len(d.cases) * len(d.seeds) * (d.options.iterations or d.options.evaluations) for d in (quick, full)
    ]
    assert sizes[0] <= sizes[1] / 5


def test_runs_that_tie_at_the_optimum_count_as_ties():
    values = {"steady": [100] * 12, "same": [100] * 12, "shaky": [100] * 7 + [101] * 5}
    runs = [statistics.Row("i", m, 0, "", v, 100, 0, 1, 9, 0, 2, 100) for m in values for v in values[m]]
    p_values = {test.rival: test.rank_sum_p for test in statistics.pairwise_tests(runs)[:2]}
    assert p_values["same"] == 1
    assert p_values["shaky"] < 0.05 < stats.ranksums(values["steady"], values["shaky"]).pvalue


def test_an_empty_cluster_gives_a_message(four, monkeypatch):
    monkeypatch.setattr("locmip.studies.workers._PATIENCE", 0.1)
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        pytest.raises(locmip.InputError, match="has had no worker"),
    ):
        locmip.compare(four(count=2), ["greedy"], scheduler=cluster.scheduler_address)


def test_a_run_that_kills_its_workers_gives_a_message(four, tmp_path):
    def crash(search):
        import os

        os._exit(1)

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=1, scheduler_kwargs={"allowed_failures": 0}, **options) as cluster,
        pytest.raises(locmip.InputError, match="lost its Dask worker"),
    ):
        locmip.compare(four(count=2), [crash], runs=1, evaluations=5, scheduler=cluster.scheduler_address)
