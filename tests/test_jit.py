import subprocess
import sys

RATES = """
from locmip.jit import inner
from shop.tax import TAX

@inner
def rate():
    return {rate} + TAX
"""
BILLS = """
from locmip.jit import kernel
from shop.rates import rate

@kernel
def bill(amount):
    return amount * rate()
"""
PROGRAM = "from shop.bills import bill; print(bill(10), sum(bill.stats.cache_hits.values()))"


def test_an_upgrade_never_runs_old_compiled_code(tmp_path):
    """The kernel's own file stays as it is, and so does the cache. Each answer comes with its cache hits."""

    def answer():
        return subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, text=True).split()

    (shop := tmp_path / "shop").mkdir()
    (shop / "bills.py").write_text(BILLS)
    (shop / "rates.py").write_text(RATES.format(rate=2))
    (shop / "tax.py").write_text("TAX = 0")
    assert (answer(), answer()) == (["20", "0"], ["20", "1"])
    (shop / "rates.py").write_text(RATES.format(rate=3))
    assert answer() == ["30", "0"]
    (shop / "tax.py").write_text("TAX = 1")
    assert answer() == ["40", "0"]
