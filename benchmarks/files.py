"""Reading large files."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import locmip
from benchmarks.harness import suite, table, usage


def _write_long_matrix(folder: Path, customers: int, sites: int) -> None:
    rng = np.random.default_rng(0)
    (folder / "customers.csv").write_text("id,demand\n" + "".join(f"C{j:06},1\n" for j in range(customers)))
    with (folder / "matrix.csv").open("w") as file:
        file.write("origin,destination,distance\n")
        for site in range(sites):
            lengths = rng.uniform(0, 900, customers).tolist()
            file.write("".join(f"Site {site},C{j:06},{length:.3f}\n" for j, length in enumerate(lengths)))


@suite("Reading a long matrix")
def long_matrix() -> Iterator[str]:
    """`locmip.read` of a synthetic CSV file with a row for each pair of a customer and one of 200 sites."""
    rows = []
    for customers in (2500, 25_000):
        with tempfile.TemporaryDirectory() as name:
            _write_long_matrix(folder := Path(name), customers, 200)
            with usage() as used:
                instance = locmip.read(folder / "customers.csv", matrix=folder / "matrix.csv")
        rows.append((f"{instance.matrix.size:,}", f"{used.seconds:.2f}", f"{used.megabytes:.0f}"))
    yield table(("Rows", "Seconds", "MB"), rows)
