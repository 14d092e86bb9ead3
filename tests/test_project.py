"""The layering, the public surface, the manual's examples and the installed package."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import locmip

ROOT = Path(__file__).parents[1]
LAYERS = [
    "problem",
    "formats",
    "search",
    "models",
    "bounds",
    "heuristics",
    "solving",
    "studies",
    "report",
    "cli",
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_layers_only(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "version"}
    names = {name for path in (ROOT / "src/locmip" / layer).glob("*.py") for name in imported(path)}
    assert {name.split(".")[1] for name in names if name.startswith("locmip.")} <= allowed
    assert "locmip" not in names or layer == "cli"


def test_the_public_surface_is_importable_and_listed_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for name in locmip.__all__ if not (getattr(locmip, name) and f"`{name}" in manual)] == []


@pytest.mark.parametrize(
    "page", ["docs/tutorial.md", "docs/python.md", "heuristics/README.md", "models/milp.md"]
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
