"""Sizes past which input is refused at once, before the memory is spent."""

from typing import NamedTuple

from locmip.problem.errors import InputError


class Maximum(NamedTuple):
    most: int
    unit: str
    remedy: str

    def check(self, size: float, place: str) -> None:
        if size > self.most:
            raise InputError(f"{place}: more than {self.most:,} {self.unit}, the limit; {self.remedy}")


ROWS = Maximum(2_000_000, "rows", "merge customers that are close together")
TABLE_CELLS = Maximum(30_000_000, "table cells", "remove unused columns, or pass a numpy matrix from Python")
MATRIX_CELLS = Maximum(
    100_000_000, "customer-site pairs", "give coordinates and no matrix, or use fewer sites"
)
MATRIX_ROWS = Maximum(10_000_000, "rows of a matrix", "use fewer sites; a solve needs no matrix")
ROAD_POINTS = Maximum(5_000_000, "nodes of roads", "cut the extract down, or keep only the larger roads")
SCENARIOS = Maximum(1000, "scenarios", "vary fewer values")
ALTERNATIVES = Maximum(100, "alternatives", "ask for fewer, or for plans that differ more")
GRID = Maximum(300, "grid sites a side", "use a smaller --grid, or --method auto, which needs no grid")
MILP_VARIABLES = Maximum(3_000_000, "MILP variables", "use --method auto, a smaller --grid or fewer sites")
POPULATION_CELLS = Maximum(100_000_000, "genes in all", "use a smaller population, or --method auto")
FACILITIES = Maximum(100_000, "facilities", "ask for fewer")
LIMITS = Maximum(20_000, "limits, with one for each value of `each`", "group by a column with fewer values")
LIMIT_CELLS = Maximum(200_000_000, "limits times places", "group by a column with fewer values")
LIMIT_ZONES = Maximum(500, "zones of limits under free siting", "merge zones, or give sites")
CURVE_POINTS = Maximum(200, "points of a curve", "leave out those that lie on a line with their neighbours")
NESTING = Maximum(40, "levels of nesting", "flatten the file")
BYTES = Maximum(500_000_000, "bytes when unpacked", "save only the table that is needed, as CSV")
UPLOADS = Maximum(200, "files", "hand in only those that the instance needs")
MAGNITUDE = Maximum(10**18, "as the size of a number", "use larger units")
