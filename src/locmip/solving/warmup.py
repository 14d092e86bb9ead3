"""Compiles the bound's kernels on a second core while the first solve compiles the search.

numba compiles one function at a time in each process, and processes share its cache.
"""

import sys
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from locmip.bounds.cells import search_tiles
from locmip.bounds.relaxation import PooledRelaxation
from locmip.bounds.tree import Tree
from locmip.core.posing import problem_of
from locmip.core.run import Run
from locmip.core.solution import nearest_solution
from locmip.formats.instances import Instance
from locmip.models.children import end_with, running_beside
from locmip.search.moving.relocation import relocated


def compiling_ahead() -> AbstractContextManager[None]:
    has_kernels = bool(getattr(search_tiles, "signatures", None))
    return nullcontext() if has_kernels else running_beside(__name__)


def _exercise() -> None:
    problem = problem_of(Instance({"x": [0, 1, 3, 7], "y": [0, 2, 1, 5]}, count=2))
    run = Run(problem, np.random.default_rng(0))
    candidates = problem.candidates_at(problem.space.points[:2])
    run.offer(relocated(run, nearest_solution(problem, candidates)))
    run.gap = 0.0
    Tree(run, PooledRelaxation(run, candidates)).grow()


if __name__ == "__main__":
    end_with(int(sys.argv[1]))
    _exercise()
