"""Linear rules as data. A row says that a sum over the open facilities is at most a limit.

In an *opening row*, each facility adds its coefficient. In an *assignment row*, each primary trip adds its share
times the facility's coefficient, the customer's factor and a function of the trip's length. The sum is the row's
*activity*. Rules, cuts and branches are all rows, so the MILP, the bound and the searches meet them in one way.

A row with a *fine* is soft: a plan may break it, and pays for each unit of the excess. A *facility row* holds for
each open facility by itself, over that facility's own trips.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from locmip.problem.arrays import Bools, Floats, Ints

AT_MOST = 1
"""The sign of the coefficients and the limit in a row that states an upper limit."""
AT_LEAST = -1
"""The sign that turns a lower limit into a row, which always states an upper one."""
SLACK = 1e-12
"""A rule's limit is eased by this share of its size, so that rounding cannot break it."""
BOUND_SLACK = 1e-11
"""Flows may pass a row's limit by this share of the row's size, so every bound must allow as much."""


class Row(NamedTuple):
    """A linear constraint, which keeps its activity at or below `limit`.

    A coefficient that is the same in every mode may be given once, in place of once for each mode.
    """

    by_site: np.ndarray
    """The coefficients of the problem's sites, by their position and their mode."""
    anywhere: Floats
    """By mode, the coefficient of a free facility that stands within the mode's radius of the centre."""
    radii: Floats = np.full(1, np.inf)
    """By mode, how far from the centre a free facility counts in the row."""
    centre: Floats = np.zeros(2)
    """The centre of the disc in which free facilities count."""
    limit: float = 0.0
    zone: int = -1
    """The number, in the problem's zoning, of a zone outside which no free facility counts; -1 for none."""
    factors: Floats | None = None
    """Each customer's factor in an assignment row; None in an opening row."""
    within: float = np.inf
    """An assignment row counts only the trips up to this length."""
    per_length: bool = False
    """Whether an assignment row counts each trip times its length."""
    size: float = 1.0
    """The largest coefficient of an opening row, or about the most that an assignment row adds up to."""
    fine: float = np.inf
    """What a unit of activity above the limit costs. It is infinite if the row may not be broken."""
    step: float = 0.0
    """A number of which every excess over the limit is a multiple; 0 if none is known."""
    name: str = ""
    """What the rule asks, in the user's words."""
    is_cut: bool = False
    """Whether the rules imply the row, so that it may be dropped while it does not bind."""
    waiver: int = -1
    """A customer who must be served for a cut to apply, or -1."""
    rests_on_factor: bool = False
    """Whether a cut follows from the customers' factors in a rule. Such a cut of a coarse copy holds for it alone."""

    def between(self, low: float = -np.inf, high: float = np.inf) -> list[Self]:
        """The rows that keep this row's activity between two limits, one for each limit that is finite."""
        rows = []
        for sense, limit in ((AT_LEAST, low), (AT_MOST, high)):
            if np.isfinite(limit):
                size = self._size(abs(limit))
                coefficients = {"by_site": sense * self.by_site, "anywhere": sense * self.anywhere}
                rows.append(self._replace(**coefficients, limit=sense * limit + SLACK * size, size=size))
        return rows

    def _size(self, limit: float) -> float:
        """The `size` of this row under a limit of this magnitude."""
        size = np.abs(self.coefficient_range).max()
        if self.factors is not None:
            size = limit if self.per_length and limit else size * np.abs(self.factors).sum()
        return float(size) or 1.0

    @property
    def coefficient_range(self) -> tuple[float, float]:
        """The least and the greatest coefficient of any facility."""
        values = np.concatenate([self.by_site.ravel(), self.anywhere, self.everywhere])
        return values.min(), values.max()

    @property
    def everywhere(self) -> Floats:
        """By mode, the coefficient of a free facility outside the row's disc or zone, if there is such a place."""
        return self.anywhere * (np.isinf(self.radii) & (self.zone < 0))

    @property
    def is_soft(self) -> bool:
        return self.fine < np.inf

    @property
    def varies_by_mode(self) -> bool:
        """Whether a facility's coefficient can depend on its mode."""
        return any(np.any(part != part[..., :1]) for part in (self.by_site, self.anywhere, self.radii))

    def in_modes(self, count: int) -> Self:
        """The row with explicit coefficients for each of the first `count` modes."""
        parts = {name: getattr(self, name)[..., :count] * np.ones(count) for name in self._fields[:3]}
        return self._replace(**parts)

    def among(self, customers: Ints, shares: Floats | float = 1.0) -> Self:
        """The row for these shares of some of the customers, with the same limit."""
        return self if self.factors is None else self._replace(factors=self.factors[customers] * shares)


