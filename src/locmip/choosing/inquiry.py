"""Related solves that share one time limit, one stop and one stream of progress."""

import contextlib
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

from locmip.core.clock import Clock
from locmip.core.run import Run
from locmip.formats.plans import PlanSource
from locmip.problem.evaluator import evaluate
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Plan
from locmip.problem.result import Result, TracePoint
from locmip.solving.caveats import region_caveat
from locmip.solving.solve import Options, Progress, solve_with
from locmip.solving.verdict import plan_fields, warnings_about

_MUCH_LONGER = 1.5
"""A question is asked again only if it can have this many times the time that it had."""
_SHORTEST = 0.01
"""In seconds. No solve starts with less time than this left."""


class Method(NamedTuple):
    """The arguments of `solve` that say which method runs."""

    method: str | Callable[..., None] = "auto"
    params: Mapping[str, Any] = MappingProxyType({})
    bound: bool = True


AUTO = Method()


class Inquiry:
    FIRST = "first"
    """The question that asks for the best plan of the instance itself."""

    def __init__(
        self, options: Options, progress: Progress | None, stop: threading.Event, clock: Clock
    ) -> None:
        self.options = options
        self.stop = stop
        self.watch: Callable[[Run], None] | None = None
        """If it is set, it is given each run as that starts."""
        self._progress = progress
        self._clock = clock
        self._deadline = options.time_limit
        self._had: dict[Hashable, float] = {}

    @property
    def seconds(self) -> float:
        """The time since the inquiry began, without compilation."""
        return self._clock.seconds()

    @property
    def left(self) -> float:
        return self._deadline - self.seconds

    @property
    def is_over(self) -> bool:
        return self.left < _SHORTEST or self.stop.is_set()

    def shorten(self, seconds: float) -> None:
        """Lets the inquiry go on for no more than this long."""
        self._deadline = min(self._deadline, self.seconds + seconds)

    def grants(self, question: Hashable, seconds: float) -> bool:
        """Whether this much time is worth spending on a question. If so, it counts as spent on that."""
        if self.is_over or not seconds > _MUCH_LONGER * self._had.get(question, 0.0):
            return False
        self._had[question] = seconds
        return True

    def tell(self, news: TracePoint | str) -> None:
        if self._progress:
            self._progress(news)

    def solve_first(
        self,
        instance: InstanceData,
        share: float,
        method: Method,
        start: PlanSource | None,
        gap: float | None = None,
    ) -> Result:
        """Solves the instance itself in a share of the time. All else needs its plan, so that may take the rest."""
        seconds = share * self.options.time_limit
        result = self.solve(instance, seconds, method, gap=gap, start=start)
        self._had[self.FIRST] = seconds
        if result.status == "unknown" and not self.is_over:
            self._had[self.FIRST] = self.left
            result = self.solve(instance, self.left, method, gap=gap, start=start, proved=bound_of(result))
        return result

    def solve(
        self,
        instance: InstanceData,
        seconds: float,
        method: Method = AUTO,
        *,
        gap: float | None = None,
        start: PlanSource | None = None,
        proved: float = 0.0,
        hints: Sequence[Plan] = (),
    ) -> Result:
        """One solve, whose progress is timed by the inquiry's clock. `solve_with` explains the arguments."""
        offset = self.seconds if self._had else 0.0

        def progress(news: TracePoint | str) -> None:
            self.tell(news if isinstance(news, str) else news._replace(seconds=offset + news.seconds))

        changed = {"time_limit": seconds, "gap": self.options.gap if gap is None else gap}
        options = self.options.model_copy(update=changed)
        return solve_with(
            instance,
            method.method,
            method.params,
            options,
            start,
            method.bound,
            progress,
            self.stop,
            proved,
            hints,
            self.watch,
        )


@contextlib.contextmanager
def inquiring(options: Options, progress: Progress | None, stop: threading.Event | None) -> Iterator[Inquiry]:
    with Clock() as clock:
        yield Inquiry(options, progress, stop or threading.Event(), clock)


def bound_of(result: Result) -> float:
    """What a result proves: infinity if there is no plan, and 0 if it has no bound."""
    return math.inf if result.status == "infeasible" else result.bound or 0.0


def restated(instance: InstanceData, result: Result, within: float | None) -> Result | None:
    """The result of a related instance, with the figures of its plan in this one; None if the plan is not valid here.

    The bound, the gap and the status still have to be replaced.
    """
    if result.objective is None or not (evaluation := evaluate(instance, result.plan)).feasible:
        return None
    faults = [notice for notice in result.notices if "please report" in notice]
    return replace(
        result,
        **plan_fields(instance, evaluation, within),
        caveat=None if result.bound is None else region_caveat(instance, evaluation.plan.facilities),
        notices=(*instance.notices, *faults, *warnings_about(instance, evaluation.plan)),
    )
