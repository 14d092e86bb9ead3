"""Weiszfeld's local search from random starts (the baseline of Brito, Martínez and Moreno)."""

import numpy as np
from pydantic import Field

from locmip.heuristics.shared.parameters import Parameters
from locmip.heuristics.shared.workbench import Workbench


class Settings(Parameters):
    rounds: int = Field(1, ge=1, le=1000, description="Rounds of allocating and moving; the paper has one")


def search_with(bench: Workbench, settings: Settings) -> None:
    low, high = np.reshape(bench.box, (2, 2))
    for iteration in bench.iterations():
        points = bench.rng.uniform(low, high, (bench.rng.choice(bench.counts), 2))
        if bench.start and iteration == 0:
            points = bench.loose_points(bench.start)
        for _ in range(settings.rounds):
            points = points if bench.run.halted else bench.weiszfeld(points)
        bench.try_points(points)