class FacilityRow(NamedTuple):
    """A rule for each open facility: the activity of `terms` over its own trips is at most its coefficient in `limits`.

    A facility to which the rule does not apply has the coefficient 0 in both.
    """

    terms: Row
    """An assignment row with a limit of 0."""
    limits: Row

    def changed(self, change: Callable[[Row], Row]) -> "FacilityRow":
        return FacilityRow(change(self.terms), change(self.limits))


def limits_of(rows: Sequence[Row], slack: float = 0.0) -> Floats:
    """The limits of the rows, each eased by a share of its size."""
    return np.array([row.limit + slack * row.size for row in rows], float)


def hard_limits_of(rows: Sequence[Row]) -> Floats:
    """The limits of the rows, which are infinite for the soft ones."""
    return np.array([np.inf if row.is_soft else row.limit for row in rows], float)


def fines_of(rows: Sequence[Row]) -> Floats:
    """The `fine` of each row."""
    return np.array([row.fine for row in rows], float)


def fined(rows: Sequence[Row], excess: Floats) -> float:
    """What the soft ones of these rows charge for these amounts above their limits."""
    fines = fines_of(rows)
    return float(np.where(np.isfinite(fines), fines, 0) @ np.maximum(excess, 0))


def sizes_of(rows: Sequence[Row]) -> Floats:
    """The `size` of each row."""
    return np.array([row.size for row in rows], float)


def count_row(
    sites: Bools | Floats, centre: Floats, radii: Floats, sense: int, count: int, **labels: Any
) -> Row:
    """The row which says that at most, or at least, `count` facilities stand at these sites or in this disc.

    `sites` are by position and mode, and may count in part. A mode that does not count has a negative radius.
    """
    return Row(np.int8(sense) * sites, sense * (radii >= 0.0) * 1.0, radii, centre, sense * count, **labels)


def serving_row(sites: int, factors: Floats, least: float, **labels: Any) -> Row:
    """The row which says that the factors of the served customers add up to `least` or more.

    `sites` is the number of the problem's sites.
    """
    return Row(np.ones((sites, 1)), np.ones(1), factors=factors, **labels).between(low=least)[0]


class Covering(NamedTuple):
    """What a row implies if serving can only help it: enough customers must be served within its distance."""

    row: Row
    factors: Floats
    """The most that each customer can contribute toward the row's limit."""
    spare: float
    """The most that the factors of the customers who are not served within the distance may add up to."""
    is_exact: bool
    """Whether every facility counts the same, so that the row asks no more than this."""

    @property
    def indispensable(self) -> Bools:
        """The customers of whom some part must be served within the row's distance."""
        return self.factors > self.spare + 1e-9 * self.row.size


def coverings_of(rows: Sequence[Row]) -> list[Covering]:
    """The coverings that these rows imply."""
    found = []
    for row in rows:
        if (
            row.factors is not None
            and row.limit < 0 <= row.factors.min()
            and not (row.per_length or row.is_soft)
        ):
            least, most = row.coefficient_range
            if most <= 0:
                factors = -least * row.factors
                found.append(Covering(row, factors, factors.sum() + row.limit, least == most))
    return found
