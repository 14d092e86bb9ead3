"""The one MILP for every rule. models/milp.md gives the maths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locmip.models.milp import Milp
from locmip.models.rows import Rows, separation_cliques
from locmip.problem import limits
from locmip.problem.arrays import Bools, Floats, Ints, decimal_step
from locmip.search.layout import Flows, Layout, flows_of
from locmip.search.links import Lists, expected_pairs, near_pairs
from locmip.search.problem import LOAD_SLACK, Problem

_SHARE_STEPS = 1e7


class Services(NamedTuple):
    """One variable each: the customer is served by the site in a role (0 primary, 1 backup), at a tier."""

    role: Ints
    customer: Ints
    site: Ints
    tier: Ints
    length: Floats


@dataclass(frozen=True)
class Formulation:
    """The columns are the openings (site by mode), then the services, then the customers in `leaving`."""

    problem: Problem
    milp: Milp
    services: Services
    leaving: Ints
    steps: Floats
    """The value of a customer's variable when it stands for the whole demand."""

    @property
    def openings(self) -> int:
        return len(self.problem.sites) * len(self.problem.modes.fixed)

    def decode(self, values: Floats) -> tuple[Ints, Ints, Ints]:
        """The open sites, their modes, and each customer's main facility among them in both roles."""
        sites, mode = np.divmod(np.flatnonzero(values[: self.openings] > 0.5), len(self.problem.modes.fixed))
        slot = np.full(len(self.problem.sites), -1)
        slot[sites] = np.arange(len(sites))
        services, serving = self.services, np.full((2, len(self.problem)), -1)
        shares = values[self.openings : self.openings + len(services.role)] / self.steps[services.customer]
        used = np.flatnonzero(shares > (1e-7 if self.problem.split else 0.5))
        used = used[np.argsort(shares[used])]
        serving[services.role[used], services.customer[used]] = slot[services.site[used]]
        return sites, mode, serving

    def verbatim(self, values: Floats) -> Layout:
        """The solution as a layout, with its own modes and shares."""
        sites, mode, serving = self.decode(values)
        whole = np.where(self.milp.integer, np.rint(values), values)
        shares = whole[self.openings : self.openings + len(self.services.role)]
        used = np.flatnonzero(shares > 1e-10)
        flows = Flows(
            self.services.customer[used], np.searchsorted(sites, self.services.site[used]), shares[used]
        )
        cost = float(self.milp.cost @ whole)
        return Layout(self.problem.sites[sites], mode, serving, cost, flows if self.problem.split else None)

    def encode(self, layout: Layout, sites: Ints) -> Floats:
        """The values for a layout whose facilities stand at these of the model's sites."""
        problem, services, values = self.problem, self.services, np.zeros(len(self.milp.cost))
        values[sites * len(problem.modes.fixed) + layout.mode] = 1
        flows, backed = flows_of(layout), np.flatnonzero(layout.serving[1] >= 0)
        slots = np.concatenate([flows.facility, layout.serving[1, backed]])
        roles = np.repeat([0, 1], [len(flows.customer), len(backed)])
        customers, shares = (
            np.concatenate([flows.customer, backed]),
            np.append(flows.share, np.ones(len(backed))),
        )
        shape = (2, len(problem), len(problem.sites), problem.modes.tier.max() + 1)
        wanted = np.ravel_multi_index(
            (roles, customers, sites[slots], problem.modes.tier[layout.mode[slots]]), shape
        )
        _, columns, rows = np.intersect1d(np.ravel_multi_index(services[:4], shape), wanted, True, True)
        values[self.openings + columns] = shares[rows] * self.steps[customers[rows]]
        rows = rows[roles[rows] == 0] if len(services.role) else np.flatnonzero(roles == 0)
        left = 1 - np.bincount(customers[rows], shares[rows], len(problem))
        values[len(values) - len(self.leaving) :] = (np.maximum(left, 0) * self.steps)[self.leaving]
        return values


def all_pairs(problem: Problem) -> Lists:
    """For each site, every customer that it can reach in some role."""
    radii = np.full(
        len(problem), max(problem.modes.reach.max(), problem.backup and problem.modes.backup_reach.max())
    )
    copies = (problem.modes.tier.max() + 1) * (2 if problem.backup else 1)
    limits.MILP_VARIABLES.check(expected_pairs(problem, problem.sites, radii) * copies, "the MILP")
    return near_pairs(problem, problem.sites, radii)


