"""CSV and its kin."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from locmip.formats.files import Reading
from locmip.formats.tables import headers
from locmip.formats.tables.cells import Column, as_text
from locmip.formats.tables.grids import HEADER_DEPTH, from_grid, header_row, trimmed
from locmip.formats.tables.table import Table
from locmip.problem import limits
from locmip.problem.errors import InputError

_SEPARATORS = ",;\t|"
_BULK, _STRETCH = 200_000, 100_000
"""Matrices and order lines with more characters are read in bulk, in stretches of so many."""
_SPACES = " \t\xa0\u200b\ufeff"


def from_text(
    text: str, place: str, name: str, reading: Reading, chosen: Mapping[str, str], most: limits.Limit
) -> Table:
    if "\x00" in text[:1000]:
        raise InputError(
            f"{place}: is not text, nor any other kind of table that locmip reads; save it as CSV"
        )
    if most is limits.ROWS:
        most.check(text.count("\n") - HEADER_DEPTH, place)
    separator, skipped = _separator(text, place)
    table = None
    if most is not limits.ROWS and len(text) > _BULK:
        top = trimmed(islice(_split(text, separator, place), skipped, HEADER_DEPTH), place, most)
        if top and (start := header_row(top, name, chosen)) is not None:
            table = _in_bulk(text, separator, *top[start], place, reading)
    if table is None:
        grid = trimmed(islice(_split(text, separator, place), skipped, None), place, most)
        table = from_grid(grid, place, name, reading, chosen)
    table.usual_mark = "." if separator == "," else None
    return table


def _split(text: str, separator: str, place: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    lines = (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t"), 1
    try:
        for row in reader:
            if strict and reader.line_num - line > 1 and any(cell.count(separator) > 3 for cell in row):
                raise csv.Error("a quote is opened and not closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{place}, row {line}: {error}") from None


def _separator(text: str, place: str) -> tuple[str, int]:
    """The separator, and how many lines at the top only serve to state it."""
    if stated := re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text, re.IGNORECASE):
        return stated[1], 1

    def score(separator: str) -> tuple[int, int, bool]:
        rows = [row for _, row in islice(_split(text[:1_000_000], separator, place, False), HEADER_DEPTH)]
        known = max((sum(map(headers.is_known, row[:100])) for row in rows if len(row) > 1), default=0)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return known, max(widths.values(), default=0), separator != ","

    best = max(_SEPARATORS, key=score)
    return (best if score(best)[1] else ","), 0


def _in_bulk(
    text: str, separator: str, line: int, header: list[str], place: str, reading: Reading
) -> Table | None:
    """The rows below the header's line, with no Python step for each. None if they are not regular enough."""
    offset, width, total = 0, len(header), text.count("\n") + 1 - line
    limits.TABLE_CELLS.check(width * (total - 1), place)
    for _ in range(line):
        offset = text.find("\n", offset) + 1
    if text.count('"', 0, offset) % 2:
        return None
    cells, done = np.zeros((width, total), np.dtypes.StringDType()), 0
    while 0 < offset < len(text):
        end = text.find("\n", offset + _STRETCH) + 1 or len(text)
        if (rows := _regular_rows(text[offset:end], separator, width)) is None:
            return None
        cells[:, done : done + len(rows)] = np.strings.strip(np.array(rows, cells.dtype), _SPACES).T
        offset, done = end, done + len(rows)
    columns: list[Column] = list(cells[:, :done])
    table = Table(
        place, list(map(as_text, header)), columns, np.arange(done, dtype=np.int32) + line + 1, reading
    )
    blank, repeated = np.ones((2, done), bool)
    for name, column in zip(header, columns, strict=True):
        blank &= column == ""
        repeated &= column == name
    table.drop(np.flatnonzero(blank | repeated))
    return table


def _regular_rows(stretch: str, separator: str, width: int) -> list[list[str]] | None:
    lines = stretch.removesuffix("\n").split("\n")
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t", strict=True))
    except csv.Error:
        return None
    if len(rows) != len(lines):
        return None
    if set(map(len, rows)) == {width}:
        return rows
    return None if any(any(row[width:]) for row in rows) else [(row + [""] * width)[:width] for row in rows]
