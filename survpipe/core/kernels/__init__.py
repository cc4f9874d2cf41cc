"""The one way that hot loops are compiled.

Numba compiles every kernel when the package is installed. The machine code stands alone, so a process
that runs it never imports numba. docs/extending.md has the rules for writing a kernel.
"""

from survpipe.core.kernels.decorators import (
    kernel,
    prefetch,
    subroutine,
    summing_kernel,
    summing_subroutine,
    wide_kernel,
)

__all__ = ["kernel", "prefetch", "subroutine", "summing_kernel", "summing_subroutine", "wide_kernel"]
