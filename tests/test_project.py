"""The layering, the public surface, the manual's examples and the installed package."""

import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

import locmip
from benchmarks.harness import ROOT

# Each imports only from itself and from those before it.
LAYERS = [
    "version", "stamps", "problem", "atlas", "formats.files", "formats.sheets", "formats.tables", "formats.benchmarks",
    "formats", "jit", "geometry", "core", "search.penalties", "search.nearest", "search.loaded", "search.moving",
    "search", "models", "bounds", "heuristics.shared", "heuristics", "auto", "solving", "choosing",
    "studies", "report", "app", "cli",
]  # fmt: skip
PACKAGE = ROOT / "src/locmip"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def rank(module):
    return LAYERS.index(max((layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")), key=len))


def test_imports_point_up_the_layers_only():
    wrong = []
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*.py")):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for name in imported(path):
            downward = name.startswith("locmip.") and rank(name.removeprefix("locmip.")) > rank(module)
            if downward or (name == "locmip" and not module.startswith("cli")):
                wrong.append(f"{module} imports {name}")
    assert wrong == []


def test_a_solve_loads_only_what_it_needs():
    program = "import sys, locmip; locmip.solve(locmip.read('instances/points')); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert not {"locmip.heuristics.ga", "locmip.heuristics.shared.workbench", "matplotlib", "pulp"} & set(
        loaded
    )


def test_every_public_parameter_is_explained():
    model, instance = locmip.PulpModel, locmip.Instance
    functions = [found for name in locmip.__all__ if inspect.isfunction(found := getattr(locmip, name))]
    for function in [*functions, model, model.opened, model.served, model.solve, instance, instance.replace]:
        names = set(inspect.signature(function).parameters) - {"self"}
        assert names == set(re.findall(r"^ +\**([a-z_]+): ", inspect.getdoc(function), re.MULTILINE)), (
            function
        )


def test_the_public_surface_is_importable_and_listed_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for name in locmip.__all__ if not (getattr(locmip, name) and f"`{name}" in manual)] == []


@pytest.mark.parametrize(
    "page",
    [
        "docs/tutorial.md",
        "docs/roads.md",
        "docs/chain.md",
        "docs/choosing.md",
        "docs/python.md",
        "docs/recipes.md",
        "heuristics/README.md",
        "models/milp.md",
    ],
)
def test_the_manuals_examples_run(page, tmp_path):
    """`sh` and `python` blocks run; `console` blocks, which take long or need a cluster, do not."""
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    assert blocks
    for language, program in (("sh", ["bash", "-e"]), ("python", [sys.executable])):
        (tmp_path / "examples").write_text("\n".join(code for kind, code in blocks if kind == language))
        done = subprocess.run(
            [*program, "examples"], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


def test_a_built_wheel_works_outside_the_checkout(tmp_path):
    def run(*line, **options):
        return subprocess.run(
            [sys.executable, "-m", *map(str, line)],
            cwd=tmp_path,
            check=True,
            capture_output=True,
            text=True,
            **options,
        )

    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    installed = {"env": {**os.environ, "PYTHONPATH": str(tmp_path / "site")}}
    assert (tmp_path / "site/locmip/py.typed").exists()
    run("locmip", "example", "ioannina", "demo", **installed)
    assert (
        "at a cost of"
        in run("locmip", "solve", "demo/instance.toml", "--gap", 1, "--out", "plan.html", **installed).stdout
    )
    line = [sys.executable, "-m", "locmip", "app", "--no-browser", "--folder", "projects"]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE, text=True, **installed) as app:
        try:
            address, opener = app.stdout.readline().split()[-1], build_opener(ProxyHandler({}))
            assert all(
                opener.open(address + name).read() for name in ("", "static/main.js", "static/labels.js")
            )
        finally:
            app.terminate()
