"""A table from any source, and typed columns out of it with errors that name the cell."""

import math
import numbers
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from locmip.formats.files import Reading
from locmip.formats.tables import headers
from locmip.formats.tables.numbers import decimal_marks, parse_angle, parse_number
from locmip.problem import limits
from locmip.problem.arrays import Bools, Floats
from locmip.problem.errors import InputError, figure, listing, suggestion

_YES = {"1", "true", "yes", "y", "x", "t"}
_NO = {"0", "false", "no", "n", "f", ""}
_NUMERIC_ROLES = ("lat", "lon", "x", "y", "demand", "fixed_cost", "capacity", "distance")


class Formula(NamedTuple):
    """A workbook formula that was saved without its value."""

    text: str


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell) or (isinstance(cell, float) and cell != cell)


def as_text(cell: Any) -> str:
    """A cell as an id. A workbook's 17.0 is "17"; text keeps its leading zeros."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if is_blank(cell) else unicodedata.normalize("NFC", str(cell).replace("\xa0", " ").strip())


def column_letters(position: int) -> str:
    rest, last = divmod(position, 26)
    return (column_letters(rest - 1) if rest else "") + chr(ord("A") + last)


@dataclass
class Table:
    place: str
    header: list[str]
    rows: list[list[Any]]
    """Each as long as the header."""
    lines: list[int]
    """Each row's number in its source."""
    reading: Reading
    workbook: bool = False
    usual_mark: str | None = "."
    """The decimal mark to assume where no cell gives one away; None if either is likely."""
    chosen: Mapping[str, str] = field(default_factory=dict)
    """The user's choice of column, by role."""
    used: dict[str, int] = field(default_factory=dict)

    def cells(self, column: int) -> Iterator[Any]:
        return (row[column] for row in self.rows)

    def fault(self, row: int, column: int, cause: str) -> InputError:
        cell = f" (cell {column_letters(column)}{self.lines[row]})" if self.workbook else ""
        return InputError(
            f"{self.place}, row {self.lines[row]}, column {self.header[column]!r}{cell}: {cause}"
        )

    def candidates(self, role: str) -> list[int]:
        """The columns that could play the role, the likeliest first."""
        plain = [headers.simplified(name) for name in self.header]
        if role not in self.chosen:
            return [k for name in headers.NAMES[role] for k, found in enumerate(plain) if found == name]
        wanted = self.chosen[role]
        if not wanted:
            return []
        columns = [k for k, name in enumerate(self.header) if name == wanted]
        columns = columns or [
            k for k, name in enumerate(plain) if name and name == headers.simplified(wanted)
        ]
        if not columns:
            raise InputError(
                f"{self.place}: no column {wanted!r} for {role}; {suggestion(wanted, self.header)}"
            )
        return columns

    def find(self, role: str) -> int | None:
        """The column for the role, which is then counted as used."""
        if role in self.used:
            return self.used[role]
        taken = {k for other in self.chosen if other != role for k in self.candidates(other)[:1]}
        columns = [k for k in self.candidates(role) if role in self.chosen or k not in taken]
        if not columns:
            return None
        first, *others = columns
        rivals = [k for k in others if list(self.cells(k)) != list(self.cells(first))]
        names = listing(repr(self.header[k]) for k in (first, *rivals))
        plain = {headers.simplified(self.header[k]) for k in rivals}
        best = headers.simplified(self.header[first])
        if best in plain or (rivals and role in _NUMERIC_ROLES and best != headers.NAMES[role][0]):
            raise InputError(f"{self.place}: {names} could each be {role}; choose with --column {role}=NAME")
        self.used[role] = first
        return first

    def require(self, role: str) -> int:
        column = self.find(role)
        if column is None:
            raise InputError(
                f"{self.place}: no column for {role} among {listing(self.header, 12)}; "
                f"name one with --column {role}=NAME"
            )
        return column

    def ids(self, column: int | None, unique: bool = True) -> tuple[str, ...]:
        """The column as text. Without a column, or with unsaved formulas in it, rows are numbered from 1."""
        if column is not None and unique and any(isinstance(cell, Formula) for cell in self.cells(column)):
            self.reading.notice(
                f"{self.place}: the ids in column {self.header[column]!r} are formulas with no saved "
                "values, so the rows are numbered from 1"
            )
            column = None
        if column is None:
            return tuple(str(number) for number in range(1, len(self.rows) + 1))
        ids = tuple(map(as_text, self.cells(column)))
        first: dict[str, int] = {}
        for row, name in enumerate(ids):
            if not name or isinstance(self.rows[row][column], Formula):
                raise self.fault(row, column, "the id is blank")
            if unique and first.setdefault(name, row) != row:
                raise self.fault(
                    row,
                    column,
                    f"duplicate id {name!r}, also in row {self.lines[first[name]]}; "
                    "make it unique, or give --column id=NAME, or --column id= to number the rows",
                )
        return ids

    def numbers(self, column: int, blank: float | None = None, low: float = 0.0) -> Floats:
        """A blank cell is `blank`, or an error without it."""
        marks = decimal_marks(self.cells(column))
        mark = self.reading.decimal or (min(marks) if len(marks) == 1 else "." if marks else self._file_mark)
        values = self._parsed(column, partial(parse_number, mark=mark), blank, blank == math.inf)
        for row in np.flatnonzero(values < low)[:1]:
            raise self.fault(row, column, f"{figure(values[row])} is negative; it should be 0 or more")
        return values

    def angles(self, column: int, role: str) -> Floats:
        word, most, hemispheres = ("latitude", 90, "NS") if role == "lat" else ("longitude", 180, "EW")
        values = self._parsed(column, partial(parse_angle, hemispheres=hemispheres), None, False)
        for row in np.flatnonzero(np.abs(values) > most)[:1]:
            raise self.fault(
                row,
                column,
                f"{word} {figure(values[row])} is outside -{most} to {most}; if these are not degrees, "
                "name the columns x and y",
            )
        return values

    def flags(self, column: int) -> Bools:
        words = [as_text(cell).casefold() for cell in self.cells(column)]
        for row, word in enumerate(words):
            if word not in _YES | _NO:
                raise self.fault(row, column, f"{word!r} is neither yes nor no")
        return np.array([word in _YES for word in words], dtype=bool)

    def unused_numeric(self) -> list[str]:
        """Unused columns that hold numbers."""

        def numeric(cell: Any) -> bool:
            return isinstance(cell, int | float) or as_text(cell).lstrip("$€£ ")[:1].isdigit()

        unused = [k for k in range(len(self.header)) if k not in self.used.values()]
        return [self.header[k] for k in unused if any(numeric(row[k]) for row in self.rows[:5])]

    def is_prose(self, column: int) -> bool:
        """Whether the column holds words and no number."""
        words = [as_text(cell).casefold() for cell in self.cells(column)]
        return not any(word[:1].isdigit() or word[:1] == "#" for word in words) and bool(
            set(words) - _GAPS - {""}
        )

    def announce(self) -> None:
        used = ", ".join(f"{role} = {self.header[column]!r}" for role, column in self.used.items())
        self.reading.notice(f"{self.place}: {len(self.rows):,} rows; columns used: {used or 'none'}")

    def drop(self, rows: Sequence[int]) -> None:
        for row in sorted(rows, reverse=True):
            del self.rows[row], self.lines[row]

    @cached_property
    def _file_mark(self) -> str | None:
        """The decimal mark that the table's other numbers show."""
        known = {k for role in _NUMERIC_ROLES for k in self.candidates(role)}
        columns = known or range(1, len(self.header))
        marks = decimal_marks(row[k] for row in self.rows[:2000] for k in columns)
        for k in self.candidates("lat") + self.candidates("lon"):
            marks |= {mark for mark in ".," if isinstance(self.rows[0][k], str) and mark in self.rows[0][k]}
        if not marks and self.usual_mark == ".":
            # "1.234" in a comma-separated file is a fraction, but a quoted "1,234" can be either.
            commas = any(isinstance(row[k], str) and "," in row[k] for row in self.rows for k in columns)
            return None if commas else "."
        return min(marks) if len(marks) == 1 else None

    def _parsed(self, column: int, parse: Callable[[str], float], blank: float | None, gaps: bool) -> Floats:
        values = np.empty(len(self.rows))
        for row, cell in enumerate(self.cells(column)):
            try:
                if is_blank(cell) or (gaps and as_text(cell).casefold() in _GAPS):
                    if blank is None:
                        raise ValueError("the cell is blank or NaN; fill it in or remove the row")
                    values[row] = blank
                    continue
                values[row] = parse(cell) if isinstance(cell, str) else _typed(cell)
                if abs(values[row]) > limits.MAGNITUDE.most:
                    raise ValueError(f"{cell} is beyond the limit of {limits.MAGNITUDE.most:.0e}")
            except (ValueError, OverflowError) as error:
                raise self.fault(row, column, str(error)) from None
        return values


_GAPS = {"inf", "infinity", "-", "na", "n/a", "#n/a", "nan", "null", "none"}


def _typed(cell: Any) -> float:
    if isinstance(cell, Formula):
        raise ValueError(
            f"the formula {cell.text} has no saved value; open the workbook in a spreadsheet program and save it"
        )
    if isinstance(cell, bool) or not isinstance(cell, numbers.Number) or isinstance(cell, complex):
        raise ValueError(f"{cell!r:.40} is not a number")
    return float(cell)  # type: ignore[arg-type]
