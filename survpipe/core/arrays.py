"""Names for array types. To a kernel, an array has one axis and is only read, unless its type says more."""

from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray


class Axes(NamedTuple):
    number: int


FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
Int32Array = NDArray[np.int32]
BoolArray = NDArray[np.bool_]
FloatMatrix = Annotated[FloatArray, Axes(2)]
FloatCube = Annotated[FloatArray, Axes(3)]

WRITTEN = "written"
_Arrays = TypeVar("_Arrays")
Written = Annotated[_Arrays, WRITTEN]
"""An array that a kernel may change, or a named tuple of them."""
