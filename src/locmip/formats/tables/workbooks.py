"""The cells of xlsx, xls and ods workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from locmip.formats.tables.table import Formula
from locmip.problem import limits
from locmip.problem.errors import InputError

Grid = list[tuple[int, list[Any]]]
"""The rows that hold something, each with its number."""


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def trimmed(rows: Iterable[tuple[int, Iterable[Any]]], place: str, most: limits.Limit) -> Grid:
    """Drops empty rows and stray spaces, and stops at the limits."""
    grid: Grid = []
    size = 0
    for line, row in rows:
        cells = [cell.strip().strip("\u200b\ufeff") if isinstance(cell, str) else cell for cell in row]
        limits.TABLE_CELLS.check(size := size + len(cells), place)
        while cells and cells[-1] in (None, ""):
            cells.pop()
        if cells:
            grid.append((line, cells))
            most.check(len(grid) - 1, place)
    return grid


def read_sheets(content: bytes, place: str, most: limits.Limit) -> dict[str, Grid]:
    """Every sheet that holds something, by name."""
    with _as_input_error(place):
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                limits.BYTES.check(sum(part.file_size for part in archive.infolist()), place)
                is_xlsx = "xl/workbook.xml" in archive.namelist()
        else:
            is_xlsx = False
        sheets = _xlsx(content) if is_xlsx else _other(content, place)
        grids = {name: trimmed(enumerate(rows, 1), place, most) for name, rows in sheets}
    return {name: grid for name, grid in grids.items() if grid}


@contextmanager
def _as_input_error(place: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # A damaged archive can raise anything from inside its reader.
        raise InputError(f"{place}: not a readable workbook ({error}); save it again as xlsx") from None


def _xlsx(content: bytes) -> Iterator[tuple[str, Iterable[Iterable[Any]]]]:
    from openpyxl import load_workbook

    saved, typed = (
        load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
    )
    for values, formulas in zip(saved.worksheets, typed.worksheets, strict=True):
        values.reset_dimensions()
        formulas.reset_dimensions()
        yield values.title, (map(_cell, *pair) for pair in zip(values.rows, formulas.rows, strict=True))


def _cell(saved: Any, typed: Any) -> Any:
    if saved.value is None and typed.data_type == "f" and saved.data_type not in ("s", "str"):
        return Formula(str(getattr(typed.value, "text", typed.value)))
    return saved.value


def _other(content: bytes, place: str) -> Iterator[tuple[str, Iterable[Iterable[Any]]]]:
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise InputError(
            f"{place}: xls and ods files need the extra locmip[spreadsheets]; install it, or save as xlsx"
        ) from None
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for name in book.sheet_names:
        yield name, book.get_sheet_by_name(name).to_python(skip_empty_area=False)
