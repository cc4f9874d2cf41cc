"""Marking a function as compiled, and finding its machine code when it is first called."""

import hashlib
import math
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from survpipe.core.kernels import store
from survpipe.core.kernels.machine_code import Loaded
from survpipe.core.kernels.processors import Processor, run_on
from survpipe.core.kernels.signatures import Parameters, Signature

Function = TypeVar("Function", bound=Callable[..., Any])

# Machine code is out of date once one of these changes.
_BUILDERS = ("compiler.py", "machine_code.py", "processors.py", "runtime.ll")


def kernel(function: Function) -> Function:
    """A compiled function that Python may call. Its annotations say what it is compiled for."""
    return cast(Function, Kernel(function, reorders_sums=False))


def summing_kernel(function: Function) -> Function:
    """As `kernel`, for loops whose sums may be taken in any order, so that they vectorise."""
    return cast(Function, Kernel(function, reorders_sums=True))


def wide_kernel(function: Function) -> Function:
    """As `kernel`, and built a second time for AVX-512. It is for the few that gain enough by that."""
    return cast(Function, Kernel(function, reorders_sums=False, wide=True))


def subroutine(function: Function) -> Function:
    """A compiled function that only other compiled functions call."""
    return cast(Function, Subroutine(function, reorders_sums=False))


def summing_subroutine(function: Function) -> Function:
    """As `subroutine`, for loops whose sums may be taken in any order."""
    return cast(Function, Subroutine(function, reorders_sums=True))


def prefetch(array: np.ndarray, position: int) -> None:
    """Start loading `array.flat[position]` into the cache. Nothing is read, so any position is safe."""


class Subroutine:
    def __init__(self, function: Callable[..., Any], reorders_sums: bool) -> None:
        self.module = function.__module__
        self.function, self.reorders_sums = function, reorders_sums
        # Read now, since the file may be edited before the first call.
        self._file = hashlib.sha256(Path(function.__code__.co_filename).read_bytes()).hexdigest()

    def globals_used(self) -> dict[str, Any]:
        known = self.function.__globals__
        return {name: known[name] for name in sorted(self.function.__code__.co_names) if name in known}

    def sources(self) -> Iterator[str]:
        """All that the machine code is made from: the file, and the functions and constants in use."""
        yield self._file
        for name, value in self.globals_used().items():
            yield from self._sources_of(name, value)

    def _sources_of(self, name: str, value: Any) -> Iterator[str]:
        if isinstance(value, Subroutine) and value is not self:
            yield from value.sources()
        elif isinstance(value, int | float | tuple | np.generic):
            yield f"{name} = {value!r}"
        elif isinstance(value, np.ndarray):
            yield f"{name} = {value.dtype} {value.tolist()!r}"
        elif isinstance(value, type) and hasattr(value, "_fields"):
            yield f"{name} = {value._fields}"
        elif isinstance(value, ModuleType) and value not in (np, math) and "." not in name:
            for used in sorted(vars(value).keys() & self.function.__code__.co_names):
                yield from self._sources_of(f"{name}.{used}", vars(value)[used])


class Kernel(Subroutine):
    def __init__(self, function: Callable[..., Any], reorders_sums: bool, wide: bool = False) -> None:
        super().__init__(function, reorders_sums)
        self.wide = wide
        self._loaded: dict[int, Loaded] = {}

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.function)

    def __call__(self, *arguments: Any) -> Any:
        variant = self.parameters.variant_for(arguments)
        if variant not in self._loaded:
            self._loaded[variant] = self._load(self.parameters.signatures[variant])
        return self._loaded[variant](arguments)

    def file_name(self, signature: Signature, processor: Processor) -> str:
        """Differs whenever the machine code could, so no process loads code that was meant for another."""
        builders = [Path(__file__).with_name(name).read_text(encoding="utf-8") for name in _BUILDERS]
        digest = hashlib.sha256("\0".join([*self.sources(), *builders, repr(signature)]).encode())
        variant = self.parameters.signatures.index(signature)
        target = f"{sys.platform}-{platform.machine()}-{processor.name}"
        return f"{self.module}.{self.function.__name__}-{variant}-{target}.{digest.hexdigest()[:20]}"

    def _load(self, signature: Signature) -> Loaded:
        processor = run_on(self.wide)
        name = self.file_name(signature, processor)
        if store.find(name) is None:
            _build(self.module)
        if (code := store.read(name)) is None:
            raise RuntimeError(f"{self.module} has changed since it was imported. Start Python again.")
        return Loaded(code, signature, processor)


def _build(module: str) -> None:
    """For a kernel that was edited, or a processor that the install did not foresee.

    A process of its own keeps numba's settings apart from those of the user's program.
    """
    command = [sys.executable, "-P", "-m", "survpipe.core.kernels.build", module]
    path = os.pathsep.join([str(Path(__file__).parents[3]), *map(str, sys.path)])
    built = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    if built.returncode:
        raise RuntimeError(f"The kernels of {module} could not be compiled.\n{built.stderr}")
