"""`python -m survpipe.core.kernels.build [MODULE ...]` compiles the kernels that have no machine code.

With no module it takes the whole package. It prints the file of every kernel, for the wheel to include.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from survpipe.core.kernels import store
from survpipe.core.kernels.decorators import Kernel
from survpipe.core.kernels.machine_code import instruction_set

# Each process takes about 400 MB, and more would only wait for the longest module.
_MOST_PROCESSES = 4


def modules_with_kernels() -> list[str]:
    """The longest first, so that they are not left until the end."""
    package = Path(__file__).parents[2]
    sources = {path: path.read_text(encoding="utf-8") for path in sorted(package.rglob("*.py"))}
    paths = [path for path, text in sources.items() if "\n@kernel\n" in text or "\n@summing_kernel\n" in text]
    paths.sort(key=lambda path: -len(sources[path]))
    return [".".join(path.relative_to(package.parent).with_suffix("").parts) for path in paths]


def kernels_of(module: str) -> list[Kernel]:
    members = vars(import_module(module)).values()
    return [member for member in members if isinstance(member, Kernel) and member.module == module]


def _compile_missing(module: str) -> None:
    from survpipe.core.kernels.compiler import compile_kernel

    for kernel in kernels_of(module):
        for signature in kernel.parameters.signatures:
            if store.find(name := kernel.file_name(signature)) is None:
                store.write(name, compile_kernel(kernel, signature))


def _files(module: str) -> list[Path | None]:
    names = [k.file_name(signature) for k in kernels_of(module) for signature in k.parameters.signatures]
    return [store.find(name) for name in names]


def _set_numba_up() -> None:
    """The machine code must not depend on the settings or the model of processor that built it."""
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ.update(NUMBA_CPU_NAME=instruction_set(), NUMBA_CPU_FEATURES="", NUMBA_DISABLE_INTEL_SVML="1")


def main(modules: list[str]) -> None:
    _set_numba_up()
    unbuilt = [module for module in modules if None in _files(module)]
    if len(unbuilt) == 1:
        _compile_missing(unbuilt[0])
    elif unbuilt:
        with ProcessPoolExecutor(min(os.cpu_count() or 1, _MOST_PROCESSES), get_context("spawn")) as pool:
            list(pool.map(_compile_missing, unbuilt))
    for module in modules:
        print(*_files(module), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:] or modules_with_kernels())
