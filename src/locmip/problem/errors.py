"""The one error that bad input raises, and the wording that its messages share."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError


class InputError(ValueError):
    """The input cannot be used. The message names the place, the cause and, if known, the remedy."""


class Checked(BaseModel):
    """Immutable settings that refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Stated(Checked):
    """Keys of an instance. The docstring under a key is its description in the schema, and so in the app's form."""

    model_config = ConfigDict(use_attribute_docstrings=True)


Model = TypeVar("Model", bound=BaseModel)


def suggestion(word: str, known: Iterable[str]) -> str:
    """What to say after an unknown word: the near one, or else all that are known."""
    known = list(known)
    near = difflib.get_close_matches(word, known, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {listing(known, 20) or 'nothing'}"


def listing(names: Iterable[object], most: int = 5) -> str:
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def figure(value: float) -> str:
    """A number as it was typed, for messages that quote the input."""
    return f"{value:.12g}"


def validated(model: type[Model], values: Mapping[str, Any], place: str) -> Model:
    """Builds `model`, turning the first complaint about `values` into a one-line InputError."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
    path = ".".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        hint = suggestion(str(fault["loc"][-1]), _keys_beside(model, fault["loc"]))
        raise InputError(f"{place}: unknown key {path!r}; {hint}")
    if fault["type"] == "missing":
        raise InputError(f"{place}: the key {path!r} is missing")
    if fault["type"] == "value_error":
        cause = fault["msg"].removeprefix("Value error, ")
    elif fault["type"] == "model_type":
        cause = f"should be a table of keys, not {fault['input']!r:.60}"
    else:
        cause = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r:.60}"
    raise InputError(f"{place}: {path}: {cause}" if path else f"{place}: {cause}")


def _keys_beside(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    for part in location[:-1]:
        if isinstance(part, str) and part in model.model_fields:
            annotation = model.model_fields[part].annotation
            inner: tuple[Any, ...] = (annotation, *get_args(annotation))
            model = next((t for t in inner if hasattr(t, "model_fields")), model)
    return list(model.model_fields)
