"""An instance as arrays: every objective becomes a cost, and every rule a number.

Distances here are straight lines. Circuity is in the weights and the ranges.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from locmip.core.travel import RoadLengths
from locmip.geometry.shore import Shore, shore_of
from locmip.geometry.space import Space, distances_between, fill_two_nearest, space_of
from locmip.problem.arrays import Bools, Floats, Ints, decimal_step
from locmip.problem.distances import vectors_of
from locmip.problem.instance import InstanceData
from locmip.problem.region import Region
from locmip.problem.rules import FacilityType, Tier, or_unlimited

# Limits are inclusive. These allow for rounding, and stay inside what the evaluator allows.
RANGE_SLACK = 5e-10
LOAD_SLACK = 0.98e-12


class Modes(NamedTuple):
    """The ways to run a facility: one for each type and handling tier that go together."""

    fixed: Floats
    handling: Floats
    low: Floats
    high: Floats
    reach: Floats
    backup_reach: Floats
    kind: Ints
    tier: Ints


@dataclass(frozen=True, eq=False)
class Spots:
    """Places for facilities: given sites, free positions, or both."""

    points: Floats
    site: Ints
    """The index among the instance's sites, which the junctions follow; -1 for a free position."""
    fixed: Floats
    capacity: Floats
    required: Bools

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, chosen: Ints | Bools | list[int] | slice) -> "Spots":
        return Spots(*(column[chosen] for column in vars(self).values()))

    def __add__(self, other: "Spots") -> "Spots":
        return Spots(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def new_spots(points: Floats, site: Ints, fixed: float, capacity: float) -> Spots:
    """Spots that have no terms of their own."""
    ones = np.ones(len(points))
    return Spots(
        np.array(points, order="C"), site, fixed * ones, capacity * ones, np.zeros(len(points), bool)
    )


@dataclass(frozen=True, eq=False)
class Question:
    """Customers are sorted so that neighbours stand together; `order` gives each one's place in the instance."""

    instance: InstanceData
    order: Ints
    demand: Floats
    weight: Floats
    """The transport cost of one unit of distance, for a customer's whole demand."""
    unserved: Floats
    """The cost of leaving a customer unserved; infinite where that is not allowed."""
    unserved_limit: float
    modes: Modes
    sites: Spots
    matrix: Floats | None
    """The instance's, or that of its roads, or a capped copy."""
    roads: RoadLengths | None
    """Only where the lengths by road are too many for a matrix."""
    free: bool
    free_fixed: float
    free_capacity: float
    least: int
    most: int
    separation: float
    backup_share: float
    backup: bool
    split: bool
    rounding: float
    """What is added to a distance before rounding down; negative for no rounding."""
    region: Region | None
    minimax: bool
    """Whether a layout's cost is its largest distance. Then all the costs above are 0."""
    side_constraints: bool = False
    """Whether the MILP has rows of the user's, so that its solutions must not be improved on."""

    def __len__(self) -> int:
        return len(self.demand)

    @property
    def radius(self) -> float:
        return self.instance.radius

    @cached_property
    def space(self) -> Space:
        points = self.instance.customers.points
        return space_of(
            np.zeros((len(self), 2)) if points is None else points[self.order], self.weight, self.radius
        )

    @cached_property
    def shore(self) -> Shore:
        assert self.region is not None
        return shore_of(self.region.standing, self.region.step / 1e4, self.instance.geographic)

    @cached_property
    def full_load(self) -> float:
        """The load of a facility that served everybody: a capacity from here up never binds."""
        return float(self.demand.sum())

    @cached_property
    def capacitated(self) -> bool:
        own = min(self.sites.capacity.min(initial=np.inf), self.free_capacity if self.free else np.inf)
        largest = min(self.modes.high[self.modes.kind == kind].max() for kind in set(self.modes.kind))
        return bool(min(own, largest) < self.full_load)

    @cached_property
    def by_nearness(self) -> bool:
        """Whether the best allocation to any facilities is to the nearest, with the second nearest as backup."""
        loaded = (
            self.capacitated
            or self.unserved_limit < np.inf
            or self.side_constraints
            or len(self.modes.fixed) > 1
        )
        return not loaded and not (self.backup and self.modes.backup_reach[0] < self.modes.reach[0])

    @cached_property
    def simple(self) -> bool:
        """Whether, besides, any set of facilities may open together and none needs another."""
        return self.by_nearness and not (self.backup or self.separation)

    @cached_property
    def takes_all_who_pay(self) -> bool:
        """Whether a facility's best set of customers needs no knapsack."""
        return len(self.modes.fixed) == 1 and not self.capacitated

    @cached_property
    def ceiling(self) -> float:
        """More than any plan can cost."""
        if self.matrix is not None:
            matrix = self.matrix
            farthest = matrix.max(where=np.isfinite(matrix), initial=0.0)
        elif self.roads:
            farthest = self.roads.farthest
        elif self.radius:
            farthest = np.pi * self.radius
        else:
            corners = self.shore.box.reshape(2, 2) if self.free else np.empty((0, 2))
            farthest = np.hypot(*np.ptp(np.vstack([self.space.points, self.sites.points, corners]), axis=0))
        farthest = min(farthest + (self.rounding >= 0), self.modes.reach.max())
        if self.minimax:
            return 1.01 * self.instance.circuity * float(farthest) or 1.0
        serving = self.weight * farthest + 2 * self.demand * self.modes.handling.max()
        leaving = np.where(np.isfinite(self.unserved), self.unserved, 0)
        fixed = max(self.sites.fixed.max(initial=0), self.free_fixed) + self.modes.fixed.max()
        return 1.01 * float(np.maximum(serving, leaving).sum() + self.most * fixed) or 1.0

    @cached_property
    def dearest(self) -> float:
        """The largest of the costs that `capped` can lower."""
        costs = [self.sites.fixed, self.modes.fixed, self.unserved]
        if self.matrix is not None:
            farthest = self.matrix.max(axis=1, where=np.isfinite(self.matrix), initial=0.0)
            costs.append(self.weight * farthest[self.order])
        return max(float(part.max(where=np.isfinite(part), initial=0.0)) for part in costs)

    def capped(self, most: float) -> Self:
        """The question with no single cost above `most`. Plans that cost less than that are the same in both."""
        sites = replace(self.sites, fixed=np.minimum(self.sites.fixed, most))
        capped = replace(
            self, sites=sites, modes=self.modes._replace(fixed=np.minimum(self.modes.fixed, most))
        )
        if self.split and not self.simple:
            return capped  # A small share of a dear service can be part of a cheap plan.
        matrix = self.matrix
        if matrix is not None:
            # A pair stays out of the ranges that it was out of, and is not rounded down to a bargain.
            ranges = np.concatenate([self.modes.reach, self.modes.backup_reach])
            beyond = 2 * ranges.max(where=np.isfinite(ranges), initial=0.0) + 1
            longest, paying = np.full((len(matrix), 1), np.inf), self.weight > 0
            longest[self.order[paying], 0] = np.ceil(np.maximum(most / self.weight[paying], beyond))
            matrix = np.where(np.isfinite(matrix), np.minimum(matrix, longest), np.inf)
        unserved = np.where(np.isfinite(self.unserved), np.minimum(self.unserved, most), np.inf)
        return replace(capped, matrix=matrix, unserved=unserved)

    @cached_property
    def cost_step(self) -> float:
        """Every best plan costs a multiple of this; 0 if no such number is known."""
        if self.split and not self.simple:
            return 0.0
        parts = [self.sites.fixed, self.modes.fixed, self.unserved, np.array([self.free_fixed * self.free])]
        handled = np.outer(self.modes.handling, self.demand).ravel()
        parts += [handled, handled * self.backup_share]
        if self.weight.any() and self.rounding >= 0:
            parts.append(self.weight)
        elif self.weight.any():
            if self.matrix is None:
                return 0.0
            unit = decimal_step(self.matrix.ravel())
            if not unit:
                return 0.0
            parts.append(self.weight * unit)
        values = np.concatenate(parts)
        return decimal_step(values) if np.any(np.isfinite(values) & (values > 0)) else 0.0

    def spots_at(self, points: Floats) -> Spots:
        """Free positions."""
        return new_spots(points, np.full(len(points), -1), self.free_fixed, self.free_capacity)

    def distances(self, spots: Spots) -> Floats:
        """Customers by spots."""
        if self.matrix is not None:
            matrix = self.matrix
            return self.rounded(
                matrix.take(spots.site, axis=1)
                if self._has_all_rows
                else matrix[np.ix_(self.order, spots.site)]
            )
        if self.roads:
            return self.rounded(self.roads.between(self.order, spots.site))
        return self.rounded(distances_between(self.space.points, spots.points, self.radius))

    @cached_property
    def _has_all_rows(self) -> bool:
        return np.array_equal(self.order, np.arange(len(self.instance.customers)))

    def two_nearest(self, spots: Spots) -> tuple[Ints, Floats]:
        """Each customer's nearest spot, and in two columns its distances to the nearest two."""
        if self.matrix is not None or self.roads:
            lengths = np.column_stack([self.distances(spots), np.full((len(self), 2), np.inf)])
            return lengths.argmin(axis=1), np.partition(lengths, 1, axis=1)[:, :2]
        return self.nearest_by_coordinates(spots)

    def nearest_by_coordinates(self, spots: Spots) -> tuple[Ints, Floats]:
        nearest, lengths = np.zeros(len(self), np.int64), np.full((len(self), 2), np.inf)
        if len(spots):
            vectors = vectors_of(spots.points, self.radius)
            fill_two_nearest(self.space, vectors, nearest, lengths, np.empty(len(spots), np.int64))
        return nearest, self.rounded(lengths)

    def rounded(self, lengths: Floats) -> Floats:
        return lengths if self.rounding < 0 else np.floor(lengths + self.rounding + 1e-9)

    def unrounded(self, radii: Floats) -> Floats:
        """How far a search must go to meet every length that is within these radii once it is rounded."""
        return radii * (1 + 1e-12) + (self.rounding >= 0)

    def on(self, spots: Spots) -> Self:
        """The same question, with facilities at these spots only."""
        return replace(self, sites=spots, free=False, most=min(self.most, len(spots)))

    def among(self, customers: Ints) -> Self:
        """The same question for some of the customers."""
        columns = {name: getattr(self, name)[customers] for name in ("order", "demand", "weight", "unserved")}
        return replace(self, **columns)


def question_of(instance: InstanceData, complete: bool = False, threads: int = 1) -> Question:
    """Unless `complete`, types that another one beats in every way and customers who cost nothing are left out."""
    transport, rules, backup, sites = instance.transport, instance.facilities, instance.backup, instance.sites
    order = _customer_order(instance, complete)
    demand, count = instance.customers.demand[order], len(order)

    priced = instance.objective == "cost"
    weight = (
        priced * transport.rate * instance.circuity * (demand if transport.per == "unit" else np.ones(count))
    )
    unserved, unserved_limit = np.full(count, np.inf), np.inf
    if priced and transport.unserved_cost is not None:
        unserved = transport.unserved_cost * demand
    elif instance.objective == "coverage":
        unserved = demand.copy()
    elif transport.cover_share < 1:
        unserved, unserved_limit = np.zeros(count), (1 - transport.cover_share + 1e-12) * demand.sum()

    each = rules.fixed_cost if priced else float(instance.objective == "fewest")
    capacity = or_unlimited(rules.capacity)
    spots = Spots(
        np.full((len(sites), 2), np.nan) if sites.points is None else sites.points.copy(),
        np.arange(len(sites)),
        np.where(np.isnan(sites.fixed_cost) | (not priced), each, sites.fixed_cost),
        np.where(np.isnan(sites.capacity), capacity, sites.capacity),
        sites.required.copy(),
    )
    matrix, roads = instance.matrix, None
    if instance.roads:
        points = instance.roads.nodes[instance.roads.junctions]
        spots += new_spots(points, len(spots) + np.arange(len(points)), each, capacity)
        roads = RoadLengths(instance.roads, threads)
        if roads.fit_a_matrix:
            matrix, roads = roads.between(np.arange(len(instance.customers)), spots.site), None
    modes = _modes(instance, demand, complete)
    least = max(rules.min, int(sites.required.sum()))
    if np.isinf(unserved).all():
        load = demand.sum() * (1 + (backup.load_share if backup else 0)) * (1 - 1e-9)
        held = np.cumsum(np.sort(np.minimum(spots.capacity, modes.high.max()))[::-1])
        needed = np.searchsorted(held, load) + 1
        if instance.anywhere:
            largest = max(min(capacity, modes.high.max()), load / 1e9, 1e-300)
            needed = len(held) + np.ceil(max(0.0, load - held.max(initial=0)) / largest)
        least = max(least, int(needed), 2 if backup else 1)
    most = len(spots)
    if instance.anywhere:
        # More facilities than this would leave one with nobody to serve.
        smallest = np.minimum(modes.high, capacity)
        pieces = np.ceil(demand / smallest[smallest > 0].min(initial=np.inf)).sum() if transport.split else 0
        most = max(least, most + count * (2 if backup else 1) + int(pieces))
    return Question(
        instance=instance,
        order=order,
        demand=demand,
        weight=weight,
        unserved=unserved,
        unserved_limit=unserved_limit,
        modes=modes,
        sites=spots,
        matrix=matrix,
        roads=roads,
        free=instance.anywhere,
        free_fixed=each,
        free_capacity=capacity,
        least=least,
        most=min(most, rules.max or most),
        separation=rules.separation * (1 - RANGE_SLACK),
        backup_share=backup.load_share if backup else 0.0,
        backup=backup is not None,
        split=transport.split,
        rounding={None: -1.0, "floor": 0.0, "nearest": 0.5}[transport.round],
        region=instance.region,
        minimax=instance.objective == "max-distance",
    )


def _customer_order(instance: InstanceData, complete: bool) -> Ints:
    customers, order = instance.customers, np.arange(len(instance.customers))
    if customers.points is None or instance.matrix is not None:
        return order
    transport, rules = instance.transport, instance.facilities
    unbound = transport.max_distance is None and not rules.types and not instance.backup and rules.min > 0
    if (
        unbound
        and instance.objective == "cost"
        and transport.per == "unit"
        and customers.demand.any()
        and not complete
    ):
        # Any facility serves a customer without demand for nothing, so it would be a link to every spot.
        order = np.flatnonzero(customers.demand)
    if len(order) <= 256:
        return order
    return order[scipy.spatial.cKDTree(vectors_of(customers.points[order], instance.radius)).indices]


def stand_ins(instance: InstanceData) -> list[int]:
    """For each type, the cheapest type with at least its capacity and range."""
    priced = instance.objective == "cost"
    terms = [
        (priced * kind.fixed_cost, -or_unlimited(kind.capacity), -or_unlimited(kind.range), number)
        for number, kind in enumerate(instance.facilities.types or (FacilityType(name="plain"),))
    ]
    return [min(t for t in terms if t[1] <= own[1] and t[2] <= own[2])[3] for own in terms]


def _modes(instance: InstanceData, demand: Floats, complete: bool) -> Modes:
    priced = instance.objective == "cost"
    tiers = (priced and instance.facilities.handling) or (Tier(rate=0),)
    share, factor = (
        (instance.backup.load_share, instance.backup.range_factor) if instance.backup else (0.0, 1.0)
    )
    step = decimal_step(np.concatenate([demand, share * demand]))
    rows, kept = [], stand_ins(instance)
    for kind, option in enumerate(instance.facilities.types or (FacilityType(name="plain"),)):
        reach = min(or_unlimited(option.range), or_unlimited(instance.transport.max_distance))
        reach *= (1 + RANGE_SLACK) / instance.circuity
        capacity, low = or_unlimited(option.capacity), 0.0
        for tier, (rate, up_to) in enumerate((t.rate, or_unlimited(t.up_to)) for t in tiers):
            if low <= min(capacity, demand.sum()) * (1 + LOAD_SLACK) and (complete or kind in kept):
                fixed = priced * option.fixed_cost
                rows.append((fixed, rate, low, min(up_to, capacity), reach, reach * factor, kind, tier))
            # A load on the edge belongs to the tier below, so the next starts at the least load above it.
            low = max(up_to * (1 + 2.04 * LOAD_SLACK), 1e-300)
            if step:
                low = max(low, step * (np.floor(up_to * (1 + LOAD_SLACK) / step) + 1))
    return Modes(*map(np.array, zip(*rows, strict=True)))
