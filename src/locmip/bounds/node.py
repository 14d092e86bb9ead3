"""A part of the tree, and what the relaxation has to tell the search."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from locmip.bounds.quotas import Quota
from locmip.core.chain import Tolls
from locmip.core.layout import Layout
from locmip.core.question import Spots
from locmip.problem.arrays import Bools, Floats, Ints


@dataclass(eq=False)
class Node:
    """The plans that keep to a status for each listed site, a range of the count, and some quotas."""

    status: Ints
    least: int
    most: int
    multipliers: Floats
    bound: float = 0.0
    """Of those of its plans that beat the incumbent."""
    quotas: tuple[Quota, ...] = ()
    quota_multipliers: Floats = field(default_factory=lambda: np.zeros(0))
    tolls: Tolls | None = None
    suppliers: Ints = field(default_factory=lambda: np.zeros(0, np.int8))
    """A status for each."""
    depth: int = 0
    stalled: bool = False
    """Whether neither more work nor branching would raise the bound."""
    layout: Layout | None = None
    """Its only plan, once all is decided."""
    guide: "Guide | None" = None
    """From the round that made it. The tree takes this away."""
    progress: Any = None
    """Where the relaxation's work on the node stands."""

    def child(self, **changes: Any) -> Self:
        return replace(self, depth=self.depth + 1, **changes)

    def with_quotas(self, quotas: list[Quota]) -> Self:
        multipliers = np.append(self.quota_multipliers, np.zeros(len(quotas)))
        return replace(self, quotas=(*self.quotas, *quotas), quota_multipliers=multipliers)

    @property
    def size(self) -> int:
        """About how many bytes it takes."""
        return self.status.nbytes + self.multipliers.nbytes + (500 if self.progress is None else 20_000)


class Guide(NamedTuple):
    """The relaxation's fractional solution at some node."""

    spots: Spots
    openness: Floats
    """Spots by modes: how much of a facility stands there."""
    regret: Floats
    """For each spot, about how much the bound would rise if it had to open; negative if it is open."""
    unserved: Floats
    """The share of each customer that is left unserved."""
    tolls: Tolls | None = None
    drawn: Floats | None = None
    """What each coupled supplier ships."""

    def where(self, chosen: Bools) -> "Guide":
        return self._replace(
            spots=self.spots[chosen], openness=self.openness[chosen], regret=self.regret[chosen]
        )


class Certificate(NamedTuple):
    """The root's bound on sites, with the multipliers that prove it."""

    bound: float
    multipliers: Floats
    status: Ints
    regret: Floats
    """For each site, at least how much the bound rises if its choice is turned round; negative if it is open."""
    tolls: Tolls | None = None


class Relaxation(Protocol):
    batch: int
    """How many nodes are worth handing to a thread at once."""
    root_guide: Guide | None
    certificate: Certificate | None

    def root(self) -> Node: ...

    def tighten(self, node: Node, rng: np.random.Generator) -> list[Node]:
        """Works on the node for a while. Returns nodes that hold all its plans that beat the incumbent.

        It runs beside other nodes, so it draws only from the generator that it is given.
        """
