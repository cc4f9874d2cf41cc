"""`kaplan_meier` and `logrank` on replicates, without tables.

Late entry is left to the public functions, as it brings warnings about empty risk sets.
"""

from collections.abc import Sequence

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.estimates import NUMBERS, TEST, point_terms
from survpipe.inference.hypotheses import normal_p_value
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.curves.estimators import survival_curve
from survpipe.nonparametric.curves.quantiles import curve_quantiles
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.limits import probability_limits
from survpipe.nonparametric.rank_tests.rank_sums import chosen_weights, rank_sums, two_group_z
from survpipe.observations.replicates import BatchedFit, Fitted, Pattern, Replicates, one_by_one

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


def batched_logrank(
    pattern: Pattern,
    group: str | list[str] | None,
    weights: str,
    rho: float | None,
    gamma: float | None,
    alternative: str,
) -> BatchedFit | None:
    if not isinstance(group, str) or not pattern.plainly_right_censored or weights == "maxcombo":
        return None
    values, powers = pattern.probe.source_column(group), chosen_weights(weights, rho, gamma)
    levels = np.unique(values.array.codes if values.dtype == "category" else values)
    terms = [(pattern.everyone, TEST)]

    def fit_two_groups(replicates: Replicates, wanted: IntArray) -> Fitted:
        time, numbers = replicates.lower, np.full((len(wanted), 1, len(NUMBERS)), np.nan)
        z = two_group_z(time, time == replicates.upper, replicates.columns[group] == levels[1], powers)[
            wanted
        ]
        numbers[:, 0, -1] = normal_p_value(z, alternative)
        return numbers, np.isfinite(z)

    def fit(replicates: Replicates, position: int) -> FloatArray | None:
        codes = np.searchsorted(levels, replicates.columns[group][position])
        test = rank_sums(_lifetimes(replicates, position), codes, len(levels), powers).test()
        numbers = [[test.p_value if name == "p_value" else np.nan] for name in NUMBERS]
        return np.array(numbers) if test.df == len(levels) - 1 else None

    if len(levels) == 2:
        return BatchedFit(terms, fit_two_groups, padded=True)
    return one_by_one(terms, fit) if 2 < len(levels) <= _MOST_GROUPS else None


def _lifetimes(replicates: Replicates, position: int) -> Lifetimes:
    time = replicates.lower[position]
    return Lifetimes(time, time == replicates.upper[position])
