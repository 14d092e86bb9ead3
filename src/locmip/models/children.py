"""Starting and ending child processes, so that none outlives its parent on any system."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import psutil

# The child keeps the normal import order, with the parent's own additions last. Only the package itself is
# loaded from a given place, so that both run the same one.
_BOOTSTRAP = """
import importlib.util, os, runpy, sys
home, paths, module = (sys.argv.pop(1) for _ in range(3))
sys.path += [path for path in paths.split(os.pathsep) if path not in sys.path]
spec = importlib.util.spec_from_file_location("locmip", os.path.join(home, "__init__.py"))
sys.modules["locmip"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["locmip"])
runpy.run_module(module, run_name="__main__")
"""
_WINDOWS_FLAGS = ("CREATE_NEW_PROCESS_GROUP", "CREATE_NO_WINDOW")
_WATCH_SECONDS = 0.2
"""How often a child checks that its parent is alive."""


def start_module(
    module: str, *arguments: str, errors: IO[bytes] | int = subprocess.DEVNULL
) -> "subprocess.Popen[bytes]":
    """Runs a module of this package in a process group of its own, which the terminal's Ctrl-C does not reach."""
    home = str(Path(__file__).parents[1])
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _BOOTSTRAP, home, paths, module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=errors,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
        creationflags=sum(getattr(subprocess, flag, 0) for flag in _WINDOWS_FLAGS),
    )


def end_family(process: "subprocess.Popen[bytes]") -> None:
    """Kills a process that `start_module` gave, with all that it started, and waits for it."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    else:
        with contextlib.suppress(psutil.Error):
            psutil.Process(process.pid).suspend()  # So that it starts nothing new meanwhile.
        end_descendants(process.pid)
        process.kill()
    process.wait()


@contextlib.contextmanager
def running_beside(module: str) -> Iterator[None]:
    """Runs a module for as long as the block lasts. Its one argument is this process's id, for `end_with`."""
    with start_module(module, str(os.getpid())) as helper:
        try:
            yield
        finally:
            end_family(helper)


def end_descendants(ancestor: int) -> None:
    """Kills every process that descends from this one.

    Windows keeps the id of a dead parent, so there this works even after the ancestor has crashed.
    """
    began = psutil.Process().create_time()
    children: dict[int, list[psutil.Process]] = {}
    for process in psutil.process_iter(["ppid", "create_time"]):
        # An older process can only name the ancestor because an id was used again.
        if (process.info["create_time"] or 0) >= began:
            children.setdefault(process.info["ppid"], []).append(process)
    family = children.pop(ancestor, [])
    for process in family:
        family.extend(children.pop(process.pid, []))
        with contextlib.suppress(psutil.Error):
            process.kill()


def end_with(parent: int) -> None:
    """Ends the current process once the parent is gone. It polls, since on Windows `os.getppid` never changes."""

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
