import subprocess
import sys

PROGRAM = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, shapely, threadpoolctl, locmip

def solved(instance):
    result = locmip.solve(instance, "multistart", evaluations=5, bound=False, threads=1)
    assert all(locmip.evaluate(instance, result.plan).feasible for _ in range(10))
    return result.objective

points, objectives = np.random.default_rng(0).random((2, 30)), set()
zones = {"allowed": shapely.Point(0.5, 0.5).buffer(0.6, 500), "forbidden": shapely.Point(0.4, 0.5).buffer(0.2, 500)}
before = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
with ThreadPoolExecutor(8) as pool:
    for _ in range(8):
        objectives |= set(pool.map(solved, [locmip.Instance({"x": points[0], "y": points[1]}, count=3, **zones)] * 8))
assert len(objectives) == 1
assert min(pool["num_threads"] for pool in threadpoolctl.threadpool_info()) == min(before)
"""


def test_one_instance_serves_many_threads_at_once():
    """In a process of its own, because the fault to fear is a corrupted heap."""
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
