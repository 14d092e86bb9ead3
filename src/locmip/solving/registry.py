"""The methods by name. A new heuristic is one file in `heuristics/` and its name here."""

import inspect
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


_BUILT_IN = {
    "auto": "The best effort: local search, Lagrangian bounds and MILPs, feeding each other.",
    "exact": "The whole MILP, on the given sites or on a grid.",
}
_ON_POINTS = ("ga", "pso", "pso-weiszfeld", "multistart")
_ON_SITES = ("greedy", "local-search", "grasp", "brkga", "aco", "ea", "co-ea")
BASELINE = "restarts"
HEURISTICS = (*_ON_POINTS, *_ON_SITES, BASELINE)
METHODS = (*_BUILT_IN, *HEURISTICS)


def named(name: str) -> Method:
    """A heuristic's module is loaded only now, so that a solve pays for no other."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}; {suggestion(str(name), METHODS)}")
    if name in _BUILT_IN:
        return Method(name, _BUILT_IN[name])
    module: Any = import_module(f"locmip.heuristics.{name.replace('-', '_')}")
    return Method(name, module.__doc__.splitlines()[0], module.Settings, module.search_with)


def usable_on(instance: InstanceData) -> list[str]:
    has_points = instance.customers.points is not None and instance.sites.points is not None
    return [name for name in METHODS if has_points or name not in _ON_POINTS]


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
        shared = {"polish"} if _takes(method, "published") else {"polish", "published"}
        own, name = (
            {k: v for k, v in params.items() if k not in shared},
            getattr(method, "__name__", "custom"),
        )
        settings: Checked = validated(Parameters, {k: v for k, v in params.items() if k in shared}, name)
        wrapped = Method(name, "", Parameters, lambda search, _: method(search, **own))
        return wrapped, settings, settings.model_dump(include={"polish"}) | own
    found = named(method)
    if method not in usable_on(instance):
        others = listing(usable_on(instance), len(METHODS))
        raise InputError(
            f"{method} needs coordinates, and this instance has only a matrix; use one of {others}"
        )
    if params and not found.parameters.model_fields:
        raise InputError(f"{method} takes no parameters, but got {listing(params)}")
    settings = validated(found.parameters, params, f"parameters of {method}")
    return found, settings, settings.model_dump()


def _takes(function: Callable[..., None], keyword: str) -> bool:
    try:
        inspect.signature(function).bind_partial(None, **{keyword: None})
    except TypeError:
        return False
    return True
