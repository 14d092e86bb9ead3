"""Suppliers and service levels in the bound: their tolls, and what those add to it.

A supplier's toll is charged on every unit that it ships and refunded on its capacity, if it opens. A level's is paid
as a bonus on demand that is served within its distance, and charged on the demand that it asks for.
"""

import math
from typing import NamedTuple

import numpy as np

from locmip.bounds.columns import FITS, Columns
from locmip.bounds.node import Node
from locmip.bounds.selection import CLOSED, FREE, OPEN
from locmip.core.chain import NO_SOURCE, Tolls
from locmip.core.question import Question, Spots
from locmip.jit import inner, unsigned
from locmip.problem.arrays import Floats, Ints

LEAST_OPENNESS = 1e-5
"""A column with less serves nobody in the fractional solution."""


def priced_at(question: Question, node: Node) -> Question:
    """The question at the node's tolls."""
    return question if node.tolls is None else question.with_tolls(_with_closed(node.tolls, node.suppliers))


def _with_closed(tolls: Tolls, status: Ints) -> Tolls:
    return tolls._replace(supply=np.where(status == CLOSED, np.inf, tolls.supply))


def toll_terms(question: Question, node: Node) -> float:
    """What the tolls add to the bound besides the reduced costs, less what rounding can have added to both."""
    if node.tolls is None:
        return 0.0
    supply, service = node.tolls
    total = service @ question.levels.share * question.full_load
    if question.sourcing:
        net = question.sourcing.fixed - supply * question.sourcing.capacity * FITS
        total += np.where(node.suppliers == FREE, np.minimum(net, 0), net)[node.suppliers != CLOSED].sum()
        total -= 1e-12 * question.sourcing.fixed[node.suppliers == OPEN].sum()
    return float(total - 1e-11 * question.full_load * service.sum())


class Chain(NamedTuple):
    """For the smoothed bound. Its multipliers are the suppliers' tolls and then the levels', each times `load`."""

    load: float
    """About one facility's, so that these multipliers are of a size with those of the quotas."""
    listed: Floats
    listed_rate: Floats
    listed_bonus: Floats
    """The columns' costs as they were listed, and each spot's inbound rate and each level's bonus in them."""
    offers: Floats
    """Suppliers by spots; without rows unless they are coupled."""
    capacity: Floats
    fixed: Floats
    status: Ints
    lengths: Floats
    """Spots by customers; empty without levels."""
    within: Floats
    need: Floats
    mix: Floats
    drawn: Floats
    """The share that each spot draws from each supplier, and what each ships in the fractional solution."""


def as_multipliers(question: Question, tolls: Tolls | None, load: float) -> Floats:
    if tolls is None:
        return np.zeros(0)
    return load * np.append(tolls.supply if question.coupled else (), tolls.service)


def as_tolls(question: Question, multipliers: Floats, load: float) -> Tolls:
    supply, service = np.split(multipliers / load, [len(multipliers) - len(question.levels.share)])
    return Tolls(supply if question.coupled else question.tolls.supply, service)


def kindest(question: Question, node: Node, least: Floats, most: Floats, load: float) -> Question:
    """The question at the tolls, between these multipliers, at which serving anybody costs least."""
    tolls = Tolls(as_tolls(question, least, load).supply, as_tolls(question, most, load).service)
    return question.with_tolls(_with_closed(tolls, node.suppliers))


def chain_of(listed: Question, node: Node, spots: Spots, columns: Columns, load: float) -> Chain:
    """`listed` is the question at the tolls at which the columns were listed."""
    sourcing, levels = listed.sourcing if listed.coupled else None, listed.levels
    offers, none = np.zeros((0, len(spots))), np.zeros(0)
    if sourcing:
        offers = np.where((node.suppliers == CLOSED)[:, None], np.inf, listed.offers(spots)).clip(
            None, NO_SOURCE
        )
    return Chain(
        load=load,
        listed=columns.costs.value[: columns.costs.start[-1]].copy(),
        listed_rate=listed.inbound(spots),
        listed_bonus=listed.tolls.service,
        offers=np.ascontiguousarray(offers),
        capacity=sourcing.capacity if sourcing else none,
        fixed=sourcing.fixed if sourcing else none,
        status=node.suppliers,
        lengths=np.ascontiguousarray(listed.distances(spots).T) if len(levels.share) else np.zeros((0, 0)),
        within=levels.within,
        need=levels.share * listed.full_load,
        mix=np.zeros(offers.shape),
        drawn=np.zeros(len(offers)),
    )


