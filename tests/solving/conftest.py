import pytest

from locmip.core import travel


@pytest.fixture(params=["in a matrix", "as needed"])
def lengths_held(request, monkeypatch):
    """Only a large network's lengths are found as they are needed, so the limits are lowered."""
    if request.param == "as needed":
        monkeypatch.setattr(travel, "_MATRIX_CELLS", 0)
        monkeypatch.setattr(travel, "_FEW_SITES", 0)
