"""A fitted model as JSON values and arrays of numbers, so that it can be stored without a pickle.

Only classes marked with `stored_as` are written or built, so a file cannot name code to run. Their marks and
field names are part of the stored format: a new field needs a default, and none may be renamed.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError

Class = TypeVar("Class", bound=type)

_MARKS: dict[type, tuple[str, Sequence[str]]] = {}
_BUILDERS: dict[str, Callable[..., Any]] = {}


def stored_as(mark: str) -> Callable[[Class], Class]:
    """Lets a dataclass be part of a stored model."""

    def register(cls: Class) -> Class:
        store_by_fields(cls, mark, [field.name for field in dataclasses.fields(cls) if field.init], cls)
        return cls

    return register


def store_by_fields(cls: type, mark: str, fields: Sequence[str], build: Callable[..., Any]) -> None:
    """As `stored_as`, for any class. `build` takes the `fields` as keywords."""
    _MARKS[cls], _BUILDERS[mark] = (mark, fields), build


def to_state(model: Any) -> tuple[Any, list[FloatArray]]:
    """The model's structure, and its arrays. The structure says where each lies when they are joined."""
    arrays: list[FloatArray] = []
    start = 0

    def write(value: Any) -> Any:
        nonlocal start
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list):
            return [write(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": [write(item) for item in value]}
        if isinstance(value, dict):
            return {"mapping": [[key, write(item)] for key, item in value.items()]}
        if isinstance(value, np.ndarray):
            arrays.append(np.asarray(value, dtype=np.float64).ravel())
            start += value.size
            return {"array": start - value.size, "shape": list(value.shape), "type": value.dtype.name}
        for cls in type(value).__mro__:
            if cls in _MARKS:
                mark, fields = _MARKS[cls]
                return {"class": mark, "fields": {name: write(getattr(value, name)) for name in fields}}
        raise TypeError(f"A {type(value).__name__} cannot be stored. Mark its class with `stored_as`.")

    return write(model), arrays


def from_state(structure: Any, numbers: FloatArray) -> Any:
    """The inverse of `to_state`. The modules that define the model's classes must have been imported."""

    def read(value: Any) -> Any:
        match value:
            case list():
                return [read(item) for item in value]
            case {"tuple": items}:
                return tuple(read(item) for item in items)
            case {"mapping": pairs}:
                return {key: read(item) for key, item in pairs}
            case {"array": start, "shape": shape, "type": kind}:
                return numbers[start : start + math.prod(shape)].astype(kind).reshape(shape)
            case {"class": mark, "fields": fields}:
                if mark not in _BUILDERS:
                    raise InputError(f"The stored fit has a part {mark!r} that is unknown. Upgrade survpipe.")
                return _BUILDERS[mark](**{name: read(item) for name, item in fields.items()})
        return value

    return read(structure)
