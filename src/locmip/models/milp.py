"""What goes to a solver and what comes back. Solver processes import this, so it stays light."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locmip.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Milp:
    """Minimise cost @ x, with row_low <= A x <= row_high and low <= x <= high. A is stored by rows."""

    cost: Floats
    low: Floats
    high: Floats
    integer: Bools
    start: Ints
    column: Ints
    value: Floats
    row_low: Floats
    row_high: Floats

    def rows(self) -> Iterator[tuple[Ints, Floats, float, float]]:
        for r, (low, high) in enumerate(zip(self.row_low.tolist(), self.row_high.tolist(), strict=True)):
            entries = slice(self.start[r], self.start[r + 1])
            yield self.column[entries], self.value[entries], low, high


class Report(NamedTuple):
    """News from a solver. An infinite bound says that the model is infeasible."""

    values: Floats | None = None
    bound: float = -np.inf
    finished: bool = False
    failure: str | None = None


@dataclass(frozen=True)
class Job:
    milp: Milp
    solver: str
    seconds: float
    gap: float
    seed: int = 0
    start: Floats | None = None
    proving: bool = False
    """Whether the start is so good that the solver's own heuristics would be a waste."""


Listener = Callable[[Report], None]
"""Hears of better solutions and bounds while a solver runs."""
Adviser = Callable[[], Floats | None]
"""Gives a running solver a better solution, if one has come in."""
