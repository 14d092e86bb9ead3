"""A problem whose rules a plan still meets after each free facility has moved, as to the centre of its cell."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from locmip.core.problem_data import ProblemData
from locmip.core.rows import FacilityRow, Row


def eased_problem(problem: ProblemData, margin: float, shift: float) -> ProblemData:
    """The problem without costs, for moves of up to `margin` in distance, and of up to `shift` in coordinates."""
    problem = problem.without_costs()
    modes = problem.modes
    return replace(
        problem,
        unserved=np.where(np.isinf(problem.unserved), np.inf, 0.0),
        modes=modes._replace(reach=modes.reach + margin, backup_reach=modes.backup_reach + margin),
        separation=max(0.0, problem.separation - 2 * margin),
        zoning=problem.zoning and problem.zoning.shrunk_and_grown(shift),
        rows=tuple(eased for row in problem.rows for eased in _eased_rows(row, margin)),
        facility_rows=tuple(
            eased for one in problem.facility_rows for eased in _eased_facility_rows(one, margin)
        ),
        access=problem.access and problem.access.eased(margin),
        nearest=problem.is_held_to_nearest,
        nearest_margin=2 * margin,
    )


def _sign(row: Row) -> int:
    """1 if no term of the row is negative, else -1 if none is positive, and else 0."""
    factors = np.ones(1) if row.factors is None else row.factors
    terms = np.outer([factors.min(), factors.max()], row.coefficient_range)
    return 1 if terms.min() >= 0 else -1 if terms.max() <= 0 else 0


def _in_zone(row: Row, sign: int) -> Row:
    """The row with its zone shrunk if its terms add to it, and grown if they help."""
    return row if row.zone < 0 else row._replace(zone=2 * row.zone + (sign < 0))


def _eased_rows(row: Row, margin: float) -> Iterator[Row]:
    """Nothing is left of a row whose terms could change either way, or that adds up lengths."""
    sign = _sign(row)
    if row.factors is None:
        row = row._replace(radii=row.radii - margin * np.sign(row.anywhere))
        yield (
            _in_zone(row, sign)
            if sign or row.zone < 0
            else row._replace(anywhere=np.minimum(row.anywhere, 0), zone=-1)
        )
        return
    is_the_same_anywhere = (row.within, row.zone) == (np.inf, -1) and np.isinf(row.radii).all()
    if not row.per_length and (sign or is_the_same_anywhere):
        yield _in_zone(row, sign)._replace(within=row.within - sign * margin, radii=row.radii - sign * margin)
        if sign > 0 and row.within < np.inf and row.by_site.any():
            # The given sites do not move, so their own terms must meet the row as it is.
            yield row._replace(anywhere=0 * row.anywhere, zone=-1)


def _eased_facility_rows(one: FacilityRow, margin: float) -> Iterator[FacilityRow]:
    """The rule applies only to a facility that is surely within its zone."""
    sign = _sign(one.terms)
    if not one.terms.per_length and (sign or one.terms.within == np.inf):
        terms, limits = one.changed(lambda row: _in_zone(row, 1))
        yield FacilityRow(terms._replace(within=terms.within - sign * margin), limits)
