"""Kernels that take and return one of everything."""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, FloatCube, FloatMatrix, Int32Array, IntArray, Written
from survpipe.core.kernels import kernel, subroutine, summing_kernel


class Line(NamedTuple):
    x: FloatArray
    slope: float
    steps: int
    downwards: bool


@subroutine
def _signed(value: float, negative: bool) -> float:
    return -value if negative else value


@kernel
def follow(line: Line, out: Written[FloatArray]) -> tuple[float, tuple[int, bool]]:
    for i in range(len(out)):
        out[i] = _signed(line.slope * line.x[i], line.downwards)
    return 1 / line.slope, (-line.steps, not line.downwards)


@summing_kernel
def total(cube: FloatCube) -> float:
    result = 0.0
    for i in range(cube.shape[0]):
        for j in range(cube.shape[1]):
            for k in range(cube.shape[2]):
                result += (i + 1) * cube[i, j, k] / (j + 2)
    return result


@kernel
def tally(codes: Int32Array | BoolArray, count: IntArray | None) -> tuple[int, int]:
    result = 0
    for i in range(len(codes)):
        result += codes[i] * (1 if count is None else count[i])
    return result, codes.itemsize


@kernel
def views(x: FloatArray, rows: int) -> tuple[FloatMatrix, FloatArray, FloatArray]:
    made = np.full((rows, 3), 7.0)
    return made, made[:, 1], x[1:]
