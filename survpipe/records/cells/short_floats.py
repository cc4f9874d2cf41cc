"""Numbers stored in fewer than eight bytes, as the decimals that were typed: 0.6, not 0.6000000238."""

import math

import numpy as np

from survpipe.core.arrays import FloatArray

# Beyond 1e22 a power of ten is not exact in a float.
_POWERS_OF_TEN = 10.0 ** np.arange(23)
_BLOCK = 2**14


def typed_decimals(stored: FloatArray, bits: int, truncated: bool = False) -> FloatArray:
    """`bits` is the length of the stored fraction. SAS truncates to it, and other programs round.

    Whole numbers stay as they are, and so do values that no short decimal would have been stored as.
    """
    values = np.array(stored, dtype=np.float64)
    sure_digits = int(bits * math.log10(2))
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        rows = np.flatnonzero((block != np.rint(block)) & (np.abs(block) > 1e-15))
        exact = best = np.abs(block[rows])
        step = np.ldexp(1.0, np.frexp(exact)[1] - 1 - bits)
        least, most = (0, step) if truncated else (-step / 2, step / 2)
        whole_digits = np.floor(np.log10(exact)).astype(np.int64) + 1
        # The shorter decimal comes last, so that it wins where both fit.
        for digits in (sure_digits + 1, sure_digits):
            scale = _POWERS_OF_TEN.take(digits - whole_digits, mode="clip")
            decimal = np.rint(exact * scale) / scale
            best = np.where((decimal - exact >= least) & (decimal - exact < most), decimal, best)
        block[rows] = np.copysign(best, block[rows])
    return values
