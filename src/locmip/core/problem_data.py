"""An instance as arrays.

Circuity is part of the weights and the ranges, so the distances here leave it out.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from locmip.core.access import Access
from locmip.core.curves import STRAIGHT, Curve
from locmip.core.magnitudes import ceiling_of, cost_step_of, dearest_cost
from locmip.core.rows import Covering, FacilityRow, Row, coverings_of
from locmip.core.sourcing import NO_SOURCE, Sourcing
from locmip.core.travel import RoadLengths
from locmip.core.trips import TripCost, trip_cost_of
from locmip.core.tuning import Tuning
from locmip.core.zoning import Zoning
from locmip.geometry.boundary import Boundary, boundary_of, projected
from locmip.geometry.space import Space, distances_between, fill_row_distances, fill_two_nearest, space_of
from locmip.problem.arrays import Bools, Floats, Ints
from locmip.problem.distances import vectors_of
from locmip.problem.instance import InstanceData
from locmip.problem.region import Region

RANGE_SLACK = 5e-10
"""Ranges are inclusive, so they are eased by this share for rounding. The evaluator allows more."""
LOAD_SLACK = 0.98e-12
"""Load limits are inclusive, so they are eased by this share for rounding. The evaluator allows more."""


class Modes(NamedTuple):
    """The ways to run a facility: one for each type and handling tier that go together."""

    fixed: Floats
    """The cost of opening a facility in the mode, besides the candidate's own fixed cost."""
    handling: Floats
    """The cost of a unit of load."""
    low: Floats
    """The least load."""
    high: Floats
    """The greatest load."""
    reach: Floats
    """The longest primary trip."""
    backup_reach: Floats
    """The longest distance to a customer whom the facility backs up."""
    kind: Ints
    """The index of the mode's type among the instance's facility types."""
    tier: Ints
    """Modes with the same tier number have the same handling rate, and the same coefficients in assignment rows."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Places for facilities: given sites, free positions, or both."""

    points: Floats
    site: Ints
    """The index among the instance's sites, which the junctions follow; -1 for a free position."""
    fixed: Floats
    """The cost of opening the candidate, besides the fixed cost of its mode."""
    capacity: Floats
    required: Bools
    floor: Floats
    """The candidate's own least load, which holds in every mode."""
    rate: Floats
    """The candidate's own cost for a unit of load, besides the handling cost of its mode."""
    origin: Ints
    """The index among the instance's sites, or -1 for any other place. Unlike `site`, it is never renumbered."""

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, chosen: Ints | Bools | list[int] | slice) -> "Candidates":
        return Candidates(*(column[chosen] for column in vars(self).values()))

    def without(self, slot: int) -> "Candidates":
        """All the candidates but the one at this position."""
        return self[np.arange(len(self)) != slot]

    def without_costs(self) -> "Candidates":
        return replace(self, fixed=0 * self.fixed, rate=0 * self.rate)

    def __add__(self, other: "Candidates") -> "Candidates":
        return Candidates(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def new_candidates(points: Floats, site: Ints, fixed: float, capacity: float, rate: float) -> Candidates:
    """Optional candidates that all have the same terms, and no least load."""
    ones = np.ones(len(points))
    required = np.zeros(len(points), bool)
    return Candidates(
        np.array(points, order="C"),
        site,
        fixed * ones,
        capacity * ones,
        required,
        0 * ones,
        rate * ones,
        np.full(len(points), -1),
    )


def positions_in(candidates: Candidates, wanted: Candidates) -> Ints:
    """The position of each wanted site among the candidates; -1 for a free position or a missing site."""
    place = np.full(max(candidates.site.max(initial=0), wanted.site.max(initial=0)) + 2, -1)
    place[candidates.site] = np.arange(len(candidates))
    return np.where(wanted.site >= 0, place[wanted.site], -1)


class Discs(NamedTuple):
    """The coefficients of free facilities in some rows: a row's value within its radius of its centre, and else 0."""

    centres: Floats
    radii: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class ProblemData:
    """A facility location problem as arrays, with every objective turned into a cost.

    A problem is immutable. Its methods derive the related problems that sub-runs solve.
    """

    instance: InstanceData
    order: Ints
    """Each customer's index in the instance. Customers are sorted so that neighbours are consecutive."""
    demand: Floats
    """What each customer adds to a facility's load. `core/loads.py` says when that is not its demand."""
    weight: Floats
    """The transport cost of one unit of a trip's measure, for a customer's whole demand."""
    unserved: Floats
    """The cost of leaving a customer unserved; infinite where that is not allowed."""
    modes: Modes
    sites: Candidates
    matrix: Floats | None
    """The instance's customers by sites: given distances, lengths by road, or a capped copy of either."""
    roads: RoadLengths | None
    """The source of lengths by road, where those are too many for a matrix."""
    free: bool
    """Whether facilities may stand anywhere in the region, and not only at the sites."""
    free_fixed: float
    """The `Candidates.fixed` of a free position."""
    free_capacity: float
    """The `Candidates.capacity` of a free position."""
    free_rate: float
    """The `Candidates.rate` of a free position."""
    least: int
    """The fewest facilities that may open."""
    most: int
    """The most facilities that may open."""
    separation: float
    """The least distance between two facilities; 0 for no such rule."""
    backup_share: float
    """The share of a customer's demand that counts in the load of its backup facility."""
    backup: bool
    """Whether each served customer needs a second facility as its backup."""
    split: bool
    """Whether a customer's demand may be split among facilities."""
    rounding: float
    """What is added to a distance before rounding down; negative for no rounding."""
    region: Region | None
    minimax: bool
    """Whether a solution's cost is its largest distance. Facilities and trips then cost nothing."""
    sourcing: Sourcing | None
    rows: tuple[Row, ...]
    """The linear rules. The assignment rows come before the opening rows."""
    tuning: Tuning
    facility_rows: tuple[FacilityRow, ...] = ()
    zoning: Zoning | None = None
    """Under free siting, the zones of the rows."""
    access: Access | None = None
    curve: Curve = STRAIGHT
    """The measure of a trip by its length. With `lanes` it is only a lower bound."""
    lanes: Floats | None = None
    """The instance's customers by its sites: the measure of each trip, if that does not follow from its length."""
    nearest: bool = False
    """Whether a customer may use only a nearest open facility."""
    nearest_margin: float = 0.0
    """In a relaxation, a facility counts as a nearest one if it is at most this much farther."""
    load_limit_names: tuple[str, ...] = ()
    """The planner's limits that have become capacities and least loads."""
    side_constraints: bool = False
    """Whether the MILP has rows of the user's, so that its solutions must not be improved on."""
    duals: Floats | None = None
    """A relaxation's multipliers for the suppliers and then the rows, at which searches and pricers work.

    A supplier's is for each unit that it ships, and infinite if it is closed. No solution's cost includes them.
    """

    def __len__(self) -> int:
        return len(self.demand)

    @property
    def mode_count(self) -> int:
        return len(self.modes.fixed)

    @property
    def radius(self) -> float:
        """The radius of the sphere; 0 on the plane."""
        return self.instance.radius

    @cached_property
    def space(self) -> Space:
        """The customers' positions, for kernels."""
        points = self.instance.customers.points
        points = np.zeros((len(self), 2)) if points is None else points[self.order]
        return space_of(points, self.radius, self.tuning.storage.block)

    @cached_property
    def boundary(self) -> Boundary:
        """The boundary of the area in which free facilities may stand, for kernels."""
        assert self.region is not None
        return boundary_of(self.region.standing, self.region.step / 1e4, self.instance.geographic)

    @cached_property
    def full_load(self) -> float:
        """The load of a facility that served everybody: a capacity from here up never binds."""
        return float(self.demand.sum())

    @property
    def handling(self) -> Floats:
        """What handling each customer's demand costs, where there is only one mode."""
        return self.modes.handling[0] * self.demand

    @cached_property
    def assignment_rows(self) -> tuple[Row, ...]:
        return tuple(row for row in self.rows if row.factors is not None)

    @property
    def opening_rows(self) -> tuple[Row, ...]:
        return self.rows[len(self.assignment_rows) :]

    @cached_property
    def trips(self) -> TripCost:
        """The cost of the customers' trips, and their terms in the assignment rows."""
        return trip_cost_of(self.weight, self.curve, self.assignment_rows)

    @cached_property
    def has_fines(self) -> bool:
        """Whether some row may be broken at a cost."""
        return any(row.is_soft for row in (*self.rows, *(one.terms for one in self.facility_rows)))

    @property
    def has_plain_trips(self) -> bool:
        """Whether every pair is allowed, and costs the customer's weight times its length."""
        return self.curve.is_straight and self.access is None

    @cached_property
    def own_reach(self) -> Floats:
        """Each customer's own range; infinite for none."""
        return np.full(len(self), np.inf) if self.access is None else self.access.reach[self.order]

    @cached_property
    def is_pinned(self) -> Bools:
        """Whether each customer must be served from a given site."""
        pins = self.access.pins if self.access else None
        return np.zeros(len(self), bool) if pins is None else pins[self.order] >= 0

    @property
    def free_reach(self) -> Floats:
        """For each customer, its own range from a free facility; negative if no such facility may serve it."""
        return np.where(self.is_pinned, -1.0, self.own_reach)

    @cached_property
    def for_backups(self) -> Self:
        """The problem whose distances are infinite for the pairs that are barred as backups."""
        return replace(self, access=self.access.for_backups()) if self.access and self.backup else self

    @cached_property
    def for_any_role(self) -> Self:
        """The problem whose distances are infinite only for the pairs that are barred in both roles."""
        return replace(self, access=self.access.for_any_role()) if self.access and self.backup else self

    @cached_property
    def without_own_ranges(self) -> Self:
        """The problem whose distances are finite beyond the customers' own ranges, for moves that restore those."""
        return replace(self, access=self.access.without_ranges()) if self.access else self

    @cached_property
    def coverings(self) -> list[Covering]:
        """The assignment rows which ask that enough customers are served within some distance."""
        return coverings_of(self.assignment_rows)

    @cached_property
    def share_to_serve(self) -> Covering | None:
        """The covering that asks only that enough of the demand is served at all, if there is one."""
        plain = (one for one in self.coverings if one.is_exact and one.row.within == np.inf)
        return next((one for one in plain if np.array_equal(one.factors, self.demand)), None)

    @property
    def most_unserved(self) -> float:
        """The most demand that `share_to_serve` lets go unserved; infinite without that rule."""
        return self.share_to_serve.spare if self.share_to_serve else np.inf

    @cached_property
    def must_serve(self) -> float:
        """The least demand that any plan serves."""
        served = [self.demand[np.isinf(self.unserved)].sum()]
        for covering in self.coverings:
            counted = covering.factors > 0
            ratios = self.demand[counted] / covering.factors[counted]
            served.append((-covering.row.limit * ratios).min(initial=self.full_load))
        return float(max(served))

    @cached_property
    def capacitated(self) -> bool:
        """Whether a capacity can bind. The upper end of a handling tier is no capacity."""
        own = min(self.sites.capacity.min(initial=np.inf), self.free_capacity if self.free else np.inf)
        largest = min(self.modes.high[self.modes.kind == kind].max() for kind in set(self.modes.kind))
        return bool(min(own, largest) < self.full_load)

    @cached_property
    def floored(self) -> bool:
        """Whether some facility has a least load, by a rule or to be in its tier."""
        return bool(self.modes.low.any() or self.sites.floor.any())

    @property
    def has_choices(self) -> bool:
        """Whether a facility has to choose among its customers, or among modes."""
        return self.capacitated or self.floored or self.mode_count > 1

    @property
    def longest_reach(self) -> float:
        """The longest range of any mode, as a primary facility or as a backup."""
        return float(max(self.modes.reach.max(), self.backup and self.modes.backup_reach.max()))

    def load_limits(self, candidates: Candidates) -> tuple[Floats, Floats, Bools]:
        """Candidates by modes: the least load, the most, and whether any load lies between them."""
        low = np.maximum.outer(candidates.floor, self.modes.low)
        high = np.minimum.outer(candidates.capacity, self.modes.high)
        return low, high, low * (1 - LOAD_SLACK) <= high * (1 + LOAD_SLACK)

    @cached_property
    def has_rates(self) -> bool:
        """Whether what a unit of load costs depends on where the facility stands."""
        return bool(self.sourcing or self.free_rate or self.sites.rate.any())

    @property
    def coupled(self) -> bool:
        """Whether suppliers have capacities or fixed costs, so that what one facility draws matters to the others."""
        return bool(self.sourcing and self.sourcing.coupled)

    @property
    def is_tied(self) -> bool:
        """Whether suppliers or assignment rows tie the allocations of all facilities together."""
        return self.coupled or bool(self.assignment_rows)

    @property
    def outgrows_transport(self) -> bool:
        """Whether the best flows to given facilities take more than one transportation problem."""
        return self.is_tied or bool(self.facility_rows)

    @cached_property
    def has_pull(self) -> bool:
        """Whether moving a facility changes what it costs."""
        return bool((self.weight.any() and self.curve.has_slope) or (self.sourcing and self.sourcing.weight))

    @property
    def least_unserved(self) -> float:
        """The demand that the suppliers cannot provide."""
        return max(0.0, self.full_load - self.supply)

    @property
    def supply(self) -> float:
        """The most that the suppliers can ship, without those that the duals close."""
        if self.sourcing is None or not self.coupled:
            return np.inf
        return float(self.sourcing.capacity[np.isfinite(self.supplier_duals)].sum())

    @cached_property
    def nearest_two_serve(self) -> bool:
        """Whether the best allocation to any facilities is to the nearest, with the second nearest as any backup.

        Under a table of costs, the cheapest facility counts as the nearest.
        """
        is_short = self.modes.backup_reach[0] < self.modes.reach[0] or (
            self.access and self.access.backup_factor < 1
        )
        has_two_orders = self.nearest and self.lanes is not None
        return self.takes_all_who_pay and not (
            self.side_constraints or (self.backup and is_short) or has_two_orders
        )

    @property
    def is_held_to_nearest(self) -> bool:
        """Whether the rule to use a nearest facility can keep a customer from where it would be served best."""
        return self.nearest and not self.nearest_two_serve

    @property
    def by_nearness(self) -> bool:
        """Whether a customer's cost depends only on its distance from the nearest open facility."""
        return self.nearest_two_serve and not self.backup

    @property
    def has_fractional_flows(self) -> bool:
        """Whether a best plan may have to split a customer's demand."""
        return self.split and not self.by_nearness

    @property
    def has_service_costs(self) -> bool:
        """Whether trips or handling cost anything."""
        return bool(self.weight.any() or self.modes.handling.any())

    @property
    def opens_freely(self) -> bool:
        """Whether any set of facilities may open together, if the count allows it."""
        return not (self.opening_rows or self.separation)

    @property
    def suits_swaps(self) -> bool:
        """Whether swaps, sorted links and covers apply. They price opening rows, but not a separation."""
        return self.by_nearness and not self.separation

    @cached_property
    def takes_all_who_pay(self) -> bool:
        """Whether a facility's best set of customers follows from the distances alone."""
        return not (self.has_choices or self.has_rates or self.outgrows_transport)

    @cached_property
    def ceiling(self) -> float:
        """A cost above that of any valid plan."""
        return ceiling_of(self)

    @cached_property
    def cost_step(self) -> float:
        """A number of which the cost of every best plan is a multiple; 0 if none is known."""
        return cost_step_of(self)

    @cached_property
    def dearest(self) -> float:
        """The largest of the costs that can be capped."""
        return dearest_cost(self)

    def candidates_at(self, points: Floats) -> Candidates:
        """Free positions at these points."""
        site = np.full(len(points), -1)
        return new_candidates(points, site, self.free_fixed, self.free_capacity, self.free_rate)

    def candidates_near(self, points: Floats) -> Candidates:
        """The free positions nearest to these points at which a facility may stand."""
        return self.candidates_at(projected(self.boundary, points))

    def without_costs(self) -> Self:
        """The problem in which facilities, trips, supplies and soft rows cost nothing. The unserved still do."""
        return replace(
            self,
            weight=0 * self.weight,
            modes=self.modes._replace(fixed=0 * self.modes.fixed, handling=0 * self.modes.handling),
            sites=self.sites.without_costs(),
            free_fixed=0.0,
            free_rate=0.0,
            sourcing=self.sourcing and self.sourcing.without_costs(),
            curve=STRAIGHT,
            lanes=None,
            rows=tuple(row for row in self.rows if not row.is_soft),
            facility_rows=tuple(one for one in self.facility_rows if not one.terms.is_soft),
        )

    def with_reach(self, reach: Floats | float) -> Self:
        """The problem in which no mode serves a customer from farther than this."""
        return replace(self, modes=self.modes._replace(reach=np.minimum(self.modes.reach, reach)))

    def with_own_reach(self, reach: Floats) -> Self:
        """The problem in which no customer is served from farther than its own entry here."""
        access = self.access or Access(np.full(len(self.instance.customers), np.inf), 1.0)
        ranges = access.reach.copy()
        ranges[self.order] = np.minimum(self.own_reach, reach)
        return replace(self, access=replace(access, reach=ranges))

    def with_duals(self, duals: Floats | None) -> Self:
        """The same problem at other duals. It keeps the cached properties, since none depends on the duals."""
        other = copy(self)
        object.__setattr__(other, "duals", duals)
        return other

    @property
    def supplier_duals(self) -> Floats:
        """Each supplier's dual price for a unit. Without duals, it is the fixed cost spread over the capacity."""
        if self.sourcing is None:
            return np.zeros(0)
        return self.sourcing.spread_fixed if self.duals is None else self.duals[: len(self.sourcing)]

    @property
    def row_duals(self) -> Floats:
        """Each row's multiplier; 0 without duals."""
        return np.zeros(len(self.rows)) if self.duals is None else self.duals[len(self.supplier_duals) :]

    @cached_property
    def coefficient_ranges(self) -> Floats:
        """The least and the greatest coefficient of any facility in each assignment row."""
        return np.reshape([row.coefficient_range for row in self.assignment_rows], (-1, 2)).T

    @property
    def price_range(self) -> Floats:
        """The least and the greatest price of each assignment row at any facility, at the duals."""
        return self.coefficient_ranges * self.row_duals[: len(self.assignment_rows)]

    def discs(self, rows: Sequence[Row]) -> Discs:
        """The discs of these rows, whose radii and values are rows by modes."""
        shape = len(rows), self.mode_count
        centres = vectors_of(np.reshape([row.centre for row in rows], (-1, 2)), self.radius)
        radii, values = ([getattr(row, name) for row in rows] for name in ("radii", "anywhere"))
        return Discs(centres, np.reshape(radii, shape), np.reshape(values, shape))

    def coefficients(
        self, candidates: Candidates, rows: Sequence[Row] | None = None, at: Ints | None = None
    ) -> Floats:
        """Rows by candidates by modes: the coefficients, in the problem's own rows unless others are given.

        A caller who knows each candidate's position among the sites, with -1 for a free one, passes that as `at`.
        """
        rows = self.rows if rows is None else rows
        found = np.zeros((len(rows), len(candidates), self.mode_count))
        if not found.size:
            return found
        at = positions_in(self.sites, candidates) if at is None else at
        is_site = at >= 0
        found[:, is_site] = [row.by_site[at[is_site]] for row in rows]
        if not is_site.all():
            discs = self.discs(rows)
            centres = np.array([row.centre for row in rows])
            lengths = distances_between(centres, candidates.points[~is_site], self.radius)
            found[:, ~is_site] = (lengths[:, :, None] <= discs.radii[:, None]) * discs.values[:, None]
            if self.zoning:
                inside = self.zoning.holding(candidates.points[~is_site])
                found[:, ~is_site] *= inside[[row.zone for row in rows], :, None]
        return found

    def offers(self, candidates: Candidates) -> Floats:
        """Suppliers by candidates: the cost of a unit delivered there, without the duals."""
        assert self.sourcing is not None
        return self.sourcing.offers(candidates.points, candidates.site)

    def inbound(self, candidates: Candidates) -> Floats:
        """What each candidate pays for a unit of the demand that it serves, at the duals."""
        if self.sourcing is None:
            return np.zeros(len(candidates))
        offers = np.minimum(self.offers(candidates) + self.supplier_duals[:, None], NO_SOURCE)
        return (self.sourcing.mix(offers) * offers).sum(axis=0)

    @cached_property
    def anchors(self) -> Space:
        """The points that pull on a free facility: the customers, and then the suppliers."""
        if self.sourcing is None:
            return self.space
        points = np.vstack([self.space.points, self.sourcing.points])
        return space_of(points, self.radius, self.space.block)

    def distances(self, candidates: Candidates) -> Floats:
        """Customers by candidates: the distances, rounded as the instance asks; infinite for a barred pair."""
        if self.matrix is not None and self._has_all_customers:
            lengths = self.matrix.take(candidates.site, axis=1)
        elif self.matrix is not None:
            lengths = self.matrix[np.ix_(self.order, candidates.site)]
        elif self.roads:
            lengths = self.roads.between(self.order, candidates.site)
        else:
            lengths = distances_between(self.space.points, candidates.points, self.radius)
        return self.masked(self.rounded(lengths), np.arange(len(self))[:, None], candidates.origin)

    def masked(self, lengths: Floats, customers: Ints, origins: Ints) -> Floats:
        """The lengths, made infinite for the barred pairs. The three arguments are broadcast against each other."""
        if self.access is None:
            return lengths
        return np.where(self.access.allows(lengths, self.order[customers], origins), lengths, np.inf)

    def measures(self, lengths: Floats, customers: Ints, origins: Ints) -> Floats:
        """What trips count for; infinite where their lengths are. The arguments are broadcast together."""
        if self.lanes is None:
            return self.curve.at(lengths)
        return np.where(np.isfinite(lengths), self.lanes[self.order[customers], origins], np.inf)

    def trip_costs(
        self, lengths: Floats, customers: Ints, origins: Ints, usable: Bools | bool = True
    ) -> Floats:
        """The costs of trips, which are 0 for those that are not `usable`. Any others must have finite lengths."""
        measures = self.measures(lengths, customers, origins)
        return self.weight[customers] * (measures if usable is True else np.where(usable, measures, 0))

    def pair_distances(self, customers: Ints, candidates: Candidates, chosen: Ints) -> Floats:
        """The distance from each of these customers to the candidate that is chosen for it, barred or not."""
        if self.matrix is not None:
            return self.rounded(self.matrix[self.order[customers], candidates.site[chosen]])
        if self.roads:
            return self.rounded(self.roads.between(self.order, candidates.site)[customers, chosen])
        lengths = np.empty(len(customers))
        vectors = vectors_of(candidates.points, self.radius)
        fill_row_distances(self.space.vectors[customers], vectors[chosen], self.radius, lengths)
        return self.rounded(lengths)

    @cached_property
    def _has_all_customers(self) -> bool:
        """Whether the problem has all the instance's customers, in the instance's order."""
        return np.array_equal(self.order, np.arange(len(self.instance.customers)))

    def two_nearest(self, candidates: Candidates) -> tuple[Ints, Floats]:
        """Each customer's nearest candidate, and in two columns its distances to the nearest two."""
        if self.matrix is not None or self.roads or (self.access and self.access.bars_pairs):
            return self._two_least(candidates, lambda part: part.distances(candidates))
        nearest, lengths = self.nearest_by_coordinates(candidates)
        return nearest, self.masked(lengths, np.arange(len(self))[:, None], candidates.origin[:0])

    def two_cheapest(self, candidates: Candidates) -> tuple[Ints, Floats]:
        """What `two_nearest` gives, with measures in place of lengths. Under a table of costs, it heeds the range."""
        if self.lanes is None:
            nearest, lengths = self.two_nearest(candidates)
            return nearest, self.curve.at(lengths)

        def measures(part: ProblemData) -> Floats:
            lengths = part.distances(candidates)
            lengths[lengths > self.modes.reach.max()] = np.inf
            return part.measures(lengths, np.arange(len(part))[:, None], candidates.origin)

        return self._two_least(candidates, measures)

    def _two_least(
        self, candidates: Candidates, table: Callable[["ProblemData"], Floats]
    ) -> tuple[Ints, Floats]:
        """For each customer, the position of the least entry in its row of a table, and the least two entries."""
        lots = min(len(self), 1 + len(self) * len(candidates) // self.tuning.storage.table_cells)
        found = []
        for part in map(self.among, np.array_split(np.arange(len(self)), lots)) if lots > 1 else [self]:
            values = np.column_stack([table(part), np.full((len(part), 2), np.inf)])
            found.append((values.argmin(axis=1), np.partition(values, 1, axis=1)[:, :2].copy()))
        nearest, least = map(np.concatenate, zip(*found, strict=True))
        return nearest, least

    def nearest_by_coordinates(self, candidates: Candidates) -> tuple[Ints, Floats]:
        """What `two_nearest` gives for straight distances, even if the problem has a matrix or roads."""
        nearest = np.zeros(len(self), np.int64)
        lengths = np.full((len(self), 2), np.inf)
        if len(candidates):
            vectors = vectors_of(candidates.points, self.radius)
            fill_two_nearest(self.space, vectors, nearest, lengths, np.empty(len(candidates), np.int64))
        return nearest, self.rounded(lengths)

    def rounded(self, lengths: Floats) -> Floats:
        """The lengths, rounded as the instance asks."""
        return lengths if self.rounding < 0 else np.floor(lengths + self.rounding + 1e-9)

    def unrounded(self, radii: Floats) -> Floats:
        """How far a search must go to meet every length that is within these radii once it is rounded."""
        return radii * (1 + 1e-12) + (self.rounding >= 0)

    def on(self, candidates: Candidates, renumbered: bool = False) -> Self:
        """The same problem, with facilities at these candidates only. `renumbered` makes free positions into sites."""
        pairs = zip(self.rows, self.coefficients(candidates), strict=True)
        rows = tuple(row._replace(by_site=by_site) for row, by_site in pairs)
        facility_rows = tuple(
            one.changed(lambda row: row._replace(by_site=self.coefficients(candidates, [row])[0]))
            for one in self.facility_rows
        )
        sites = replace(candidates, site=np.arange(len(candidates))) if renumbered else candidates
        return replace(
            self,
            sites=sites,
            rows=rows,
            facility_rows=facility_rows,
            free=False,
            most=min(self.most, len(candidates)),
        )

    def among(self, customers: Ints) -> Self:
        """The same problem for some of the customers. The rows keep their limits."""
        columns = {name: getattr(self, name)[customers] for name in ("order", "demand", "weight", "unserved")}
        return replace(self, **columns).with_rows_changed(lambda row: row.among(customers))

    def with_rows_changed(self, change: Callable[[Row], Row]) -> Self:
        """The problem with the same change made to each row, and to both parts of each facility row."""
        if not (self.rows or self.facility_rows):
            return self
        facility_rows = tuple(one.changed(change) for one in self.facility_rows)
        return replace(self, rows=tuple(map(change, self.rows)), facility_rows=facility_rows)

    def without(self, covering: Covering | None) -> Self:
        """The problem without the row of one of its coverings."""
        return replace(self, rows=tuple(row for row in self.rows if not covering or row is not covering.row))
