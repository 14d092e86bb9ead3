"""What a study runs: instances, named settings of methods, seeds and a budget."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from locmip.formats.examples import generated
from locmip.formats.files import Reading, parse_document, require_format
from locmip.formats.instances import Instance, read, resolved
from locmip.problem.errors import Checked, InputError, validated
from locmip.solving.solve import Options, checked_method

FORMAT = 1
_SECONDS = 10.0


class Setting(Checked):
    """A method with its parameters, under a name of its own."""

    method: Any
    name: str = ""
    params: dict[str, Any] = Field(default_factory=dict)


class Terms(Checked):
    """Every key of a study file."""

    format: Literal[1] = 1
    name: str = "Study"
    instances: Annotated[list[Any], Field(min_length=1)]
    methods: Annotated[list[Any], Field(min_length=1)]
    params: dict[str, Any] = Field(default_factory=dict)
    runs: Annotated[int, Field(ge=1, le=100_000)] = 25
    seed: Annotated[int, Field(ge=0)] = 0
    time_limit: float | None = None
    evaluations: int | None = None
    iterations: int | None = None
    gap: float = 1e-4
    grid: int | None = None
    solver: str | None = None
    bound_time_limit: Annotated[float, Field(gt=0)] | None = None
    same_count: bool = False


@dataclass(frozen=True)
class Design:
    name: str
    instances: Mapping[str, Instance]
    settings: Sequence[Setting]
    seeds: range
    options: Options
    bound_time_limit: float
    same_count: bool
    """Whether a run is measured against the best plan with as many facilities as it opened."""
    sources: tuple[str, ...]


def is_study_file(path: Path) -> bool:
    if path.suffix.lower() not in (".toml", ".json") or not path.is_file():
        return False
    document = _document(path)
    return isinstance(document, dict) and bool({"instances", "methods"} & set(document))


def _document(path: Path) -> Any:
    reading = Reading()
    return parse_document(reading.text(reading.content(path), str(path)), str(path))


def design_of(source: Any, given: Mapping[str, Any]) -> Design:
    """`source` is a study file, or one or more instances or their paths. `given` overrides the file's keys."""
    given = {key: value for key, value in given.items() if value is not None}
    folder, place, files = Path(), "compare", []
    if isinstance(source, str | os.PathLike) and is_study_file(Path(source)):
        folder, place, files, keys = Path(source).parent, str(source), [str(source)], _document(Path(source))
        require_format(keys, FORMAT, place)
    else:
        keys = {"instances": list(source) if isinstance(source, list | tuple) else [source]}
    terms = validated(Terms, keys | given, place)

    instances: dict[str, Instance] = {}
    for entry in terms.instances:
        instance = _instance(entry, folder, place)
        name = instance.name or "instance"
        instances[f"{name} ({len(instances) + 1})" if name in instances else name] = instance
    settings = [_setting(entry, terms.params, place) for entry in terms.methods]
    for number, setting in enumerate(settings):
        if setting.name in (other.name for other in settings[:number]):
            raise InputError(f"{place}: two methods are called {setting.name!r}; give each a name of its own")

    budget = terms.model_dump(include={"time_limit", "evaluations", "iterations", "gap", "grid", "solver"})
    if terms.time_limit is None:
        budget["time_limit"] = math.inf if terms.evaluations or terms.iterations else _SECONDS
    options = validated(Options, budget | {"threads": 1}, place)
    for instance in instances.values():
        files += instance.sources
        for setting in settings:
            checked_method(instance, setting.method, setting.params, options)
    bound_seconds = terms.bound_time_limit or min(60.0, max(10.0, 5 * options.time_limit))
    seeds = range(terms.seed, terms.seed + terms.runs)
    return Design(
        terms.name,
        instances,
        settings,
        seeds,
        options,
        bound_seconds,
        terms.same_count,
        tuple(files),
    )


def _instance(entry: Any, folder: Path, place: str) -> Instance:
    if isinstance(entry, Instance):
        return entry
    keys = dict(entry) if isinstance(entry, Mapping) else {"path": entry}
    if "example" in keys:
        draw = {key: keys.pop(key) for key in ("seed", "size", "density") if key in keys}
        return Instance(**generated(keys.pop("example"), **draw) | keys)
    if not isinstance(keys.get("path"), str | os.PathLike):
        raise InputError(
            f"{place}: an instance is a path, or a table with `path` or `example`, not {entry!r:.60}"
        )
    path = os.path.expandvars(keys.pop("path"))
    if unset := re.search(r"\$\{(\w+)\}", path):
        raise InputError(f"{place}: {path} needs the environment variable {unset[1]}")
    return read(folder / path, **{key: resolved(key, value, folder) for key, value in keys.items()})


def _setting(
    entry: str | Callable[..., None] | Mapping[str, Any], shared: Mapping[str, Any], place: str
) -> Setting:
    setting = validated(
        Setting, entry if isinstance(entry, Mapping) else {"method": entry}, f"{place}: methods"
    )
    if not (callable(setting.method) or isinstance(setting.method, str)):
        raise InputError(f"{place}: methods: {setting.method!r:.60} is not a method")
    name = setting.name or getattr(setting.method, "__name__", str(setting.method))
    params = {} if setting.method in ("auto", "exact") else shared
    return Setting(method=setting.method, name=name, params={**params, **setting.params})
