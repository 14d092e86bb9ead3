"""The server's side of a solve: the process, what it has reported so far, and what its answer does to a project."""

import contextlib
import os
import pickle
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from locmip.app.commands import Work
from locmip.app.maps import live_layer
from locmip.app.messages import Ended, Failed, Incumbent, Task
from locmip.app.plans import Priced, colours_of, plan_of_step, priced, saved
from locmip.app.project import Project
from locmip.app.question import Question, question_of
from locmip.app.state import Answer, State, Step, Unfinished
from locmip.app.views import figures_view
from locmip.choosing.changes import with_names_of
from locmip.choosing.explanation import Explanation
from locmip.models.children import end_family, start_module
from locmip.problem.plan import Plan
from locmip.problem.result import Result, TracePoint, relative_gap

_GRACE_SECONDS = 20.0
"""A solver that has not answered so long after Stop is ended, and its last facilities are kept."""
_ATTEMPTS = 20
"""More than an instance has cached properties."""
_SAVE_SECONDS = 2.0
"""The facilities of a running solve are saved this often, at most."""


def _pickled(request: Task | None) -> bytes:
    """Another thread may add a cached property to the instance meanwhile, which spoils that attempt."""
    for _ in range(_ATTEMPTS):
        with contextlib.suppress(RuntimeError):
            return pickle.dumps(request)
    return pickle.dumps(request)


