"""`python -m survpipe.core.kernels.build [MODULE ...]` compiles the kernels that have no machine code.

With no module it takes the whole package. It prints the file of every kernel, for the wheel to include.
"""

import os
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from survpipe.core.kernels import store
from survpipe.core.kernels.decorators import Kernel
from survpipe.core.kernels.processors import Processor, built_for
from survpipe.core.kernels.signatures import Signature

# Each process takes about 400 MB, and more would only wait for the longest module.
_MOST_PROCESSES = 4


def modules_with_kernels() -> list[str]:
    """The longest first, so that they are not left until the end."""
    package = Path(__file__).parents[2]
    sources = {path: path.read_text(encoding="utf-8") for path in sorted(package.rglob("*.py"))}
    paths = [path for path, text in sources.items() if re.search(r"\n@\w*kernel\b", text)]
    paths.sort(key=lambda path: -len(sources[path]))
    return [".".join(path.relative_to(package.parent).with_suffix("").parts) for path in paths]


def kernels_of(module: str) -> list[Kernel]:
    members = vars(import_module(module)).values()
    return [member for member in members if isinstance(member, Kernel) and member.module == module]


def _builds(module: str, processor: Processor) -> dict[str, tuple[Kernel, Signature]]:
    """By the name of the file."""
    return {
        kernel.file_name(signature, processor): (kernel, signature)
        for kernel in kernels_of(module)
        if processor in built_for(kernel.wide)
        for signature in kernel.parameters.signatures
    }


def _compile_missing(module: str, processor: Processor) -> None:
    from survpipe.core.kernels.compiler import compile_kernel

    for name, (kernel, signature) in _builds(module, processor).items():
        if store.find(name) is None:
            store.write(name, compile_kernel(kernel, signature, processor))


def _set_numba_up(processor: Processor) -> None:
    """The machine code must not depend on the settings or the model of processor that built it."""
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ.update(
        NUMBA_CPU_NAME=processor.name, NUMBA_CPU_FEATURES=processor.tuning, NUMBA_DISABLE_INTEL_SVML="1"
    )


def main(modules: list[str]) -> None:
    names, jobs = [], []
    processes = min(os.cpu_count() or 1, _MOST_PROCESSES)
    with ExitStack() as pools:
        # Numba compiles for one processor in the life of a process, so each has a pool of its own.
        for processor in built_for(wide=True):
            pool = ProcessPoolExecutor(processes, get_context("spawn"), _set_numba_up, (processor,))
            pools.enter_context(pool)
            for module in modules:
                names += (wanted := list(_builds(module, processor)))
                if not all(map(store.find, wanted)):
                    jobs.append(pool.submit(_compile_missing, module, processor))
        for job in jobs:
            job.result()
    for name in names:
        print(store.find(name))


if __name__ == "__main__":
    main(sys.argv[1:] or modules_with_kernels())
