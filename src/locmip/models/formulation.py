"""The one MILP for every rule. models/milp.md gives the maths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locmip.core.layout import Flows, Layout, flows_of
from locmip.core.links import Lists, expected_pairs, near_pairs
from locmip.core.question import LOAD_SLACK, Question
from locmip.models.milp import Milp
from locmip.models.rows import Rows, separation_cliques
from locmip.models.supply import SHARE_STEPS, Deliveries, add_supply_rows, deliveries_of
from locmip.problem import limits
from locmip.problem.arrays import Bools, Floats, Ints, decimal_step


class Services(NamedTuple):
    """One variable each: the customer is served by the site in a role (0 primary, 1 backup), at a tier."""

    role: Ints
    customer: Ints
    site: Ints
    tier: Ints
    length: Floats


@dataclass(frozen=True)
class Formulation:
    """The columns are the openings (site by mode), the services, the customers in `leaving`, and for coupled
    suppliers their openings and the deliveries.
    """

    question: Question
    milp: Milp
    services: Services
    leaving: Ints
    steps: Floats
    """The value of a customer's variable when it stands for the whole demand."""
    deliveries: Deliveries

    @property
    def openings(self) -> int:
        return len(self.question.sites) * len(self.question.modes.fixed)

    @property
    def suppliers(self) -> Ints:
        """The columns of their openings."""
        count = len(self.question.tolls.supply) if self.question.coupled else 0
        return self.openings + len(self.services.role) + len(self.leaving) + np.arange(count)

    def opened_suppliers(self, values: Floats) -> Bools | None:
        return values[self.suppliers] > 0.5 if self.question.coupled else None

    def decode(self, values: Floats) -> tuple[Ints, Ints, Ints]:
        """The open sites, their modes, and each customer's main facility among them in both roles."""
        sites, mode = np.divmod(np.flatnonzero(values[: self.openings] > 0.5), len(self.question.modes.fixed))
        slot = np.full(len(self.question.sites), -1)
        slot[sites] = np.arange(len(sites))
        services, serving = self.services, np.full((2, len(self.question)), -1)
        shares = values[self.openings : self.openings + len(services.role)] / self.steps[services.customer]
        used = np.flatnonzero(shares > (1e-7 if self.question.split else 0.5))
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
        return Layout(self.question.sites[sites], mode, serving, cost, flows if self.question.split else None)

    def encode(self, layout: Layout, sites: Ints) -> Floats:
        """The values for a layout whose facilities stand at these of the model's sites."""
        question, services, values = self.question, self.services, np.zeros(len(self.milp.cost))
        values[sites * len(question.modes.fixed) + layout.mode] = 1
        flows, backed = flows_of(layout), np.flatnonzero(layout.serving[1] >= 0)
        slots = np.concatenate([flows.facility, layout.serving[1, backed]])
        roles = np.repeat([0, 1], [len(flows.customer), len(backed)])
        customers, shares = (
            np.concatenate([flows.customer, backed]),
            np.append(flows.share, np.ones(len(backed))),
        )
        shape = (2, len(question), len(question.sites), question.modes.tier.max() + 1)
        wanted = np.ravel_multi_index(
            (roles, customers, sites[slots], question.modes.tier[layout.mode[slots]]), shape
        )
        _, columns, rows = np.intersect1d(np.ravel_multi_index(services[:4], shape), wanted, True, True)
        values[self.openings + columns] = shares[rows] * self.steps[customers[rows]]
        rows = rows[roles[rows] == 0] if len(services.role) else np.flatnonzero(roles == 0)
        left = 1 - np.bincount(customers[rows], shares[rows], len(question))
        first = self.openings + len(services.role)
        values[first : first + len(self.leaving)] = (np.maximum(left, 0) * self.steps)[self.leaving]
        if layout.supply is not None and question.sourcing:
            supply, own = np.zeros((len(layout.supply), len(question.sites))), self.deliveries
            supply[:, sites] = layout.supply
            values[self.suppliers] = supply.any(axis=1) | (question.sourcing.fixed == 0)
            values[self.suppliers[-1] + 1 :] = supply[own.supplier, own.site] / own.amount
        return values


def all_pairs(question: Question) -> Lists:
    """For each site, every customer that it can reach in some role."""
    radii = np.full(len(question), question.longest_reach)
    copies = (question.modes.tier.max() + 1) * (2 if question.backup else 1)
    limits.MILP_VARIABLES.check(expected_pairs(question, question.sites, radii) * copies, "the MILP")
    return near_pairs(question, question.sites, radii)


