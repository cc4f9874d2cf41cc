"""The tuned paths of Kaplan-Meier and the rank tests."""

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.likelihood.wald import normal_point
from survpipe.nonparametric.curves.estimators import survival_curve
from survpipe.nonparametric.curves.quantiles import curve_quantiles
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.limits import probability_limits
from survpipe.nonparametric.rank_tests.rank_sums import WEIGHTS, rank_sums
from survpipe.studies.design.simulator import Replicates, Simulator
from survpipe.studies.design.subjects import POPULATION
from survpipe.studies.running.estimates import NUMBERS, TEST, point_terms
from survpipe.studies.running.tuned import Options, Tuned, one_by_one


def kaplan_meier(options: Options, simulator: Simulator) -> Tuned | None:
    z, times = normal_point(options["level"]), np.array(options["times"], dtype=float)

    def fit(chunk: Replicates, position: int) -> FloatArray:
        curve = survival_curve(_lifetimes(chunk, position))
        limits = probability_limits(curve.estimate, curve.std_error, z, options["conf_type"])
        time, lower, upper = (
            curve_quantiles(curve.risk.time, values, options["probabilities"])
            for values in (curve.estimate, *limits)
        )
        survival, std_error = curve.at(times)
        landmarks = [survival, std_error, *probability_limits(survival, std_error, z, options["conf_type"])]
        return np.concatenate([[time, np.full(len(time), np.nan), lower, upper], landmarks], axis=1)

    terms = [(simulator.everyone, name) for name in point_terms(options["probabilities"], options["times"])]
    return one_by_one(terms, fit) if _right_censored(simulator) else None


def logrank(options: Options, simulator: Simulator) -> Tuned | None:
    column, source = options["group"], simulator.source
    if not isinstance(column, str) or options["weights"] not in WEIGHTS or not _right_censored(simulator):
        return None
    levels = np.arange(len(source.names)) if column == POPULATION else np.unique(source.levels(column))

    def fit(chunk: Replicates, position: int) -> FloatArray | None:
        values = chunk.subjects.population if column == POPULATION else chunk.subjects.covariates[column]
        group = np.searchsorted(levels, values[position])
        test = rank_sums(_lifetimes(chunk, position), group, len(levels), WEIGHTS[options["weights"]]).test()
        numbers = [[test.p_value if name == "p_value" else np.nan] for name in NUMBERS]
        return np.array(numbers) if test.df == len(levels) - 1 else None

    return one_by_one([(simulator.everyone, TEST)], fit) if len(levels) > 1 else None


def _right_censored(simulator: Simulator) -> bool:
    """Late entry is left out too, as it brings warnings about empty risk sets."""
    censoring = simulator.design.censoring
    return not (censoring.left or censoring.visits or censoring.regions or censoring.entry)


def _lifetimes(chunk: Replicates, position: int) -> Lifetimes:
    time = chunk.bounds.lower[position]
    return Lifetimes(time, time == chunk.bounds.upper[position])
