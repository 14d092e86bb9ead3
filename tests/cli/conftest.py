import os

import numpy as np
import pytest


@pytest.fixture
def hard(tmp_path):
    """Flags for a capacitated instance that no solver proves soon, and a private temporary folder."""
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.integers(0, 1000, (250, 2)), rng.integers(1, 30, 250)])
    np.savetxt(tmp_path / "c.csv", rows, "%d", ",", header="x,y,demand", comments="")
    (tmp_path / "with space").mkdir()
    flags = [
        "c.csv",
        "--sites",
        "customers",
        "-p",
        20,
        "--capacity",
        int(rows[:, 2].sum() / 19.5),
        "--gap",
        0,
        "--out",
        "plan.json",
    ]
    return flags, {"env": {**os.environ, "TMPDIR": str(tmp_path / "with space")}}
