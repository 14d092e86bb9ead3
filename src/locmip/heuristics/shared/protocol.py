"""What a heuristic is given. A heuristic is any function of a `Search`."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from locmip.problem.instance import InstanceData


class Search(Protocol):
    """The question, the budget and the generator. The best valid plan that was tried becomes the result."""

    @property
    def instance(self) -> InstanceData: ...

    @property
    def rng(self) -> np.random.Generator:
        """The only source of random numbers that keeps a run repeatable."""

    @property
    def counts(self) -> range:
        """The counts of facilities worth trying, without required and existing ones, which are always open."""

    @property
    def box(self) -> tuple[float, float, float, float]:
        """West, south, east and north of where facilities can be."""

    @property
    def site_count(self) -> int:
        """Sites are numbered from 0. Under free siting they are the points of a grid."""

    def iterations(self) -> Iterator[int]:
        """Counts from 0 while the budget lasts. With `polish`, each iteration's best is then improved."""

    def try_points(self, points: ArrayLike) -> float:
        """The cost with facilities at, or nearest to, these (x, y) or (longitude, latitude) rows.

        It is one evaluation. A choice that breaks a rule costs more than any valid one.
        """

    def try_sites(self, sites: ArrayLike) -> float:
        """The same for these site numbers."""
