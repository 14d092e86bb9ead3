"""The best split of demand among given facilities, and with it, what they draw from coupled suppliers."""

from dataclasses import replace

import numpy as np

from locmip.core.problem_data import LOAD_SLACK, RANGE_SLACK, ProblemData
from locmip.core.rows import fined, limits_of
from locmip.core.solution import (
    SERVED,
    Solution,
    meets_opening_rows,
    opening_activity,
    own_coefficients,
    solution_with_shares,
)
from locmip.problem.arrays import Bools, Floats, Ints
from locmip.search.loaded.network import Network, balanced, may_be_feasible, new_network

_PINS_PER_FACILITY = 4
"""Rounding pins at most this many split customers for each facility. More keep the loads nearer to their limits."""


class Transportation:
    """The cheapest flows to a solution's facilities in their modes, solved on construction.

    Backup and facility rows are left out, and assignment rows only charge their duals. The network's facilities are
    those of the solution, one more for the unserved demand, and any coupled suppliers. `potentials` holds the duals
    of their loads, and `feasible` says whether there are flows and the facilities meet the opening rows.
    """

    def __init__(
        self,
        problem: ProblemData,
        solution: Solution,
        potentials: Floats | None = None,
        opened: Bools | None = None,
    ) -> None:
        """Starts from the `potentials` of a similar solution, if they are given.

        `opened` marks the suppliers that may ship. By default they are those that the solution uses.
        """
        self.problem = problem
        self._solution = solution
        low = np.maximum(solution.facilities.floor, problem.modes.low[solution.mode])
        high = np.minimum(solution.facilities.capacity, problem.modes.high[solution.mode])
        costs = self._price_trips(high)
        self._cheapest = costs.argmin(axis=0)
        self._size = np.where(problem.demand > 0, problem.demand, 1.0)
        costs /= self._size
        if problem.coupled:
            network = self._through_suppliers(costs, low, high, potentials, opened)
        else:
            limits = np.append(low, 0.0), np.append(high, problem.most_unserved)
            start = np.zeros(len(costs)) if potentials is None else potentials
            network = new_network(costs, problem.demand, *limits, start)
        self._network = network
        self.potentials = network.potential
        self.feasible = (
            may_be_feasible(network)
            and bool(np.all(low <= high * (1 + LOAD_SLACK)))
            and meets_opening_rows(problem, solution)
            and balanced(network, problem.split)
        )

    def _price_trips(self, high: Floats) -> Floats:
        """The cost of each customer's whole demand at each facility and then unserved, at the duals of the rows.

        A trip that is not allowed costs infinity. The costs without the duals, and the terms in the rows, are stored.
        """
        problem = self.problem
        facilities, mode = self._solution.facilities, self._solution.mode
        lengths = problem.distances(facilities).T
        usable = np.isfinite(lengths) & (lengths <= problem.modes.reach[mode, None])
        if problem.is_held_to_nearest:
            usable &= (
                lengths <= lengths.min(axis=0, initial=np.inf) * (1 + RANGE_SLACK) + problem.nearest_margin
            )
        if not problem.split:
            usable &= problem.demand <= high[:, None] * (1 + LOAD_SLACK)
        inbound = 0 if problem.coupled else problem.inbound(facilities)
        rates = problem.modes.handling[mode] + facilities.rate + inbound
        self._costs = problem.trip_costs(lengths, np.arange(len(problem)), facilities.origin[:, None], usable)
        self._costs += np.outer(rates, problem.demand)
        costs = np.vstack([np.where(usable, self._costs, np.inf), problem.unserved])
        slot, customer = np.divmod(np.arange(lengths.size if problem.assignment_rows else 0), len(problem))
        coefficients = own_coefficients(problem, self._solution)
        self._terms = terms = problem.trips.terms(lengths[slot, customer], customer, slot, coefficients)
        np.add.at(costs, (slot[terms.trip], customer[terms.trip]), terms.value * problem.row_duals[terms.row])
        return costs

    def _through_suppliers(
        self, costs: Floats, low: Floats, high: Floats, potentials: Floats | None, opened: Bools | None
    ) -> Network:
        """The network in which the suppliers ship to each facility what it passes on to its customers.

        Each facility gets two dummy customers, whose demands add up to its capacity. It serves the first itself, for
        nothing, with the capacity that it has to spare, and suppliers serve the rest. Only suppliers serve the
        second, whose demand is the facility's least load.
        """
        problem = self.problem
        sourcing = problem.sourcing
        assert sourcing is not None
        opened = self._solution.shipping if opened is None else opened
        self._opened = None if opened is None else opened | (sourcing.fixed == 0)
        self._offers = problem.offers(self._solution.facilities)
        if self._opened is None:
            offers = self._offers + sourcing.spread_fixed[:, None]
        else:
            offers = np.where(self._opened[:, None], self._offers, np.inf)
        high = np.maximum(low, np.minimum(high, min(problem.full_load, problem.supply)))
        own = np.eye(len(costs), len(low), dtype=bool)
        dummies = np.where(np.hstack([own, own & (low == 0)]), 0.0, np.inf)
        cost = np.block([[costs, dummies], [np.full((len(offers), len(problem)), np.inf), offers, offers]])
        zeros = np.zeros(1 + len(offers))
        if potentials is None:
            cheapest = offers.min(axis=0)
            potentials = np.append(np.where(np.isfinite(cheapest), cheapest, 0), zeros)
        return new_network(
            cost,
            np.concatenate([problem.demand, high - low, low]),
            np.append(np.where(low > 0, high, 0), zeros),
            np.concatenate([high, [problem.most_unserved], sourcing.capacity]),
            potentials,
        )

    @property
    def _first_supplier(self) -> int:
        """The number of the first supplier in the network, after the facilities and the unserved demand."""
        return len(self._solution.facilities) + 1

    @property
    def _amounts(self) -> Floats:
        """A view of the real customers' flows: facilities by customers, with a last row for what is unserved."""
        return self._network.amount[: self._first_supplier, : len(self.problem)]

    def shares(self) -> Floats:
        """The shares of each customer's demand: facilities by customers, with a last row for what is unserved."""
        shares = self._amounts.copy()
        idle = np.flatnonzero(self.problem.demand == 0)
        shares[self._cheapest[idle], idle] = 1.0
        return shares / shares.sum(axis=0)

    def excess(self, shares: Floats) -> Floats:
        """How far the activity of each assignment row is above its limit at these shares."""
        terms = self._terms
        rows = self.problem.assignment_rows
        return np.bincount(terms.row, terms.value * shares.ravel()[terms.trip], len(rows)) - limits_of(rows)

    def solution(self) -> Solution:
        """The solution with these flows, even if the problem allows no shares. Without flows its cost is infinite.

        The cost includes every opened supplier's fixed cost, and the duals times the excess of the assignment rows.
        """
        if not self.feasible:
            return replace(self._solution, cost=np.inf)
        shares = self.shares()
        excess = self.excess(shares)
        cost = self.true_cost(shares) + float(self.problem.row_duals[: len(excess)] @ excess)
        return replace(solution_with_shares(self._solution, shares), cost=cost, supply=self._supply())

    def _supply(self) -> Floats | None:
        """What coupled suppliers ship, suppliers by facilities, or None if the problem has none."""
        if not self.problem.coupled:
            return None
        drawn = self._network.amount[self._first_supplier :, len(self.problem) :]
        return np.add(*np.hsplit(drawn, 2))

    def true_cost(self, shares: Floats | None = None) -> float:
        """The cost of the flows without what the assignment rows charge. A caller who has `shares()` may pass them."""
        problem = self.problem
        shares = self.shares() if shares is None else shares
        left = shares[:-1].sum(axis=0) < SERVED
        cost = np.vdot(self._costs, shares[:-1]) + problem.unserved[left] @ shares[-1, left]
        cost += (self._solution.facilities.fixed + problem.modes.fixed[self._solution.mode]).sum()
        if problem.has_fines:
            rows = problem.opening_rows
            cost += fined(rows, opening_activity(problem, self._solution) - limits_of(rows))
        if problem.sourcing and (supply := self._supply()) is not None:
            opened = supply.any(axis=1) if self._opened is None else self._opened
            cost += self._offers[supply > 0] @ supply[supply > 0] + problem.sourcing.fixed[opened].sum()
        return float(cost)

    def priced_problem(self) -> ProblemData:
        """The problem with the suppliers' duals set from their potentials in these flows."""
        problem = self.problem
        if not problem.coupled:
            return problem
        potentials = self.potentials[self._first_supplier :]
        if self._opened is None:
            duals = potentials + problem.supplier_duals
        else:
            duals = np.where(self._opened, potentials, np.inf)
        return problem.with_duals(np.append(duals, problem.row_duals))

    def offers(self) -> tuple[Ints, Floats, Floats]:
        """Each customer's cheapest facility at the potentials, what it pays there, and what at the second cheapest."""
        count = self._first_supplier
        customers = np.arange(len(self.problem))
        prices = self._network.cost[:count, : len(customers)] + self.potentials[:count, None]
        cheapest = prices.argmin(axis=0)
        first = prices[cheapest, customers] * self._size
        prices[cheapest, customers] = np.inf
        return cheapest, first, np.minimum(prices.min(axis=0) * self._size, self.problem.ceiling)

    def rounded(self) -> Ints:
        """One facility for each customer, or -1. The loads may be a little outside their limits.

        Few customers are split. The largest of them is pinned to one of its facilities and the network is balanced
        again, until those that are split are small. Then each customer takes the facility that serves most of it.
        """
        amounts = self._amounts
        demand = self.problem.demand
        serving = self.solution().serving[0]
        for _ in range(_PINS_PER_FACILITY * len(amounts)):
            split = np.flatnonzero(np.count_nonzero(amounts, axis=0) > 1)
            if not len(split):
                break
            j = split[demand[split].argmax()]
            if not any(self._pin(j, s) for s in np.argsort(-amounts[:, j])[:2]):
                break
        main = amounts.argmax(axis=0)
        return np.where(demand > 0, np.where(main < len(amounts) - 1, main, -1), serving)

    def _pin(self, j: int, facility: int) -> bool:
        """Sends all of customer j's demand to the facility. It is held there if the network can then be balanced."""
        network = self._network
        cost = network.cost[:, j].copy()
        network.cost[:, j] = np.inf
        network.cost[facility, j] = cost[facility]
        network.amount[:, j] = 0.0
        network.amount[facility, j] = self.problem.demand[j]
        network.arc_customer[network.arc_customer == j] = -1
        if balanced(network, self.problem.split):
            return True
        network.cost[:, j] = cost
        return False
