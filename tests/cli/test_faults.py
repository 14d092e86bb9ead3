"""Whole processes: signals, crashes, limits, and what is left behind."""

import gzip
import json
import os
import resource
import signal
import zipfile

import pytest

import locmip
from locmip import jit
from locmip.formats import files
from tests.processes import gone, running_cbc, solvers_of, wait_for


def until_there_is_a_plan(process):
    assert any(" best " in line and " best - " not in line for line in process.stderr)


@pytest.mark.parametrize(
    ("method", "number"), [("auto", signal.SIGINT), ("exact", signal.SIGTERM), ("grasp", signal.SIGINT)]
)
def test_a_signal_writes_the_best_plan_and_leaves_nothing(command, hard, tmp_path, method, number):
    process = command("solve", *hard[0], "--method", method, "--no-bound", **hard[1])
    until_there_is_a_plan(process)
    children = solvers_of(process)
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=30)[1]
    result = locmip.read_result(tmp_path / "plan.json")
    assert (process.returncode, result.interrupted, result.status, len(result.facilities)) == (
        130,
        True,
        "feasible",
        20,
    )
    assert wait_for(lambda: gone(children))
    assert not list((tmp_path / "with space").iterdir())


def test_a_signal_while_the_bound_is_found_still_gives_a_plan(monkeypatch, ioannina):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("locmip.bounds.region.RegionPricer.price", interrupt)
    result = locmip.solve(ioannina, "ga")
    assert (result.interrupted, result.status) == (True, "feasible")
    assert "search behind the bound" in result.notices[-1]


def test_solvers_do_not_outlive_a_killed_parent(command, hard, tmp_path):
    process = command("solve", *hard[0], "--method", "exact", **hard[1])
    children = wait_for(lambda: running_cbc(process))
    process.kill()
    assert wait_for(lambda: gone(children))
    assert not list((tmp_path / "with space").iterdir())


def test_a_crashed_solver_leaves_the_best_plan_and_a_warning(command, hard, tmp_path):
    process = command("solve", *hard[0], "--method", "exact", **hard[1])
    wait_for(lambda: running_cbc(process))[1].kill()
    assert "warning: cbc failed" in process.communicate(timeout=60)[1]
    assert (process.returncode, locmip.read_result(tmp_path / "plan.json").status) == (0, "feasible")


@pytest.mark.parametrize("solver", ["cbc", "cp-sat", "highs"])
def test_a_run_stopped_by_time_is_whole_and_not_optimal(command, hard, tmp_path, solver):
    process = command(
        "solve", *hard[0], "--method", "exact", "--solver", solver, "--time-limit", 4, "--json", **hard[1]
    )
    result = json.loads(process.communicate(timeout=120)[0])
    assert (result["status"], {a["share"] for a in result["assignments"]}) == ("feasible", {1})
    assert not list((tmp_path / "with space").iterdir())


def bomb(path):
    with gzip.open(path, "wb", 1) as file:
        for _ in range(51):
            file.write(bytes(10_000_000))


def zip_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/workbook.xml", "w") as part,
    ):
        for _ in range(51):
            part.write(bytes(10_000_000))


def text(content):
    return lambda path: path.write_text(content())


POINTS = text(lambda: "x,y\n" + "".join(f"{k},{k * k % 997}\n" for k in range(2000)))


@pytest.mark.parametrize(
    ("make", "flags", "words"),
    [
        (text(lambda: "x,y\n" + "1,2\n" * 2_100_000), [], "2,000,000 rows"),
        (text(lambda: "x,y" + ",c" * 20_000 + "\n" + "1,2\n" * 2000), [], "30,000,000 table cells"),
        (text(lambda: "20000 1 5\n1 2 3\n"), [], "100,000,000 customer-site pairs"),
        (POINTS, ["--method", "exact", "--grid", 100_000], "300 grid sites a side"),
        (POINTS, ["--method", "exact", "--sites", "customers"], "3,000,000 MILP variables"),
        (POINTS, ["--method", "ga", "--param", "population=100000", "--no-bound"], "100,000,000 genes"),
        (POINTS, ["-p", 10**7], "less than or equal to 100000"),
        (text(lambda: '{"format": ' + "[" * 100_000), [], "40 levels of nesting"),
        (POINTS, ["--forbidden", "GEOMETRYCOLLECTION (" * 3000], "40 levels of nesting"),
        (bomb, [], "500,000,000 bytes"),
        (zip_bomb, [], "500,000,000 bytes"),
    ],
)
def test_each_limit_refuses_under_a_cap_on_memory_and_time(command, tmp_path, make, flags, words):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    make(tmp_path / "input")
    process = command(
        "solve", "input", "-p", 2, *flags, preexec_fn=cap, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    )
    assert words in process.communicate()[1].splitlines()[-1]
    assert process.returncode == 2


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(locmip.InputError, match="No space left"):
        files.write_atomically(tmp_path / "plan.json", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("plan.json", "old")]


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    def read_only(self):
        raise PermissionError

    def double(value):
        return 2 * value

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", read_only)
    assert jit.kernel(double)(21) == 42
