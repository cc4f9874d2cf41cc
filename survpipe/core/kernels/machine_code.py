"""Loading a kernel's machine code, and calling it.

The code has one function, `entry(arguments, results)`. Each is a row of 8-byte words, with tuples laid
flat. A number takes one word. An array goes in as the address of NumPy's own record of it, and comes
back as its block of memory, its first element, its shape and its strides.
"""

import ctypes
import json
import pickle
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from survpipe.core.kernels.processors import Processor, llvm, target_machine
from survpipe.core.kernels.signatures import Array, Record, Signature

_OBJECT_HEADER = object.__basicsize__
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
C_LIBRARY = ctypes.CDLL(None)


class MachineCode(NamedTuple):
    object_file: bytes
    returns: Any
    """None, the name of a number's type, a list for a tuple, or an array's `dtype` and `axes`."""
    result_words: str
    """As a format for `struct`."""

    def to_bytes(self) -> bytes:
        return json.dumps(self[1:]).encode() + b"\n" + self.object_file

    @classmethod
    def from_bytes(cls, content: bytes) -> "MachineCode":
        header, _, object_file = content.partition(b"\n")
        return cls(object_file, *json.loads(header))


class Loaded:
    def __init__(self, code: MachineCode, signature: Signature, processor: Processor) -> None:
        self._engine = llvm().create_mcjit_compiler(llvm().parse_assembly(""), target_machine(processor))
        self._engine.add_object_file(llvm().ObjectFileRef.from_data(code.object_file))
        self._engine.finalize_object()
        self._entry = _ENTRY(self._engine.get_function_address("entry"))
        self._signature, self._returns = signature, code.returns
        self._arguments, self._results = struct.Struct(_words(signature)), struct.Struct(code.result_words)
        self._room = ctypes.c_int64 * len(code.result_words)

    def __call__(self, arguments: tuple[Any, ...]) -> Any:
        words: list[Any] = []
        copies: list[tuple[Array, np.ndarray, np.ndarray]] = []
        _lay_flat(self._signature, arguments, words, copies)
        results = self._room()
        if error := self._entry(self._arguments.pack(*words), results):
            raise _exception(error)
        for parameter, original, copy in copies:
            if parameter.written:
                original[...] = copy
        return _result(self._returns, iter(self._results.unpack(results)), {})


def _words(signature: Signature) -> str:
    letters: dict[Any, str] = {float: "d", None: ""}
    return "".join(_words(p.fields) if isinstance(p, Record) else letters.get(p, "q") for p in signature)


def _lay_flat(signature: Signature, values: tuple[Any, ...], words: list[Any], copies: list[Any]) -> None:
    for parameter, value in zip(signature, values, strict=True):
        if type(parameter) is Array:
            if not _fits(parameter, value):
                copies.append((parameter, value, value := _converted(parameter, value)))
            words.append(id(value) + _OBJECT_HEADER)
        elif type(parameter) is Record:
            _lay_flat(parameter.fields, value, words, copies)
        elif parameter is not None:
            words.append(bool(value) if parameter is bool else value)


def _fits(parameter: Array, value: Any) -> bool:
    if not isinstance(value, np.ndarray) or value.dtype != parameter.dtype or value.ndim != parameter.axes:
        return False
    flags = value.flags
    return flags.c_contiguous and flags.aligned and (flags.writeable or not parameter.written)


def _converted(parameter: Array, value: Any) -> np.ndarray:
    """A copy in the one layout that is compiled, so that the order of a sum never depends on a layout."""
    if not isinstance(value, np.ndarray):
        raise TypeError(f"{parameter.name} must be an array, not {type(value).__name__}.")
    exact = np.can_cast(value.dtype, parameter.dtype, "no" if parameter.written else "safe")
    if value.ndim != parameter.axes or not exact:
        raise TypeError(
            f"{parameter.name} is annotated as {parameter.axes}-dimensional {parameter.dtype}, "
            f"but is {value.ndim}-dimensional {value.dtype}."
        )
    if parameter.written and not value.flags.writeable:
        raise TypeError(f"{parameter.name} is written to, but is read-only.")
    return np.array(value, parameter.dtype, order="C")


class _Block:
    """Memory that a kernel allocated. It is freed with the last array that uses it."""

    _free = C_LIBRARY["free"]
    _free.argtypes, _free.restype = [ctypes.c_void_p], None

    def __init__(self, address: int) -> None:
        self._address = address

    def __del__(self) -> None:
        self._free(self._address)


class _View:
    def __init__(self, block: _Block | None, interface: dict[str, Any]) -> None:
        self._block, self.__array_interface__ = block, interface


def _result(returns: Any, words: Iterator[Any], blocks: dict[int, _Block]) -> Any:
    if returns is None:
        return None
    if isinstance(returns, str):
        return bool(next(words)) if returns == "bool" else next(words)
    if isinstance(returns, list):
        return tuple([_result(part, words, blocks) for part in returns])
    address, data, axes = next(words), next(words), range(returns["axes"])
    shape, strides = tuple([next(words) for _ in axes]), tuple([next(words) for _ in axes])
    if address and address not in blocks:
        blocks[address] = _Block(address)
    interface = {"data": (data, False), "shape": shape, "strides": strides, "typestr": returns["dtype"]}
    array = np.asarray(_View(blocks.get(address), interface | {"version": 3}))
    # With no block it is part of an argument, which may not outlive it.
    return array if address else array.copy()


def _exception(address: int) -> BaseException:
    """Numba compiles in a pickle of each exception that the code can raise."""
    start, size = struct.unpack("Pi", ctypes.string_at(address, struct.calcsize("Pi")))
    kind, arguments, _ = pickle.loads(ctypes.string_at(start, size))
    return kind(*arguments or ())
