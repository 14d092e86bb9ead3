"""The solver process: reads jobs from stdin, and writes reports to stdout.

Solvers overrun their time limits and can crash, so they run where they can be ended.
"""

import os
import pickle
import queue
import shutil
import signal
import sys
import threading
from importlib import import_module
from types import ModuleType

from locmip.models.milp import Adviser, Job, Listener, Report
from locmip.problem.arrays import Floats


def _adapter(solver: str) -> ModuleType:
    return import_module(f"locmip.models.{solver.replace('-', '_')}")


def run_job(job: Job, listen: Listener = lambda report: None, advise: Adviser = lambda: None) -> Report:
    return _adapter(job.solver).solve(job, listen, advise)._replace(finished=True)


def main(folder: str, solver: str) -> None:
    os.chdir(folder)
    out, sending = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    signal.signal(signal.SIGINT, lambda *_: None)  # Meant for CBC, which then writes its best solution.
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    advice: list[Floats] = []

    def receive() -> None:
        try:
            while True:
                message = pickle.load(sys.stdin.buffer)
                advice.clear()
                jobs.put(message) if isinstance(message, Job) else advice.append(message)
        finally:
            # The parent is gone, so nobody else will clean up.
            shutil.rmtree(folder, ignore_errors=True)
            if hasattr(os, "killpg"):
                os.killpg(0, signal.SIGKILL)
            os._exit(1)

    def listen(report: Report) -> None:
        with sending:
            pickle.dump(report, out)
            out.flush()

    def advise() -> Floats | None:
        try:
            return advice.pop()
        except IndexError:
            return None

    threading.Thread(target=receive, daemon=True).start()
    _adapter(solver)
    while True:
        job = jobs.get()
        try:
            listen(run_job(job, listen, advise))
        except Exception as error:
            listen(Report(finished=True, failure=f"{type(error).__name__}: {error}"))


if __name__ == "__main__":
    main(*sys.argv[1:])
