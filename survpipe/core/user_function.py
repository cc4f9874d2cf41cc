"""Loading a function that a config names as `module:name`."""

import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Annotated, Any

from pydantic import Field

from survpipe.core.errors import InputError, describe, did_you_mean

FunctionPath = Annotated[str, Field(pattern=r"^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*:[A-Za-z_]\w*$")]


def import_function(
    path: str, options: Mapping[str, Any], place: str, offered: Iterable[str] = (), first: str = "the data"
) -> Callable[..., Any]:
    """The function at `path`, checked to take `first` and `options`. An InputError starts with `place`.

    `offered` are the arguments that the caller supplies to a function that asks for them.
    """
    module_name, _, name = path.partition(":")
    key = place if place == "generator" else f"{place}.function"
    module = _import_module(module_name, key)
    function = getattr(module, name, None)
    if not callable(function):
        advice = did_you_mean(name, [key for key, value in vars(module).items() if inspect.isfunction(value)])
        raise InputError(f"{key}: {module_name} has no function {name!r}. {advice}")
    try:
        signature = inspect.signature(function)
        signature.bind(None, **options, **{key: None for key in offered if key in signature.parameters})
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{place}: {path} cannot be called with {first} and these options: {error}."
        ) from None
    return function


def _import_module(name: str, key: str) -> ModuleType:
    # Python would trust its cached bytecode after an edit of the same length within the same second.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return import_module(name)
    except (Exception, SystemExit) as error:
        message = f"{key}: importing {name} failed: {describe(error)}."
        if isinstance(error, ModuleNotFoundError) and error.name == name:
            message += f" Put {name}.py beside the config, or install it."
        raise InputError(message) from None
    finally:
        sys.dont_write_bytecode = before
