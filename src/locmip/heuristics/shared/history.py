"""The best, mean and worst valid plan of each generation, for the charts of a study."""

import numpy as np

from locmip.problem.arrays import Floats
from locmip.problem.result import Generation

_MOST = 200
"""At this many, every other generation is dropped, and from then on half as many are kept."""


class History:
    def __init__(self, kept: list[Generation]) -> None:
        self._kept, self._step, self._is_wanted = kept, 1, True
        self._costs: list[Floats] = []

    def add(self, costs: Floats, violations: Floats) -> None:
        if self._is_wanted:
            self._costs.append(costs[(violations == 0) & (costs < np.inf)])

    def close(self, number: int) -> None:
        """Ends the generation of this number."""
        if self._costs and len(costs := np.concatenate(self._costs)):
            self._kept.append(Generation(number, float(costs.min()), float(costs.mean()), float(costs.max())))
        if len(self._kept) >= _MOST:
            self._step *= 2
            self._kept[:] = self._kept[::2]
        self._costs, self._is_wanted = [], (number + 1) % self._step == 0
