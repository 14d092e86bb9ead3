import os
import shlex
import shutil
import subprocess
import sys
from collections import Counter

import openpyxl
import pytest
from typer.testing import CliRunner

import locmip
from benchmarks.app import chromium
from benchmarks.harness import DATA, ROOT
from locmip.cli.commands import app
from locmip.core.routes import Route


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOCMIP_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    if not (DATA / "references.csv").exists():
        pytest.skip("the published benchmark files are not here; set LOCMIP_DATA to their folder")
    return DATA


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("chromium is not on the PATH")
    with chromium() as started:
        yield started


@pytest.fixture
def four():
    """Four customers on a line, with a site at each end and one between: small enough to check by hand."""

    def build(**keys):
        customers = {"id": list("abcd"), "x": [0, 1, 9, 10], "y": [0] * 4, "demand": [1, 2, 3, 4]}
        sites = {"id": ["west", "middle", "east"], "x": [0, 5, 10], "y": [0] * 3}
        return locmip.Instance(**{"customers": customers, "sites": sites} | keys)

    return build


@pytest.fixture(scope="session")
def ioannina():
    return locmip.read(ROOT / "instances/ioannina")


@pytest.fixture(scope="session")
def ioannina_result(ioannina):
    return locmip.solve(ioannina)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Writes files into the current folder: text with / between its lines, or a workbook as a dict of such."""
    monkeypatch.chdir(tmp_path)

    def write(named):
        for name, content in named.items():
            if isinstance(content, bytes):
                (tmp_path / name).write_bytes(content)
            elif isinstance(content, str):
                (tmp_path / name).write_text(content.replace(" / ", "\n") + "\n")
            else:
                book = openpyxl.Workbook(write_only=True)
                for title, text in content.items():
                    sheet = book.create_sheet(title)
                    for line in text.split(" / "):
                        sheet.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
                book.save(tmp_path / name)

    return write


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in this process, in the test's folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


@pytest.fixture
def command(tmp_path):
    """Starts locmip as a process of its own, in the test's folder."""
    started = []

    def start(*arguments, **options):
        line = [sys.executable, "-m", "locmip", *map(str, arguments)]
        started.append(
            subprocess.Popen(
                line, cwd=tmp_path, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
            )
        )
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time of their making, and workers must agree on every test's name."""
    return argname if isinstance(val, bytes) else None


def pytest_terminal_summary(terminalreporter):
    """After `make soak`, shows how many draws took each route."""
    if "LOCMIP_DRAWS" not in os.environ:
        return
    reports = [report for outcome in terminalreporter.stats.values() for report in outcome]
    counts = Counter(
        route
        for report in reports
        for name, routes in getattr(report, "user_properties", ())
        if name == "routes"
        for route in routes
    )
    terminalreporter.section("draws that took each route")
    for route in Route:
        terminalreporter.line(f"{counts[route.name]:6,}  {route.value}")