def formulate(question: Question, pairs: Lists, whole_flows: bool = False) -> Formulation:
    """The MILP over the given pairs.

    `whole_flows` counts split demand in whole steps, for CP-SAT. Where only reach matters the services
    are left out.
    """
    sites, modes, customers = question.sites, question.modes, len(question)
    covering = question.simple and not (question.weight.any() or modes.handling.any())
    low, high, possible = question.load_limits(sites)
    opening = np.arange(high.size).reshape(high.shape)
    services, allowing = _services(question, pairs, high, possible)
    if covering:
        reaching, services = services, Services._make(column[:0] for column in services)
    leaving = np.flatnonzero(np.isfinite(question.unserved))
    step = _common_step(question)
    steps, loosening = _steps(question, whole_flows, step)
    deliveries = deliveries_of(question, whole_flows, step)
    serve = high.size + np.arange(len(services.role))
    leave = high.size + len(serve) + np.arange(len(leaving))
    size = question.demand[services.customer] * np.where(services.role, question.backup_share, 1.0)
    unit = steps[services.customer]

    rows = Rows()
    count = rows.new(1, question.least, question.most)
    rows.put(count[0], opening, 1)
    if len(modes.fixed) > 1:
        rows.put(rows.new(len(sites), sites.required, 1)[:, None], opening, 1)
    for clique in separation_cliques(question):
        rows.put(rows.new(1, -np.inf, 1)[0], opening[clique], 1)
    for role in range(2 if question.backup else 1):
        once = rows.new(customers, steps, np.inf if covering else steps)
        rows.put(once[services.customer[services.role == role]], serve[services.role == role], 1)
        rows.put(once[leaving], leave, 1)
        if covering:
            rows.put(once[reaching.customer], reaching.site, 1)
    if question.unserved_limit < np.inf:
        limit = rows.new(1, -np.inf, question.unserved_limit + loosening)
        rows.put(limit[0], leave, (question.demand / steps)[leaving])
    if not covering:
        _link(rows, question, services, allowing, opening, serve, unit)
    if not question.simple:
        _limit_loads(
            rows,
            question,
            services,
            opening,
            serve,
            size / unit,
            np.maximum(low - loosening, 0),
            high + loosening,
        )
        _cut(
            rows,
            question,
            services,
            opening,
            serve,
            high + loosening,
            leave,
            (question.demand / steps)[leaving],
        )

    primary = np.where(services.role, 0, size)
    for within, share in zip(*question.levels, strict=True):
        level = rows.new(1, (share - 1e-12) * question.full_load - loosening * question.most, np.inf)[0]
        rows.put(level, serve, primary / unit * (services.length <= within))
    if question.coupled:
        # Without a common step, each delivery is rounded down to its own.
        slack = np.bincount(deliveries.site, deliveries.amount, len(sites)).astype(float) * (
            whole_flows and not step
        )
        received = add_supply_rows(
            rows, question, deliveries, high.size + len(serve) + len(leave), slack + loosening
        )
        rows.put(received[services.site], serve, primary / unit)

    rates = np.zeros(modes.tier.max() + 1)
    rates[modes.tier] = modes.handling
    serving = (
        np.where(services.role, 0, question.weight[services.customer] * services.length)
        + (rates[services.tier] + sites.rate[services.site]) * size
        + (0 if question.coupled else question.inbound(sites)[services.site] * primary)
    )
    cost: list[Floats] = [
        np.add.outer(sites.fixed, modes.fixed).ravel(),
        serving / unit,
        (question.unserved / steps)[leaving],
    ]
    upper = np.concatenate([possible.ravel(), unit, steps[leaving]], dtype=float)
    lower, integer = np.zeros(len(upper)), np.arange(len(upper)) < high.size
    if len(modes.fixed) == 1:
        lower[: len(sites)] = sites.required
    # With the openings fixed, a simple question's best shares are whole anyway.
    integer |= whole_flows or not (question.split or question.simple)
    if question.sourcing and question.coupled:
        fixed = question.sourcing.fixed
        cost += [fixed, deliveries.cost]
        lower = np.concatenate([lower, fixed == 0, 0 * deliveries.most])
        upper = np.concatenate([upper, np.ones(len(fixed)), deliveries.most])
        integer = np.concatenate(
            [integer, np.ones(len(fixed), bool), np.full(len(deliveries.most), whole_flows)]
        )
    milp = rows.milp(np.concatenate(cost), lower, upper, integer)
    return Formulation(question, milp, services, leaving, steps, deliveries)


