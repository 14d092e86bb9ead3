"""The methods by name. A new heuristic is one file in `heuristics/` and its name here."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from locmip.heuristics.shared.parameters import Parameters
from locmip.problem.errors import Checked, InputError, listing, suggestion, validated
from locmip.problem.instance import InstanceData


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    parameters: type[Checked] = Checked
    search: Callable[..., None] | None = None
    """The heuristic; None for `auto` and `exact`."""
    needs_coordinates: bool = False


_BUILT_IN = {
    "auto": "The best effort: local search, Lagrangian bounds and MILPs, feeding each other.",
    "exact": "The whole MILP, on the given sites or on a grid.",
}
_ON_POINTS = ("ga", "pso", "pso-weiszfeld", "multistart")
_ON_SITES = ("greedy", "local-search", "grasp", "brkga", "aco", "ea", "co-ea")
METHODS = (*_BUILT_IN, *_ON_POINTS, *_ON_SITES)


def named(name: str) -> Method:
    """A heuristic's module is loaded only now, so that a solve pays for no other."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; {suggestion(str(name), METHODS)}")
    if name in _BUILT_IN:
        return Method(name, _BUILT_IN[name])
    module: Any = import_module(f"locmip.heuristics.{name.replace('-', '_')}")
    return Method(
        name, module.__doc__.splitlines()[0], module.Settings, module.search_with, name in _ON_POINTS
    )


def described(name: str) -> str:
    """The method in a line, then each parameter with its default and its choices or type."""
    method = named(name)
    lines = [f"{name}: {method.summary}"]
    for key, schema in method.parameters.model_json_schema()["properties"].items():
        kind = schema.get("anyOf", [schema])[0]
        default = "" if schema["default"] is None else f"={json.dumps(schema['default'])}".replace('"', "")
        lines.append(
            f"  {key + default[:16]:<28} {schema['description']} [{'|'.join(kind.get('enum', [kind['type']]))}]"
        )
    return "\n".join(lines)


def chosen(
    method: str | Callable[..., None], params: Mapping[str, Any], instance: InstanceData
) -> tuple[Method, Checked, dict[str, Any]]:
    """The method, its checked parameters, and all of them as the result records them."""
    if callable(method):
        own, name = {k: v for k, v in params.items() if k != "polish"}, getattr(method, "__name__", "custom")
        settings: Checked = validated(Parameters, {k: v for k, v in params.items() if k == "polish"}, name)
        wrapped = Method(name, "", Parameters, lambda search, _: method(search, **own))
        return wrapped, settings, settings.model_dump() | own
    found = named(method)
    if found.needs_coordinates and (instance.customers.points is None or instance.sites.points is None):
        others = listing((*_BUILT_IN, *_ON_SITES), len(METHODS))
        raise InputError(
            f"{method} needs coordinates, and this instance has only a matrix; use one of {others}"
        )
    if params and not found.parameters.model_fields:
        raise InputError(f"{method} takes no parameters, but got {listing(params)}")
    settings = validated(found.parameters, params, f"parameters of {method}")
    return found, settings, settings.model_dump()
