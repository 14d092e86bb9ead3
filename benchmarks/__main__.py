"""Runs suites, each in a process of its own, and rewrites their sections of docs/benchmarks.md."""

import argparse
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

from benchmarks import (
    app,
    chain,
    choosing,
    everyday,
    files,
    free_siting,
    heuristics,
    own_rules,
    peers,
    records,
    roads,
    sites,
)
from benchmarks.harness import SUITES, warm_up

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
MODULES = (
    everyday,
    own_rules,
    choosing,
    app,
    files,
    free_siting,
    sites,
    records,
    roads,
    chain,
    peers,
    heuristics,
)
"""Importing these registers their suites."""


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"


def rewrite(name: str, body: str) -> None:
    section = f"<!-- {name} -->\n{body.strip()}\n<!-- end {name} -->"
    page, found = re.subn(
        rf"<!-- {name} -->.*?<!-- end {name} -->", lambda _: section, PAGE.read_text(), flags=re.DOTALL
    )
    PAGE.write_text(page if found else f"{page}\n{section}\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites",
        nargs="+",
        choices=["quick", "full", *SUITES],
        metavar="SUITE",
        help=f"quick, full, or any of: {', '.join(SUITES)}",
    )
    names = parser.parse_args().suites
    if len(names) == 1 and names[0] in SUITES:
        warm_up()
        suite = SUITES[names[0]]
        method = " ".join(suite.measure.__doc__.split())
        body = "\n\n".join([f"## {suite.title}", method, *suite.measure()])
        print(body, flush=True)
        rewrite(names[0], body)
        rewrite("machine", f"Measured on {machine()}.")
        return
    chosen = [n for n, suite in SUITES.items() if "full" in names or ("quick" in names and suite.quick)]
    failed = [
        n for n in chosen or names if subprocess.run([sys.executable, "-m", "benchmarks", n]).returncode
    ]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
