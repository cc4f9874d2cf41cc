"""The observed information in the ranks under logistic errors, whose score is Wilcoxon's (Prentice 1978).

Let U be the true survival at the last event by a row's time, with mean a and mean square a * b, where a and b
are the products of n / (n + 1) and (n + 1) / (n + 2) over events. Give an event the weight w = 2, and a
censored row 1. The information is the mean of sum(w U (1 - U) z z') less the variance of sum(w U z).
"""

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, FloatMatrix, IntArray, Written
from survpipe.core.kernels import kernel, subroutine


@kernel
def logistic_information(
    covariates: FloatMatrix,
    event: BoolArray,
    count: FloatArray,
    order: IntArray,
    ends: IntArray,
    steps: IntArray,
) -> FloatArray:
    """Its lower triangle. Tied events are taken one by one, each with their mean covariates."""
    width = covariates.shape[1]
    information, earlier, failed, left = (
        np.zeros((width, width)),
        np.zeros(width),
        np.zeros(width),
        np.zeros(width),
    )
    step = 0
    for end in ends:
        at_risk, a, b, earlier[:] = 0.0, 1.0, 1.0, 0
        for row in order[steps[step] : end]:
            at_risk += count[row]
        while steps[step] < end:
            rows, events, leaving = order[steps[step] : steps[step + 1]], 0.0, 0.0
            failed[:], left[:] = 0, 0
            for row in rows:
                events += event[row] * count[row]
                leaving += count[row]
            means = gaps = variance = bends = 0.0
            for done in range(int(events)):
                a, b = a * (1 - 1 / (at_risk - done + 1)), b * (1 - 1 / (at_risk - done + 2))
                variance += a * (b - a + 2 * gaps)
                means, gaps, bends = means + a, gaps + b - a, bends + a * (1 - b)
            for row in rows:
                bend = count[row] * (2 * bends / events if event[row] else a * (1 - b))
                for i in range(width):
                    if event[row]:
                        failed[i] += 2 * count[row] * covariates[row, i] / events
                    else:
                        left[i] += count[row] * covariates[row, i]
                    for j in range(i + 1):
                        information[i, j] += bend * covariates[row, i] * covariates[row, j]
            _take_variance(information, earlier, failed, means, gaps, variance)
            _take_variance(information, earlier, left, a, b - a, a * (b - a))
            at_risk, step = at_risk - leaving, step + 1
    return information


@subroutine
def _take_variance(
    information: Written[FloatMatrix],
    earlier: Written[FloatArray],
    x: FloatArray,
    mean: float,
    gap: float,
    variance: float,
) -> None:
    """Of x times a sum of U. Its covariance with an earlier U is its `mean` times that one's `gap`, b - a."""
    for i in range(len(x)):
        for j in range(i + 1):
            information[i, j] -= variance * x[i] * x[j] + mean * (x[i] * earlier[j] + earlier[i] * x[j])
    for i in range(len(x)):
        earlier[i] += gap * x[i]