@inner
def _soft_rate(chain: Chain, spot: int, multipliers: Floats, temperature: float) -> float:
    """The soft minimum of what the suppliers ask at the spot. Fills in its mix."""
    least, odds = np.inf, 0.0
    for s in range(len(chain.offers)):
        least = min(least, chain.offers[s, spot] + multipliers[s] / chain.load)
    for s in range(len(chain.offers)):
        dearer = (chain.offers[s, spot] + multipliers[s] / chain.load - least) * chain.load
        chain.mix[s, spot] = math.exp(-dearer / temperature)
        odds += chain.mix[s, spot]
    for s in range(len(chain.offers)):
        chain.mix[s, spot] /= odds
    return least - temperature * math.log(odds) / chain.load


@inner
def charge_tolls(
    chain: Chain, columns: Columns, multipliers: Floats, temperature: float, slope: Floats
) -> float:
    """Reprices the columns. Returns the tolls' own terms in the smoothed bound, and fills in the slope of those."""
    suppliers, costs, total = len(chain.offers), columns.costs, 0.0
    each = (len(columns.fixed) - 1) // len(chain.listed_rate)
    for spot in range(len(chain.listed_rate)):
        rise = (
            _soft_rate(chain, spot, multipliers, temperature) - chain.listed_rate[spot] if suppliers else 0.0
        )
        for e in range(unsigned(costs.start[spot * each]), unsigned(costs.start[(spot + 1) * each])):
            j, change = unsigned(costs.member[e]), rise
            for k in range(len(chain.within)):
                if chain.lengths[spot, j] <= chain.within[k]:
                    change += chain.listed_bonus[k] - multipliers[suppliers + k] / chain.load
            costs.value[e] = chain.listed[e] + change * columns.demand[j]
    for s in range(suppliers):
        net, openness = chain.fixed[s] - multipliers[s] * chain.capacity[s] / chain.load, 0.0
        if chain.status[s] == OPEN:
            total, openness = total + net, 1.0
        elif chain.status[s] == FREE:
            odds = math.exp(-abs(net) / temperature)
            total += min(0.0, net) - temperature * math.log1p(odds)
            openness = (odds if net > 0 else 1.0) / (1 + odds)
        slope[s] = -openness * chain.capacity[s] / chain.load
    for k in range(len(chain.need)):
        slope[suppliers + k] = chain.need[k] / chain.load
        total += multipliers[suppliers + k] * slope[suppliers + k]
    return total


@inner
def add_toll_slopes(chain: Chain, columns: Columns, openness: Floats, share: Floats, slope: Floats) -> None:
    """Adds what the open columns draw from each supplier, and takes off what they serve within each distance."""
    suppliers, costs = len(chain.offers), columns.costs
    each = (len(columns.fixed) - 1) // len(chain.listed_rate)
    for s in range(suppliers):
        chain.drawn[s] = 0.0
    for c in range(len(columns.fixed) - 1):
        if openness[c] <= LEAST_OPENNESS:
            continue
        spot, served = c // each, 0.0
        for e in range(unsigned(costs.start[c]), unsigned(costs.start[c + 1])):
            j = unsigned(costs.member[e])
            amount = openness[c] * share[e] * columns.demand[j]
            served += amount
            for k in range(len(chain.within)):
                if chain.lengths[spot, j] <= chain.within[k]:
                    slope[suppliers + k] -= amount / chain.load
        for s in range(suppliers):
            chain.drawn[s] += served * chain.mix[s, spot]
    for s in range(suppliers):
        slope[s] += chain.drawn[s] / chain.load