def formulate(problem: Problem, pairs: Lists, whole_flows: bool = False) -> Formulation:
    """The MILP over the given pairs.

    `whole_flows` counts split demand in whole steps, for CP-SAT. Where only reach matters the services
    are left out.
    """
    sites, modes, customers = problem.sites, problem.modes, len(problem)
    covering = problem.simple and not (problem.weight.any() or modes.handling.any())
    high = np.minimum.outer(sites.capacity, modes.high)
    possible = modes.low <= high * (1 + LOAD_SLACK)
    opening = np.arange(high.size).reshape(high.shape)
    services, allowing = _services(problem, pairs, high, possible)
    if covering:
        reaching, services = services, Services._make(column[:0] for column in services)
    leaving = np.flatnonzero(np.isfinite(problem.unserved))
    steps, loosening = _steps(problem, whole_flows)
    serve = high.size + np.arange(len(services.role))
    leave = high.size + len(serve) + np.arange(len(leaving))
    size = problem.demand[services.customer] * np.where(services.role, problem.backup_share, 1.0)
    unit = steps[services.customer]

    rows = Rows()
    count = rows.new(1, problem.least, problem.most)
    rows.put(count[0], opening, 1)
    if len(modes.fixed) > 1:
        rows.put(rows.new(len(sites), sites.required, 1)[:, None], opening, 1)
    for clique in separation_cliques(problem):
        rows.put(rows.new(1, -np.inf, 1)[0], opening[clique], 1)
    for role in range(2 if problem.backup else 1):
        once = rows.new(customers, steps, np.inf if covering else steps)
        rows.put(once[services.customer[services.role == role]], serve[services.role == role], 1)
        rows.put(once[leaving], leave, 1)
        if covering:
            rows.put(once[reaching.customer], reaching.site, 1)
    if problem.unserved_limit < np.inf:
        limit = rows.new(1, -np.inf, problem.unserved_limit + loosening)
        rows.put(limit[0], leave, (problem.demand / steps)[leaving])
    if not covering:
        _link(rows, problem, services, allowing, opening, serve, unit)
    if not problem.simple:
        _limit_loads(rows, problem, services, opening, serve, size / unit, high + loosening)
        _cut(
            rows,
            problem,
            services,
            opening,
            serve,
            high + loosening,
            leave,
            (problem.demand / steps)[leaving],
        )

    rates = np.zeros(modes.tier.max() + 1)
    rates[modes.tier] = modes.handling
    serving = (
        np.where(services.role, 0, problem.weight[services.customer] * services.length)
        + rates[services.tier] * size
    )
    cost: list[Floats] = [
        np.add.outer(sites.fixed, modes.fixed).ravel(),
        serving / unit,
        (problem.unserved / steps)[leaving],
    ]
    upper = np.concatenate([possible.ravel(), unit, steps[leaving]], dtype=float)
    lower, integer = np.zeros(len(upper)), np.arange(len(upper)) < high.size
    if len(modes.fixed) == 1:
        lower[: len(sites)] = sites.required
    # With the openings fixed, a simple problem's best shares are whole anyway.
    integer |= whole_flows or not (problem.split or problem.simple)
    return Formulation(
        problem, rows.milp(np.concatenate(cost), lower, upper, integer), services, leaving, steps
    )


def _services(problem: Problem, pairs: Lists, high: Floats, possible: Bools) -> tuple[Services, Bools]:
    """The services that some mode allows, and for each, which modes do."""
    site, customer, length, modes = pairs.owners(), pairs.member, pairs.value, problem.modes
    parts, allowing = [], []
    roles = [(1.0, modes.reach), (problem.backup_share, modes.backup_reach)][: 1 + problem.backup]
    for role, (share, reach) in enumerate(roles):
        fits = possible[site] & (length[:, None] <= reach)
        if not problem.split:
            fits &= share * problem.demand[customer, None] <= high[site] * (1 + LOAD_SLACK)
        for tier in np.unique(modes.tier):
            at_tier = fits & (modes.tier == tier)
            kept = np.flatnonzero(at_tier.any(axis=1))
            parts.append(
                (np.full(len(kept), role), customer[kept], site[kept], np.full(len(kept), tier), length[kept])
            )
            allowing.append(at_tier[kept])
    return Services(*map(np.concatenate, zip(*parts, strict=True))), np.vstack(allowing)


