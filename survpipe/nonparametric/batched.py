"""`kaplan_meier` and `logrank` on replicates, without tables.

Late entry is left to the public functions, as it brings warnings about empty risk sets.
"""

from collections.abc import Sequence

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.estimates import NUMBERS, TEST, point_terms
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.curves.estimators import survival_curve
from survpipe.nonparametric.curves.quantiles import curve_quantiles
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.limits import probability_limits
from survpipe.nonparametric.rank_tests.rank_sums import WEIGHTS, rank_sums
from survpipe.observations.replicates import BatchedFit, Pattern, Replicates, one_by_one

_MOST_GROUPS = 100


def batched_kaplan_meier(
    pattern: Pattern, conf_type: str, level: float, probabilities: Sequence[float], times: Sequence[float]
) -> BatchedFit | None:
    z, landmarks = normal_point(level), np.array(times, dtype=float)

    def fit(replicates: Replicates, position: int) -> FloatArray:
        curve = survival_curve(_lifetimes(replicates, position))
        limits = probability_limits(curve.estimate, curve.std_error, z, conf_type)
        time, lower, upper = (
            curve_quantiles(curve.risk.time, values, probabilities) for values in (curve.estimate, *limits)
        )
        survival, std_error = curve.at(landmarks)
        at_landmarks = [survival, std_error, *probability_limits(survival, std_error, z, conf_type)]
        return np.concatenate([[time, np.full(len(time), np.nan), lower, upper], at_landmarks], axis=1)

    terms = [(pattern.everyone, name) for name in point_terms(probabilities, times)]
    return one_by_one(terms, fit) if pattern.plainly_right_censored else None


def batched_logrank(pattern: Pattern, group: str | list[str] | None, weights: str) -> BatchedFit | None:
    if not isinstance(group, str) or weights not in WEIGHTS or not pattern.plainly_right_censored:
        return None
    values = pattern.probe.source_column(group)
    levels = np.unique(values.array.codes if values.dtype == "category" else values)

    def fit(replicates: Replicates, position: int) -> FloatArray | None:
        codes = np.searchsorted(levels, replicates.columns[group][position])
        test = rank_sums(_lifetimes(replicates, position), codes, len(levels), WEIGHTS[weights]).test()
        numbers = [[test.p_value if name == "p_value" else np.nan] for name in NUMBERS]
        return np.array(numbers) if test.df == len(levels) - 1 else None

    return one_by_one([(pattern.everyone, TEST)], fit) if 1 < len(levels) <= _MOST_GROUPS else None


def _lifetimes(replicates: Replicates, position: int) -> Lifetimes:
    time = replicates.lower[position]
    return Lifetimes(time, time == replicates.upper[position])
