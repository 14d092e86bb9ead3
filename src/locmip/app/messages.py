"""What the server and the solver's process send each other, besides trace points and news in words."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from locmip.app.state import Effort
from locmip.choosing.explanation import Explanation
from locmip.problem.arrays import Ints
from locmip.problem.instance import InstanceData
from locmip.problem.plan import Facility, Plan
from locmip.problem.result import Result

Kind = Literal["solve", "alternatives", "prices"]


class Task(NamedTuple):
    kind: Kind
    instance: InstanceData
    effort: Effort
    start: Plan | None
    alternatives: int


class Incumbent(NamedTuple):
    """The best plan so far, for the map. It has not passed the evaluator."""

    facilities: Sequence[Facility]
    home: Ints


class Ended(NamedTuple):
    answer: Result | Explanation


class Failed(NamedTuple):
    cause: str
