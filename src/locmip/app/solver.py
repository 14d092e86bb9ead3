"""The process that solves. It takes one task after another from its input, and reports on its output."""

import contextlib
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO, Any

from locmip.app.maps import located
from locmip.app.messages import Ended, Failed, Incumbent, Task
from locmip.choosing.alternatives import Wanted
from locmip.choosing.explain import explain
from locmip.choosing.inquiry import AUTO, inquiring
from locmip.choosing.solve import answered
from locmip.core.plans import plan_of
from locmip.core.run import Run
from locmip.models.children import end_with
from locmip.problem.errors import InputError
from locmip.problem.result import TracePoint
from locmip.report.scene import links_of
from locmip.solving.solve import Options

_LOOK_SECONDS = 0.25
"""The best solution is looked at this often, at most."""
_LOOK_SHARE = 0.1
"""Writing out solutions for the map takes at most this share of the time."""

Send = Callable[[Any], None]


@contextlib.contextmanager
def _watching(send: Send) -> Iterator[Callable[[Run], None]]:
    """Sends the progress and the best solutions of the first run that it is given. Later ones solve other problems."""
    runs: list[Run] = []
    over = threading.Event()

    def look() -> None:
        shown, pause, told = None, _LOOK_SECONDS, 0
        while not over.wait(pause):
            if runs and len(runs[0].trace) > told:
                told = len(runs[0].trace)
                send(runs[0].trace[told - 1])
            if runs and (best := runs[0].best) is not None and best is not shown:
                began, shown, instance = time.perf_counter(), best, runs[0].problem.instance
                plan = plan_of(runs[0].problem, best)
                send(Incumbent(located(instance, plan.facilities), links_of(instance, plan)[1]))
                pause = max(_LOOK_SECONDS, (time.perf_counter() - began) / _LOOK_SHARE)

    def watch(run: Run) -> None:
        if not runs:
            runs.append(run)

    looker = threading.Thread(target=look, daemon=True)
    looker.start()
    try:
        yield watch
    finally:
        over.set()
        looker.join()


def _answer(task: Task, send: Send, stop: threading.Event) -> Any:
    limits = task.effort.model_dump()
    if task.kind == "prices":
        return explain(task.instance, start=task.start, progress=send, stop=stop, **limits)

    def tell(news: TracePoint | str) -> None:
        if isinstance(news, str):
            send(news)

    with _watching(send) as watch, inquiring(Options(**limits), tell, stop) as inquiry:
        inquiry.watch = watch
        return answered(inquiry, task.instance, AUTO, task.start, Wanted(alternatives=task.alternatives))


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    tasks, sending = queue.SimpleQueue[tuple[Task, threading.Event]](), threading.Lock()

    def send(news: Any) -> None:
        with sending:
            pickle.dump(news, replies)
            replies.flush()

    def listen() -> None:
        """Anything but a task asks to stop the last one."""
        stop = threading.Event()
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                if isinstance(request := pickle.load(requests), Task):
                    tasks.put((request, stop := threading.Event()))
                else:
                    stop.set()
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        task, stop = tasks.get()
        try:
            send(Ended(_answer(task, send, stop)))
        except InputError as error:
            send(Failed(str(error)))
        except MemoryError:
            send(Failed("the solver ran out of memory; use fewer customers or sites"))


if __name__ == "__main__":
    end_with(int(sys.argv[1]))
    # Whatever a library prints must stay out of the reports.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _serve(sys.stdin.buffer, output)
