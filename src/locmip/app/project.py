"""A project's folder. It is the only copy of the state, and each write leaves the old state or the whole new one."""

import contextlib
import itertools
import re
import secrets
import shutil
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from locmip.app.state import FORMAT, State, Unfinished
from locmip.formats.files import Reading, make_folder, require_format, write_atomically
from locmip.formats.plans import read_result
from locmip.problem.errors import InputError, validated
from locmip.problem.result import Result

_STATE, _UNFINISHED = "project.json", "unfinished.json"
_NAME = re.compile(r"[a-z0-9][a-z0-9-]*")
_RECENT: dict[Path, Result] = {}
"""The plan that was written last, which is about to be read."""


@dataclass(frozen=True)
class Project:
    folder: Path

    @classmethod
    def new(cls, home: Path, title: str) -> Self:
        make_folder(home)
        stem = re.sub(r"[^a-z0-9]+", "-", title.casefold())[:40].strip("-") or "project"
        for number in itertools.count(1):
            try:
                (folder := home / f"{stem}-{number}").mkdir()
            except FileExistsError:
                continue
            except OSError as error:
                raise InputError(f"{home}: cannot be written: {error.strerror}") from None
            break
        return cls(folder)

    @classmethod
    def named(cls, home: Path, name: str) -> Self:
        if not (_NAME.fullmatch(name) and (home / name / _STATE).is_file()):
            raise InputError(f"there is no project {name!r:.60} in {home}")
        return cls(home / name)

    @classmethod
    def all_in(cls, home: Path) -> list[Self]:
        """The projects, with the one that was changed last first."""
        found = [cls(path.parent) for path in home.glob(f"*/{_STATE}") if _NAME.fullmatch(path.parent.name)]
        return sorted(found, key=lambda project: -project.changed_at)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def changed_at(self) -> float:
        return (self.folder / _STATE).stat().st_mtime

    def state(self) -> State:
        path = self.folder / _STATE
        stored = Reading().document(path)
        require_format(stored, FORMAT, str(path))
        return validated(State, stored, str(path))

    def save(self, state: State) -> State:
        """Stores the state as the next revision, and then deletes what no step needs any longer."""
        setups = {step.setup.digest for step in state.steps}
        findings = {digest: own for digest, own in state.findings.items() if digest in setups}
        state = state.but(revision=state.revision + 1, findings=findings)
        write_atomically(self.folder / _STATE, state.model_dump_json(indent=1))
        plans = [
            *(step.plan for step in state.steps),
            *(one for own in findings.values() for one in own.ranked),
        ]
        for path in set(self.folder.glob("plans/*.json")) - {
            self._plan_path(one.file) for one in plans if one
        }:
            with contextlib.suppress(OSError):
                path.unlink()
        needed = {step.setup.files for step in state.steps}
        for number in (
            set(self._sets()[:-1]) - needed
        ):  # The last stays, so that its number is never used again.
            shutil.rmtree(self.files(number), ignore_errors=True)
        return state

    def files(self, number: int) -> Path:
        return self.folder / "files" / str(number)

    def _sets(self) -> list[int]:
        return sorted(int(path.name) for path in self.folder.glob("files/*") if path.name.isdecimal())

    def add_files(self, arrived: Path, earlier: int) -> int:
        """Makes a new set of files: those in the folder `arrived`, and the others of an earlier set."""
        for name in names_in(self.files(earlier)):
            source, target = self.files(earlier) / name, arrived / name
            if not target.exists():
                make_folder(target.parent)
                try:
                    target.hardlink_to(source)
                except OSError:
                    shutil.copyfile(source, target)
        number = max(self._sets(), default=0) + 1
        make_folder(self.files(number).parent)
        arrived.rename(self.files(number))
        return number

    def _plan_path(self, file: str) -> Path:
        return self.folder / "plans" / file

    def write_plan(self, result: Result) -> str:
        path = self._plan_path(f"{secrets.token_hex(8)}.json")
        make_folder(path.parent)
        write_atomically(path, result.to_json())
        _RECENT.clear()
        _RECENT[path] = result
        return path.name

    def read_plan(self, file: str) -> Result:
        return _result_in(self._plan_path(file))

    def unfinished(self) -> Unfinished | None:
        with contextlib.suppress(OSError, ValidationError):
            return Unfinished.model_validate_json((self.folder / _UNFINISHED).read_bytes())
        return None

    def note_unfinished(self, unfinished: Unfinished | None) -> None:
        if unfinished is None:
            (self.folder / _UNFINISHED).unlink(missing_ok=True)
        else:
            write_atomically(self.folder / _UNFINISHED, unfinished.model_dump_json())


def names_in(folder: Path) -> list[str]:
    """The files at any depth, as an instance file would name them."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@lru_cache(maxsize=4)
def _result_in(path: Path) -> Result:
    return _RECENT.get(path) or read_result(path)