def _steps(problem: Problem, whole_flows: bool) -> tuple[Floats, float]:
    """Into how many steps each demand is divided, and how far load limits give so that no plan is lost.

    If all demands and limits are multiples of one amount, some best flow is too. Otherwise any flow can
    be rounded to steps toward its cheaper side, which moves a load by less than one step a customer.
    """
    if not (whole_flows and problem.split and not problem.simple):
        return np.ones(len(problem)), 0.0
    amounts = np.concatenate(
        [problem.demand, problem.sites.capacity, problem.modes.high, [problem.unserved_limit]]
    )
    step = decimal_step(amounts)
    if step and problem.demand.max() / step <= _SHARE_STEPS:
        return np.maximum(1, np.rint(problem.demand / step)), 0.0
    return np.full(len(problem), _SHARE_STEPS), problem.full_load / _SHARE_STEPS


def _link(
    rows: Rows,
    problem: Problem,
    services: Services,
    allowing: Bools,
    opening: Ints,
    serve: Ints,
    unit: Floats,
) -> None:
    """A service needs one of the modes that allow it, and a site has one role for a customer."""
    service, mode = np.nonzero(allowing)
    own = rows.new(len(serve), -np.inf, 0)
    rows.put(own, serve, 1)
    rows.put(own[service], opening[services.site[service], mode], -unit[service])
    if problem.backup:
        shape = (len(problem), len(problem.sites))
        pair = np.unique(
            np.ravel_multi_index((services.customer, services.site), shape), return_inverse=True
        )[1]
        both = rows.new(pair.max(initial=-1) + 1, -np.inf, 0)
        rows.put(both[pair], serve, 1)
        entries = np.unique(
            pair[service].astype(np.int64) * opening.size + opening[services.site[service], mode]
        )
        rows.put(both[entries // opening.size], entries % opening.size, -1)


def _limit_loads(
    rows: Rows, problem: Problem, services: Services, opening: Ints, serve: Ints, size: Floats, high: Floats
) -> None:
    modes, high = problem.modes, np.minimum(high, problem.full_load)
    for tier in np.unique(modes.tier):
        mine, own = services.tier == tier, modes.tier == tier
        for sign, limit in ((1, high[:, own]), (-1, modes.low[own])):
            if np.any(limit < problem.full_load if sign > 0 else limit > 0):
                load = rows.new(len(opening), -np.inf, 0)
                rows.put(load[services.site[mine]], serve[mine], sign * size[mine])
                rows.put(load[:, None], opening[:, own], -sign * limit)


def _cut(
    rows: Rows,
    problem: Problem,
    services: Services,
    opening: Ints,
    serve: Ints,
    high: Floats,
    leave: Ints,
    left: Floats,
) -> None:
    """Rows that every plan meets anyway, and that tighten the LP."""
    if not problem.capacitated:
        return
    factor = 1 + problem.backup_share
    total = rows.new(1, factor * problem.full_load * (1 - 1e-11), np.inf)[0]
    rows.put(total, opening, np.minimum(high, problem.full_load))
    rows.put(total, leave, factor * left)
    if problem.split:
        return
    # The largest customers, down to the last two that cannot share a facility of one of the cheaper modes.
    falling = np.sort(problem.demand)[::-1]
    rank = np.argsort(np.argsort(-problem.demand, kind="stable"))[services.customer]
    paired = falling[:-1] + falling[1:]
    sizes = 1 + np.searchsorted(-paired, -high[:, np.argsort(problem.modes.fixed)[:3]] * (1 + 1e-9))
    for size in np.unique(sizes[sizes > 1]):
        sites = np.flatnonzero((sizes == size).any(axis=1))
        crowd = np.full(len(opening), -1)
        crowd[sites] = rows.new(len(sites), -np.inf, 0)
        large = (services.role == 0) & (rank < size) & (crowd[services.site] >= 0)
        fitting = np.searchsorted(np.cumsum(falling[:size][::-1]), high[sites] * (1 + 1e-9), side="right")
        rows.put(crowd[services.site[large]], serve[large], 1)
        rows.put(crowd[sites, None], opening[sites], -fitting)
