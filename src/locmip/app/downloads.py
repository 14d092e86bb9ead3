"""The files that leave the app: the report, the workbook, and a folder for the command line."""

import io
import re
import tempfile
import threading
import zipfile
from dataclasses import replace
from itertools import count
from pathlib import Path

from locmip.app.commands import Work
from locmip.app.plans import plan_of_step
from locmip.app.project import names_in
from locmip.formats.assembly import FORMAT
from locmip.formats.saving import as_toml
from locmip.problem.errors import InputError, figure
from locmip.report.outputs import write

_DRAWING = threading.Lock()
"""matplotlib's settings belong to the whole process."""


def download(work: Work, kind: str) -> bytes:
    """The content of a file with this ending."""
    if kind == "zip":
        return _folder(work)
    instance, result = work.question.readable(), plan_of_step(work.project, work.state, work.state.now)
    if kind not in ("html", "xlsx") or result is None:
        raise InputError(
            "there is no plan to download yet" if result is None else f"there is no {kind!r:.20} file"
        )
    answer = replace(result, notices=tuple(map(_without_flags, result.notices)))
    with _DRAWING, tempfile.TemporaryDirectory() as folder:
        write(instance, answer, path := Path(folder, f"plan.{kind}"))
        return path.read_bytes()


def _without_flags(notice: str) -> str:
    """Whoever is sent the file has no use for the flags that a warning advises."""
    return re.sub(r"; [^;]*--[a-z].*", "", notice) if notice.startswith("warning") else notice


def _folder(work: Work) -> bytes:
    question, effort = work.question, work.state.effort
    question.readable()
    folder, result = question.reading.folder, plan_of_step(work.project, work.state, work.state.now)
    read = {Path(source) for source in question.reading.sources}
    needed = (name for name in names_in(folder) if (folder / name).resolve() in read or name.endswith("-wal"))
    names = [name for name in needed if not name.lower().endswith(".toml")]
    spellings = (f"plan-{k}.json" if k > 1 else "plan.json" for k in count(1))
    plan = next(name for name in spellings if name.casefold() not in map(str.casefold, names))
    lines = [
        "# To find the best plan, run this in the folder:",
        f"#   locmip solve instance.toml --gap {figure(effort.gap)} --time-limit {figure(effort.time_limit)}",
        *(
            ["# To price the plan that was on the map:", f"#   locmip check instance.toml {plan}"]
            if result
            else []
        ),
    ]
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        archive.writestr("instance.toml", "\n".join([*lines, as_toml({"format": FORMAT} | question.keys)]))
        if result:
            archive.writestr(plan, result.to_json() + "\n")
        for name in names:
            archive.write(folder / name, name)
    return packed.getvalue()
