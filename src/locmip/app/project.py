"""A project's folder. It is the only copy of the state, and each write leaves the old state or the whole new one."""

import contextlib
import itertools
import os
import re
import secrets
import shutil
import time
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

import psutil
from pydantic import ValidationError

from locmip.app.state import FORMAT, State, Unfinished
from locmip.formats.files import Reading, make_folder, require_format, write_atomically
from locmip.formats.plans import read_result
from locmip.formats.tables.layers import COMPANIONS
from locmip.problem.errors import InputError, validated
from locmip.problem.result import Result

_STATE, _UNFINISHED = "project.json", "unfinished.json"
_NAME = re.compile(r"[a-z0-9][a-z0-9-]*")
_SPARED_SECONDS = 60
"""A plan that no step names is kept so long, since another app may be about to save the step."""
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

    def save(self, state: State) -> None:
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
                if path.stat().st_mtime < time.time() - _SPARED_SECONDS:
                    path.unlink()
        needed = {step.setup.files for step in state.steps}
        # The last set stays, so that its number is never used again.
        for number in set(self._sets()[:-1]) - needed:
            shutil.rmtree(self.files(number), ignore_errors=True)

    def files(self, number: int) -> Path:
        return self.folder / "files" / str(number)

    def _sets(self) -> list[int]:
        return sorted(int(path.name) for path in self.folder.glob("files/*") if path.name.isdecimal())

    def add_files(self, arrived: Path, earlier: int) -> int:
        """Makes a new set of files: those in the folder `arrived`, and the others of an earlier set."""
        layers = {
            path.with_suffix("") for path in arrived.rglob("*") if path.suffix.lower() in (".shp", ".gpkg")
        }
        for name in names_in(self.files(earlier)):
            source, target = self.files(earlier) / name, arrived / name
            is_outdated = target.suffix.lower() in COMPANIONS and target.with_suffix("") in layers
            if not (target.exists() or is_outdated):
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
        """What a solve has left, unless that solve is still running in another app."""
        try:
            left = Unfinished.model_validate_json((self.folder / _UNFINISHED).read_bytes())
        except (OSError, ValidationError):
            return None
        with contextlib.suppress(psutil.Error):
            if left.owner[0] != os.getpid() and _identity(left.owner[0]) == left.owner:
                return None
        return left

    def note_unfinished(self, unfinished: Unfinished | None) -> None:
        if unfinished is None:
            (self.folder / _UNFINISHED).unlink(missing_ok=True)
        else:
            write_atomically(
                self.folder / _UNFINISHED, unfinished.but(owner=_identity(os.getpid())).model_dump_json()
            )


def _identity(process_id: int) -> tuple[int, float]:
    process = psutil.Process(process_id)
    return process_id, 0.0 if process.status() == psutil.STATUS_ZOMBIE else process.create_time()


def names_in(folder: Path) -> list[str]:
    """The files at any depth, as an instance file would name them."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@lru_cache(maxsize=4)
def _result_in(path: Path) -> Result:
    return _RECENT.get(path) or read_result(path)
