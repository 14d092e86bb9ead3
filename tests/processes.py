"""Watches the processes that a command starts."""

import contextlib
import time

import psutil
import pytest


def wait_for(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.02)
    pytest.fail("it never happened")


def solvers_of(process):
    return psutil.Process(process.pid).children(recursive=True)


def running_cbc(process):
    """The solver process and CBC at work on the model, not in the trial that shows whether it can run."""
    with contextlib.suppress(psutil.Error):
        found = solvers_of(process)
        if len(found) == 2 and "-solve" in found[1].cmdline():
            return found


def gone(processes):
    return all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes)
