"""From a kernel's source to machine code that needs only the C library. Only a build imports this."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from survpipe.core.kernels.decorators import Kernel, Subroutine, prefetch
from survpipe.core.kernels.machine_code import C_LIBRARY, MachineCode
from survpipe.core.kernels.processors import Processor, target_machine
from survpipe.core.kernels.signatures import Array, Parameter, Record, Signature

# Sums may be reordered so that loops vectorise. Infinities and NaN keep their meaning.
_REORDER = {"reassoc", "contract"}
_WORD, _ADDRESS = ir.IntType(64), ir.IntType(8).as_pointer()
# How a NumPy array begins, after Python's header: data, number of axes, shape.
_NUMPY_ARRAY = ir.LiteralStructType([_ADDRESS, ir.IntType(32), _WORD.as_pointer()])
_TUPLES: Any = types.BaseTuple
_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean, None: types.none}


def compile_kernel(kernel: Kernel, signature: Signature, processor: Processor) -> MachineCode:
    """Numba must have been set up for `processor` before it was imported."""
    dispatcher, arguments = _dispatcher(kernel), tuple(map(_numba_type, signature))
    dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    entry, result_words = _entry(compiled)
    module = binding.parse_assembly(compiled.library.get_llvm_str())
    for text in (str(entry), Path(__file__).with_name("runtime.ll").read_text(encoding="utf-8")):
        module.link_in(binding.parse_assembly(text))
    machine = target_machine(processor)
    _keep_only_entry(module, machine)
    _check_stands_alone(module, kernel)
    returns = _description(compiled.signature.return_type)
    return MachineCode(machine.emit_object(module), returns, result_words)


@cache
def _dispatcher(routine: Subroutine) -> Any:
    """Numba's form of a function, which finds numba's form of each function that it calls."""
    names: dict[str, Any] = {"__name__": routine.module}
    compiler = numba.njit(  # type: ignore[call-overload]
        error_model="numpy",
        fastmath=_REORDER if routine.reorders_sums else False,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )
    dispatcher = compiler(FunctionType(routine.function.__code__, names))
    for name, value in routine.globals_used().items():
        if isinstance(value, Subroutine):
            names[name] = dispatcher if value is routine else _dispatcher(value)
        else:
            names[name] = _prefetch if value is prefetch else value
    return dispatcher


@intrinsic
def _prefetch(_: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _ADDRESS)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [_ADDRESS, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [_ADDRESS], kind)
        # For reading, into every level of the cache, as data.
        builder.call(hint, [address, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


def _numba_type(parameter: Parameter) -> Any:
    if isinstance(parameter, Array):
        return types.Array(numba.from_dtype(parameter.dtype), parameter.axes, "C", not parameter.written)
    if isinstance(parameter, Record):
        return types.NamedTuple(tuple(map(_numba_type, parameter.fields)), parameter.kind)
    return _NUMBERS[parameter]


def _entry(compiled: Any) -> tuple[Any, str]:
    """The function that `machine_code` describes, and the format of its results."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module("entry")
    entry = ir.Function(module, ir.FunctionType(_ADDRESS, [_WORD.as_pointer()] * 2), "entry")
    builder = ir.IRBuilder(entry.append_basic_block())
    words = (builder.load(slot) for slot in _slots(builder, entry.args[0]))
    arguments = [_argument(context, builder, kind, words) for kind in signature.args]
    status, value = context.call_conv.call_function(
        builder,
        context.declare_function(module, compiled.fndesc),
        signature.return_type,
        signature.args,
        arguments,
    )
    with builder.if_then(status.is_error):
        builder.ret(builder.bitcast(status.excinfoptr, _ADDRESS))
    results = list(_results(context, builder, signature.return_type, value))
    for word, slot in zip(results, _slots(builder, entry.args[1]), strict=False):
        builder.store(builder.bitcast(word, _WORD), slot)
    builder.ret(_ADDRESS(None))
    return module, "".join("q" if word.type == _WORD else "d" for word in results)


def _slots(builder: Any, row: Any) -> Iterator[Any]:
    while True:
        yield row
        row = builder.gep(row, [_WORD(1)])


def _argument(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, _TUPLES):
        return context.make_tuple(builder, kind, [_argument(context, builder, part, words) for part in kind])
    if isinstance(kind, types.Array):
        return _array_argument(context, builder, kind, next(words))
    if kind == types.float64:
        return builder.bitcast(next(words), ir.DoubleType())
    return builder.trunc(next(words), context.get_value_type(kind))


def _array_argument(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    record = builder.load(builder.inttoptr(address, _NUMPY_ARRAY.as_pointer()))
    lengths = builder.extract_value(record, 2)
    shape = [builder.load(builder.gep(lengths, [_WORD(axis)])) for axis in range(kind.ndim)]
    # NumPy's own strides may be anything along an axis of length 1.
    strides = [_WORD(as_dtype(kind.dtype).itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(builder.extract_value(record, 0), array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def _results(context: Any, builder: Any, kind: Any, value: Any) -> Iterator[Any]:
    if isinstance(kind, _TUPLES):
        for position, part in enumerate(kind):
            yield from _results(context, builder, part, builder.extract_value(value, position))
    elif isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        yield from (builder.ptrtoint(address, _WORD) for address in (array.meminfo, array.data))
        yield from cgutils.unpack_tuple(builder, array.shape) + cgutils.unpack_tuple(builder, array.strides)
    elif kind != types.none:
        yield context.cast(
            builder, value, kind, types.float64 if _description(kind) == "float" else types.int64
        )


def _description(kind: Any) -> Any:
    if kind == types.none:
        return None
    if isinstance(kind, types.Tuple | types.UniTuple):
        return [_description(part) for part in kind]
    if isinstance(kind, types.Array):
        return {"dtype": as_dtype(kind.dtype).str, "axes": kind.ndim}
    for name, family in {"bool": types.Boolean, "int": types.Integer, "float": types.Float}.items():
        if isinstance(kind, family):
            return name
    raise TypeError(f"A kernel cannot return {kind}. Return numbers, arrays, or a plain tuple of those.")


def _keep_only_entry(module: Any, machine: Any) -> None:
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != "entry":
            symbol.linkage = "internal"
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))


def _check_stands_alone(module: Any, kernel: Kernel) -> None:
    """LLVM would end the process on loading code that calls a function which it cannot find."""
    outside = [
        symbol.name for symbol in (*module.functions, *module.global_variables) if symbol.is_declaration
    ]
    missing = [
        name
        for name in outside
        if name.lstrip("_").startswith("Py") or not (name.startswith("llvm.") or hasattr(C_LIBRARY, name))
    ]
    if missing:
        raise TypeError(
            f"{kernel.function.__name__} needs numba or Python while it runs, for {', '.join(missing)}. "
            "Write a loop in place of a list, a sort, linear algebra, a reshape, or a method such as `max`."
        )
