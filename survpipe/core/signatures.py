"""What `help()` and editors show of a function whose options are checked by pydantic."""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_WIDTH = 76


def document(function: Callable[..., Any], first: str | None, options: Mapping[str, FieldInfo]) -> None:
    """Set the signature to `(first, *, option=default, ...)`, and list the options in the docstring."""
    parameters = [inspect.Parameter(first, inspect.Parameter.POSITIONAL_OR_KEYWORD)] if first else []
    lines = [inspect.getdoc(function) or "", "", "Parameters", "----------"]
    for name, field in options.items():
        default = (
            inspect.Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)
        )
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
        usual = "required" if field.is_required() else f"default {default!r}"
        lines += textwrap.wrap(
            f"{name} : {type_text(field.annotation)}, {usual}", _WIDTH, subsequent_indent=" " * 8
        )
        lines.append(
            textwrap.indent(textwrap.fill(" ".join((field.description or "").split()), _WIDTH - 4), " " * 4)
        )
    function.__doc__ = "\n".join(lines)
    vars(function).update(__signature__=inspect.Signature(parameters), options=options)


def type_text(annotation: Any) -> str:
    """The type of what a caller may pass, as Python writes it."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return type_text(arguments[0])
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin in (Union, UnionType):
        return " | ".join(dict.fromkeys(map(type_text, arguments)))
    if origin in (dict, Mapping):
        return f"Mapping[{', '.join(map(type_text, arguments))}]"
    if origin in (list, tuple, Sequence):
        return f"Sequence[{type_text(arguments[0])}]"
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return "Mapping[str, Any]"
    return "None" if annotation is NoneType else annotation.__name__
