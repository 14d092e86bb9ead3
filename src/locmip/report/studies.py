"""`compare`: runs a study and writes its tables and its report."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from locmip.formats.files import (
    SavedBeside,
    make_folder,
    require_unlocked,
    require_writable,
    write_atomically,
)
from locmip.formats.sheets import csv_text, xlsx_bytes
from locmip.problem.errors import validated
from locmip.problem.summary import Table
from locmip.report.records import as_rows
from locmip.solving.solve import Options, cores
from locmip.studies.comparison import Comparison
from locmip.studies.design import design_of
from locmip.studies.findings import repeated_optima
from locmip.studies.running import Progress, run_study
from locmip.studies.statistics import Row, Test

_FILES = (
    "runs.csv",
    "summary.csv",
    "tests.csv",
    "baseline.csv",
    "summary.xlsx",
    "summary.tex",
    "report.html",
)


def compare(
    source: Any,
    methods: Sequence[Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **terms: Any,
) -> Comparison:
    """Runs methods x instances x seeds, and measures each run against one proven bound for its instance.

    Args:
        source: An instance, a path, a list of those, or a study file.
        methods: Names, functions of a `Search`, or dicts with `method` and `params`. A study file has its own.
        out: A folder for the tables and the report. Each run is saved there at once, and the same call resumes.
        threads: How many runs go side by side; one for each core by default.
        scheduler: The address of a Dask scheduler, which then gets all the runs.
        progress: Is called with what is being done, how many of those are finished, and how many there are.
        **terms: Keys of a study file, such as `runs`, `time_limit`, `baseline` and `warm_start`; and
            `quick=True` for its short form.
    """
    design = design_of(source, {"methods": [methods] if isinstance(methods, str) else methods, **terms})
    workers, folder = validated(Options, {"threads": threads}, "compare").threads or cores(), None
    if out is not None:
        make_folder(folder := Path(out))
        for name in _FILES:
            require_writable(folder / name, design.sources)
            require_unlocked(folder / name)
    comparison = run_study(design, folder, workers, scheduler, progress or (lambda *_: None))
    for name, content in _files(comparison) if folder else ():
        try:
            write_atomically(Path(out or "", name), content)
        except SavedBeside as news:
            comparison = replace(comparison, notices=(*comparison.notices, f"warning: {news}"))
    return comparison


def _files(comparison: Comparison) -> Iterator[tuple[str, str | bytes]]:
    sheets: dict[str, Any] = {
        "summary": as_rows(list(comparison.statistics)),
        "runs": [Row._fields, *comparison.runs],
        "tests": [Test._fields, *comparison.tests],
    }
    if comparison.baseline:
        sheets["baseline"] = [Row._fields, *(row for row, _ in comparison.baseline)]
    for name, rows in sheets.items():
        yield f"{name}.csv", csv_text(rows)
    yield "summary.xlsx", xlsx_bytes({name.capitalize(): rows for name, rows in sheets.items()})
    yield "summary.tex", "\n".join(table.latex() for table in comparison.tables())
    yield "report.html", _report(comparison)


def _report(comparison: Comparison) -> str:
    from locmip.report import figures, pages
    from locmip.report.study_charts import study_charts, trend_charts

    header = ("Measure", "Method", "Rival", "KS p (method is lower)", "Corrected", "Rank-sum p", "Corrected")
    sections = []
    with figures.styled():
        for instance, runs in comparison.grouped():
            rows = [
                (*test[1:4], *(f"{p:.3g}" for p in test[4:]))
                for test in comparison.tests
                if test.instance == instance
            ]
            drawn = [figures.inline_svg(figure) for figure in study_charts(runs)]
            folded = [Table("Pairwise tests, with Holm's correction", header, rows)] if rows else []
            folded += filter(None, [repeated_optima(runs)])
            sections.append(pages.Section(instance, comparison.tables_of(instance), drawn, folded))
        for trend in reversed(comparison.trends()):
            drawn = [figures.inline_svg(figure) for figure in trend_charts(trend)]
            sections.insert(0, pages.Section(f"By {trend.key}", list(trend.tables()), drawn))
    return pages.page(
        comparison.name,
        comparison.verdict(),
        sections,
        [n for n in comparison.notices if n.startswith("warning")],
    )
