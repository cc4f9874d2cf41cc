"""The classes of processor that kernels are built for. One build serves all the nodes of most clusters."""

import platform
from functools import cache
from typing import Any, NamedTuple


class Processor(NamedTuple):
    name: str
    """LLVM's name for the class."""
    needs: tuple[str, ...] = ()
    tuning: str = ""


AVX2 = Processor("x86-64-v3", ("sse4.2", "popcnt", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe"))
AVX512 = Processor(
    "x86-64-v4", (*AVX2.needs, "avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"), "-prefer-256-bit"
)


def built_for(wide: bool) -> list[Processor]:
    """The classes that a kernel is compiled for here, the fastest first. Only a `wide` one uses AVX-512."""
    if platform.machine() != "x86_64":
        return [Processor("generic")]
    if not _is_here(AVX2):
        return [Processor("x86-64")]
    return [AVX512, AVX2] if wide else [AVX2]


def run_on(wide: bool) -> Processor:
    return next(filter(_is_here, built_for(wide)))


def _is_here(processor: Processor) -> bool:
    return all(_features().get(feature) for feature in processor.needs)


@cache
def _features() -> dict[str, bool]:
    return dict(llvm().get_host_cpu_features())


def target_machine(processor: Processor) -> Any:
    relocation = "static" if platform.machine() == "x86_64" else "default"
    target = llvm().Target.from_triple(llvm().get_process_triple())
    return target.create_target_machine(processor.name, processor.tuning, 3, relocation, jit=True)


@cache
def llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding
