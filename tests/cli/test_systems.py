"""Windows and macOS by simulation, and the solver process's surroundings."""

import codecs
import os
from pathlib import Path

import pytest

import locmip
from tests.processes import gone, running_cbc, solvers_of, wait_for

NAMES = "id,x,y\n" + "Київ,0,0\n" + "Zürich,5,0\n"
NO_GROUPS = "import os; del os.killpg; first = os.getppid(); os.getppid = lambda: first"
LOCKED = """
import io, os
def refusing(function):
    def refuse(*paths, **options):
        if any(str(path).endswith("plan.xlsx") for path in paths) and "rb" not in paths:
            raise PermissionError(13, "Permission denied")
        return function(*paths, **options)
    return refuse
os.replace = refusing(os.replace)
"""


@pytest.fixture
def system(tmp_path):
    """The environment in which every Python process first runs this code."""

    def simulate(code, environment=os.environ):
        (tmp_path / "system").mkdir()
        (tmp_path / "system/sitecustomize.py").write_text(code)
        (tmp_path / "towns.csv").write_text(NAMES, encoding="utf-8")
        return {**environment, "PYTHONPATH": str(tmp_path / "system")}

    return simulate


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_no_solver_outlives_a_solve_without_process_groups(command, hard, system, tmp_path, ending):
    process = command("solve", *hard[0], "--method", "exact", env=system(NO_GROUPS, hard[1]["env"]))
    children = wait_for(lambda: running_cbc(process))
    getattr(process, ending)()
    assert wait_for(lambda: gone(children) and not list((tmp_path / "with space").iterdir()))


def test_no_worker_outlives_a_study_whose_parent_id_never_changes(command, hard, system, tmp_path):
    flags = ["--methods", "ga", "--runs", 500, "--evaluations", 2000, "--threads", 2, "--gap", 1]
    process = command("compare", "c.csv", "-p", 2, *flags, "--out", "study", env=system(NO_GROUPS))
    wait_for(lambda: list(tmp_path.glob("study/runs/*.json")))
    children = solvers_of(process)
    process.kill()
    assert len(children) >= 2
    assert wait_for(lambda: gone(children))


def test_an_output_that_is_open_in_excel_is_found_before_the_solve(command, system, tmp_path):
    (tmp_path / "plan.xlsx").write_text("old")
    environment = system(LOCKED + "io.open = refusing(io.open)")
    process = command("solve", "towns.csv", "-p", 1, "--out", "plan.xlsx", env=environment)
    out, errors = process.communicate()
    assert (process.returncode, out) == (2, "")
    assert "plan.xlsx: is open in another program" in errors


def test_a_plan_is_saved_beside_an_output_that_locks_later(command, system, tmp_path):
    (tmp_path / "plan.xlsx").write_text("old")
    process = command("solve", "towns.csv", "-p", 1, "--out", "plan.xlsx", env=system(LOCKED))
    assert "saved as plan (2).xlsx" in process.communicate()[1]
    assert (process.returncode, (tmp_path / "plan.xlsx").read_text()) == (0, "old")
    assert (
        len(locmip.read_plan(tmp_path / "plan (2).xlsx", locmip.read(tmp_path / "towns.csv")).facilities) == 1
    )


def test_names_survive_a_western_code_page_and_excel(command, system, tmp_path):
    environment = system("") | {"PYTHONIOENCODING": "cp1252"}
    flags = ["--sites", "customers", "-p", 2, "--out", "plan.csv"]
    out = command("solve", "towns.csv", *flags, env=environment, encoding="utf-8").communicate()[0]
    assert "Київ" in out and "Zürich" in out
    assert (tmp_path / "plan.csv").read_bytes().startswith(codecs.BOM_UTF8)
    instance = locmip.read(tmp_path / "towns.csv", sites="customers")
    assert locmip.evaluate(instance, locmip.read_plan(tmp_path / "plan.csv", instance)).feasible


def test_exact_falls_back_to_highs_where_cbc_cannot_run(four, system, tmp_path, monkeypatch):
    (foreign := tmp_path / "cbc").write_bytes(b"\xcf\xfa\xed\xfe built for another processor")
    foreign.chmod(0o755)
    environment = system(f"import pulp; pulp.PULP_CBC_CMD.pulp_cbc_path = {str(foreign)!r}")
    monkeypatch.setenv("PYTHONPATH", environment["PYTHONPATH"])
    result = locmip.solve(four(count=2), "exact")
    assert (result.status, result.objective, result.solver) == ("optimal", 5, "highs")
    assert result.notices == ("cbc cannot run here (Exec format error), so highs is used",)


def test_a_failed_solver_shows_its_last_words(four, tmp_path, monkeypatch):
    (tmp_path / "highspy.py").write_text("raise ImportError('DLL load failed')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert "ImportError: DLL load failed" in locmip.solve(four(count=2), "exact", solver="highs").notices[0]


def test_a_package_beside_locmip_does_not_hide_the_standard_library(four, tmp_path, monkeypatch):
    from locmip.models import children

    (tmp_path / "locmip").symlink_to(Path(locmip.__file__).parent)
    (tmp_path / "queue.py").write_text("raise ImportError('an old backport')")
    monkeypatch.setattr(children, "__file__", str(tmp_path / "locmip/models/children.py"))
    monkeypatch.setattr("sys.path", [*os.sys.path, str(tmp_path)])
    assert locmip.solve(four(count=2), "exact", solver="highs").status == "optimal"
