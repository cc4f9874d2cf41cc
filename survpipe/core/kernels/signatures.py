"""What a kernel is compiled for, read from its annotations."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from survpipe.core.arrays import WRITTEN, Axes


@dataclass(frozen=True)
class Array:
    name: str
    dtype: np.dtype
    axes: int
    written: bool


@dataclass(frozen=True)
class Record:
    """A named tuple."""

    kind: Any
    fields: "Signature"

    def __repr__(self) -> str:
        """It names machine code, which reads the fields by position."""
        return repr(dict(zip(self.kind._fields, self.fields, strict=True)))


Parameter = Array | Record | type[float] | type[int] | type[bool] | None
Signature = tuple[Parameter, ...]


class Parameters:
    """A kernel has a signature, or variant, for each way to settle the unions among its parameters."""

    def __init__(self, function: Callable[..., Any]) -> None:
        hints = get_type_hints(function, include_extras=True)
        names = function.__code__.co_varnames[: function.__code__.co_argcount]
        choices = [_choices(f"`{name}` of {function.__name__}", hints.get(name)) for name in names]
        self.signatures: list[Signature] = list(itertools.product(*choices))
        self._unions = [(position, some) for position, some in enumerate(choices) if len(some) > 1]

    def variant_for(self, arguments: tuple[Any, ...]) -> int:
        variant = 0
        for position, choices in self._unions:
            variant = variant * len(choices) + _closest(choices, arguments[position])
        return variant


def _closest(choices: list[Parameter], value: Any) -> int:
    """The choice of just this type, or else the first, to which the value is then converted."""
    if value is None:
        return choices.index(None) if None in choices else 0
    for position, choice in enumerate(choices):
        if isinstance(choice, Array) and choice.dtype == value.dtype:
            return position
    return 0


def _choices(name: str, hint: Any, axes: int = 1, written: bool = False) -> list[Parameter]:
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        axes = next((mark.number for mark in parts if isinstance(mark, Axes)), axes)
        return _choices(name, parts[0], axes, written or WRITTEN in parts)
    if origin in (Union, UnionType):
        return [choice for part in parts for choice in _choices(name, part, axes, written)]
    if origin is np.ndarray:
        return [Array(name, np.dtype(get_args(parts[1])[0]), axes, written)]
    if hint in (float, int, bool):
        return [hint]
    if hint is NoneType:
        return [None]
    if hasattr(hint, "_fields"):
        hints = get_type_hints(hint, include_extras=True)
        fields = [_choices(f"`{field}` in {name}", hints[field], 1, written) for field in hint._fields]
        if all(len(choices) == 1 for choices in fields):
            return [Record(hint, tuple(choices[0] for choices in fields))]
    raise TypeError(
        f"A kernel cannot take {hint} as {name}. Use float, int, bool, a type from survpipe.core.arrays, "
        "or a named tuple of those."
    )