def _services(question: Question, pairs: Lists, high: Floats, possible: Bools) -> tuple[Services, Bools]:
    """The services that some mode allows, and for each, which modes do."""
    site, customer, length, modes = pairs.owners(), pairs.member, pairs.value, question.modes
    parts, allowing = [], []
    roles = [(1.0, modes.reach), (question.backup_share, modes.backup_reach)][: 1 + question.backup]
    for role, (share, reach) in enumerate(roles):
        fits = possible[site] & (length[:, None] <= reach)
        if not question.split:
            fits &= share * question.demand[customer, None] <= high[site] * (1 + LOAD_SLACK)
        for tier in np.unique(modes.tier):
            at_tier = fits & (modes.tier == tier)
            kept = np.flatnonzero(at_tier.any(axis=1))
            parts.append(
                (np.full(len(kept), role), customer[kept], site[kept], np.full(len(kept), tier), length[kept])
            )
            allowing.append(at_tier[kept])
    return Services(*map(np.concatenate, zip(*parts, strict=True))), np.vstack(allowing)


def _common_step(question: Question) -> float:
    """An amount of which all demands and limits are multiples, so that some best flow is too; 0 if there is none."""
    if not (question.split or question.coupled) or (question.split and len(question.levels.share)):
        return 0.0
    sites, modes = question.sites, question.modes
    limits = [sites.capacity, sites.floor, modes.high, modes.low * question.split, [question.unserved_limit]]
    limits += [question.sourcing.capacity] if question.sourcing and question.coupled else []
    step = decimal_step(np.concatenate([question.demand, *limits]))
    return step if step and question.demand.max() / step <= SHARE_STEPS else 0.0


def _steps(question: Question, whole_flows: bool, step: float) -> tuple[Floats, float]:
    """Into how many steps each demand is divided, and how far load limits give so that no plan is lost.

    Without a common `step`, any flow can be rounded to steps toward its cheaper side, which moves a load by
    less than one step a customer.
    """
    if not (whole_flows and question.split and not question.simple):
        return np.ones(len(question)), 0.0
    if step:
        return np.maximum(1, np.rint(question.demand / step)), 0.0
    return np.full(len(question), SHARE_STEPS), question.full_load / SHARE_STEPS


def _link(
    rows: Rows,
    question: Question,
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
    if question.backup:
        shape = (len(question), len(question.sites))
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
    rows: Rows,
    question: Question,
    services: Services,
    opening: Ints,
    serve: Ints,
    size: Floats,
    low: Floats,
    high: Floats,
) -> None:
    modes, high = question.modes, np.minimum(high, question.full_load)
    for tier in np.unique(modes.tier):
        mine, own = services.tier == tier, modes.tier == tier
        for sign, limit in ((1, high[:, own]), (-1, low[:, own])):
            if np.any(limit < question.full_load if sign > 0 else limit > 0):
                load = rows.new(len(opening), -np.inf, 0)
                rows.put(load[services.site[mine]], serve[mine], sign * size[mine])
                rows.put(load[:, None], opening[:, own], -sign * limit)


def _cut(
    rows: Rows,
    question: Question,
    services: Services,
    opening: Ints,
    serve: Ints,
    high: Floats,
    leave: Ints,
    left: Floats,
) -> None:
    """Rows that every plan meets anyway, and that tighten the LP."""
    if not question.capacitated:
        return
    factor = 1 + question.backup_share
    total = rows.new(1, factor * question.full_load * (1 - 1e-11), np.inf)[0]
    rows.put(total, opening, np.minimum(high, question.full_load))
    rows.put(total, leave, factor * left)
    if question.split:
        return
    # The largest customers, down to the last two that cannot share a facility of one of the cheaper modes.
    falling = np.sort(question.demand)[::-1]
    rank = np.argsort(np.argsort(-question.demand, kind="stable"))[services.customer]
    paired = falling[:-1] + falling[1:]
    sizes = 1 + np.searchsorted(-paired, -high[:, np.argsort(question.modes.fixed)[:3]] * (1 + 1e-9))
    for size in np.unique(sizes[sizes > 1]):
        sites = np.flatnonzero((sizes == size).any(axis=1))
        crowd = np.full(len(opening), -1)
        crowd[sites] = rows.new(len(sites), -np.inf, 0)
        large = (services.role == 0) & (rank < size) & (crowd[services.site] >= 0)
        fitting = np.searchsorted(np.cumsum(falling[:size][::-1]), high[sites] * (1 + 1e-9), side="right")
        rows.put(crowd[services.site[large]], serve[large], 1)
        rows.put(crowd[sites, None], opening[sites], -fitting)
