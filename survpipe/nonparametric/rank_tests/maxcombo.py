"""The MaxCombo test: the largest of several Fleming-Harrington statistics, allowing for the choice."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.errors import InputError
from survpipe.inference.hypotheses import normal_p_value
from survpipe.inference.maximum import maximum_p_value
from survpipe.nonparametric.rank_tests.rank_sums import RankSums, Weights
from survpipe.observations.data import Observations
from survpipe.observations.record import Options

USUAL_POWERS = ((0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0))


def check_maxcombo(data: Observations, options: Options) -> None:
    if options["weights"] != "maxcombo":
        if options["powers"] is not None:
            raise InputError(f"logrank: `powers` needs `weights: maxcombo`, not {options['weights']}.")
        return
    if options["rho"] is not None or options["gamma"] is not None:
        raise InputError(
            "logrank: MaxCombo takes its pairs of `rho` and `gamma` as `powers`: [[0, 0], [0, 1]]."
        )
    if options["trend"] is not False or options["pairwise"]:
        raise InputError("logrank: MaxCombo compares two groups, so leave out `trend` and `pairwise`.")
    if data.robust:
        raise InputError(
            "logrank: MaxCombo has no robust variance, which clusters and weights need. Choose a weighting, "
            f"or set `{data.without_robust}` if the rows are independent and of equal weight."
        )


def maxcombo(
    sums: Callable[[Weights], RankSums], powers: Sequence[Sequence[float]], alternative: str
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The summary, and the table of the tests that it combines. z is that of the second of two groups."""
    sums, pairs = cache(sums), np.array(list(dict.fromkeys(map(tuple, powers))), dtype=float)
    # The product of two weights is the square of the one with their mean powers.
    covariance = np.array([[sums(Weights(0.0, *(a + b) / 2)).covariance[1, 1] for b in pairs] for a in pairs])
    score, variance = (
        np.array([sums(Weights(0.0, *pair)).score[1] for pair in pairs]),
        np.diagonal(covariance),
    )
    spread = np.sqrt(np.where(variance > 0, variance, np.nan))
    z = score / spread
    table = pd.DataFrame(
        {"rho": pairs[:, 0], "gamma": pairs[:, 1], "score": score, "variance": variance, "z": z}
    )
    table["p_value"] = normal_p_value(z, alternative)
    if not (tested := np.flatnonzero(variance > 0)).size:
        return dict.fromkeys(("statistic", "p_value", "best_rho", "best_gamma"), np.nan), table
    towards = {"two-sided": np.abs(z), "less": -z, "greater": z}[alternative]
    best = np.nanargmax(towards)
    correlation = (covariance / np.outer(spread, spread))[np.ix_(tested, tested)]
    return {
        "statistic": towards[best],
        "p_value": maximum_p_value(towards[best], correlation, alternative == "two-sided"),
        "best_rho": pairs[best, 0],
        "best_gamma": pairs[best, 1],
        **({} if alternative == "two-sided" else {"z": z[best]}),
    }, table