class Worker:
    """One process that is kept from task to task, since loading its kernels takes longer than a small solve."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._writing = threading.Lock()

    def start(self) -> None:
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._errors = tempfile.TemporaryFile()  # noqa: SIM115  It lives as long as the process.
            self._process = start_module("locmip.app.solver", str(os.getpid()), errors=self._errors)

    def send(self, request: Task | None) -> None:
        """None asks to stop. If the process is gone, `reports` says so."""
        with self._writing, contextlib.suppress(OSError, ValueError):
            if self._process and self._process.stdin:
                self._process.stdin.write(_pickled(request))
                self._process.stdin.flush()

    def reports(self) -> Iterator[Any]:
        """What the process sends, up to its answer or its end."""
        process = self._process
        assert process is not None and process.stdout is not None
        with contextlib.suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            while True:
                yield (report := pickle.load(process.stdout))
                if isinstance(report, Ended | Failed):
                    return
        end_family(process)
        cause = f"exit code {process.returncode}"
        with contextlib.suppress(ValueError, IndexError):
            self._errors.seek(0)
            cause = self._errors.read().decode(errors="replace").strip().splitlines()[-1][:200]
        yield Failed(f"The solver ended unexpectedly ({cause})")

    def kill(self) -> None:
        if self._process and self._process.poll() is None:
            end_family(self._process)

    def close(self) -> None:
        self.kill()
        if self._process:
            for stream in (self._process.stdin, self._process.stdout, self._errors):
                with contextlib.suppress(OSError):
                    stream and stream.close()
        self._process = None


@dataclass(eq=False)
class Job:
    project: Project
    question: Question
    task: Task
    solver: Worker
    began: float = field(default_factory=time.monotonic)
    point: TracePoint | None = None
    news: str = ""
    layer: tuple[int, dict[str, Any]] | None = None
    """The best plan so far, with a number that changes when it does."""
    is_stopping: bool = False
    is_over: bool = False

    def run(self) -> Ended | Failed:
        self.solver.send(self.task)
        unfinished, due = None, 0.0
        for report in self.solver.reports():
            if isinstance(report, TracePoint):
                self.point, self.news = report, "" if self.news.startswith("Compiling") else self.news
            elif isinstance(report, str):
                self.news = report
            elif isinstance(report, Incumbent):
                colours = colours_of(self.task.instance, report.facilities, None)
                self.layer = time.monotonic_ns() // 1000, live_layer(self.question, *report, colours)
                unfinished = Unfinished(setup=self.question.setup, facilities=tuple(report.facilities))
            if unfinished and (time.monotonic() >= due or isinstance(report, Failed)):
                self.project.note_unfinished(unfinished)
                unfinished, due = None, time.monotonic() + _SAVE_SECONDS
        self.is_over = True
        return report

    def stop(self) -> None:
        """Asks for the best plan so far. A solver that has none yet, or that is asked twice, is ended at once."""
        is_urgent = self.is_stopping or (self.point is None and self.layer is None)
        self.is_stopping = True
        timer = threading.Timer(0 if is_urgent else _GRACE_SECONDS, self._end)
        timer.daemon = True
        timer.start()
        if not is_urgent:
            self.solver.send(None)

    def _end(self) -> None:
        if not self.is_over:
            self.solver.kill()

    def view(self, known_layer: int) -> dict[str, Any]:
        point, layer = self.point, self.layer
        objective, bound = (point.objective, point.bound or None) if point else (None, None)
        gap = None if objective is None or bound is None else relative_gap(objective, bound)
        return {
            "kind": self.task.kind,
            "seconds": time.monotonic() - self.began,
            "news": self.news,
            "stopping": self.is_stopping,
            "figures": figures_view(objective, bound, gap),
            "layer": layer[1] | {"number": layer[0]} if layer and layer[0] != known_layer else None,
        }


def with_answer(work: Work, question: Question, answer: Result | Explanation) -> State:
    """The state with what a solve has found. Its plan goes on the map, unless the one there is better."""
    result = answer.result if isinstance(answer, Explanation) else answer
    project, setup, instance = work.project, question.setup, question.readable()
    found = work.state.found(setup)
    notices = tuple(n for n in result.notices if n.startswith("warning") or "bound" in n or "proof" in n)
    failure = "" if result.facilities or result.objective is not None else result.verdict()
    state = work.state.with_findings(setup, failure=failure, notices=notices)
    if result.bound is not None and result.bound >= (found.bound or 0.0):
        state = state.with_findings(setup, bound=result.bound, caveat=result.caveat)
    if isinstance(answer, Explanation):
        verdict = "\n".join([answer.verdict(), *(n for n in answer.notices if n not in result.notices)])
        state = state.with_findings(setup, prices=Answer(verdict=verdict, tables=tuple(answer.tables())))
    if result.objective is None:
        return state
    state = state.with_findings(setup, best=min(result.objective, found.best or result.objective))
    shown = plan_of_step(project, state, state.now) if state.now.setup == setup else None
    kept = tuple(notice for notice in result.notices if not notice.startswith("the start plan"))
    best = replace(result, alternatives=(), notices=kept)
    best = with_names_of(instance, shown.plan, best) if shown else best
    plan = saved(project, question, Priced(best), state.now.plan)
    if result.alternatives:
        others = (with_names_of(instance, best.plan, _among_all(one)) for one in result.alternatives)
        ranked = (plan, *(saved(project, question, Priced(one), plan) for one in others))
        table = Answer(verdict=replace(result, caveat=None).verdict(), tables=(result.alternatives_table(),))
        state = state.with_findings(setup, alternatives=table, ranked=ranked)
    if _beats(shown, result) or (shown and isinstance(answer, Explanation)):
        return state
    return state.after(Step(label="solve", setup=setup, plan=plan))


def _among_all(alternative: Result) -> Result:
    """An alternative as one plan among all. Its bounds hold only among the plans that differ from earlier ones."""
    then = alternative.then and replace(alternative.then, bound=0.0)
    return replace(alternative, status="feasible", bound=None, gap=None, trace=(), then=then, difference=None)


def _beats(shown: Result | None, found: Result) -> bool:
    if shown is None or shown.status == "infeasible":
        return False
    return found.status == "infeasible" or (shown.objective or 0.0) < (found.objective or 0.0)


def with_unfinished(work: Work, unfinished: Unfinished) -> State:
    """The state with the last facilities of a solve that never answered, allocated and checked anew."""
    question = question_of(work.project, unfinished.setup)
    if question.instance is None or not unfinished.facilities:
        return work.state
    state, found = work.state, priced(question.instance, Plan(unfinished.facilities))
    if state.now.setup == unfinished.setup and _beats(
        plan_of_step(work.project, state, state.now), found.result
    ):
        return state
    plan = saved(work.project, question, found, None)
    return state.after(Step(label="take the plan of an unfinished solve", setup=unfinished.setup, plan=plan))
