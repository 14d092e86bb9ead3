"""The MILP's columns and rows for the rule that each customer uses a nearest open facility.

Each primary service gets a column for the share of its customer that is served from that far or farther. An open
site then forbids the first such share that lies beyond it (Wagner and Falkson, 1975, in a sparse form).
"""

from typing import NamedTuple

import numpy as np

from locmip.core.problem_data import RANGE_SLACK, ProblemData
from locmip.models.builder import MatrixBuilder
from locmip.problem.arrays import Floats, Ints


class Farther(NamedTuple):
    """The columns of those shares, by customer and then by rising length."""

    column: Ints
    service: Ints
    """The column of the service from which each share counts."""
    customer: Ints

    def values(self, values: Floats) -> Floats:
        """The values of these columns that go with the services' values."""
        from_end = np.append(np.cumsum(values[self.service][::-1])[::-1], 0)
        return from_end[:-1] - from_end[np.searchsorted(self.customer, self.customer, side="right")]


def add_nearest_rows(
    rows: MatrixBuilder, problem: ProblemData, primary: tuple[Ints, Ints, Floats], steps: Floats, first: int
) -> Farther:
    """Adds the rows. `primary` has the column, the customer and the length of each primary service.

    `steps` is the value that stands for a customer's whole demand, and `first` the number of the first new column.
    """
    order = np.lexsort((primary[2], primary[1]))
    service, customer, length = primary[0][order], primary[1][order], primary[2][order]
    column = first + np.arange(len(order))
    sums = rows.new(len(order), 0, 0)
    rows.put(sums, column, 1)
    rows.put(sums, service, -1)
    has_next = np.flatnonzero(customer[1:] == customer[:-1])
    rows.put(sums[has_next], column[has_next + 1], -1)

    starts = np.searchsorted(customer, np.arange(len(problem) + 1))
    lengths = problem.distances(problem.sites) * (1 + RANGE_SLACK) + problem.nearest_margin
    beyond = np.array(
        [
            a + np.searchsorted(length[a:b], own, side="right")
            for a, b, own in zip(starts, starts[1:], lengths, strict=False)
        ]
    ).reshape(lengths.shape)
    j, site = np.nonzero(beyond < starts[1:, None])
    forbidding = rows.new(len(j), -np.inf, steps[j])
    rows.put(forbidding, column[beyond[j, site]], 1)
    openings = site[:, None] * problem.mode_count + np.arange(problem.mode_count)
    rows.put(forbidding[:, None], openings, steps[j, None])
    return Farther(column, service, customer)
