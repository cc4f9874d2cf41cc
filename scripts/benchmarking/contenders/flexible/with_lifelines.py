from typing import Any

import lifelines
import pandas as pd
from autograd import numpy as np
from autograd.scipy.special import expit
from common import Answer, covariates
from lifelines.fitters import ParametricRegressionFitter


class _Cure(ParametricRegressionFitter):
    """Its own cure fitter takes no covariates, so its manual has users state the model."""

    # In any order but the alphabet's, its standard errors go to the wrong names.
    _fitted_parameter_names = ("cured_", "life_", "shape_")

    def _cumulative_hazard(self, params: Any, times: Any, columns: Any) -> Any:
        cured, life, shape = (np.dot(columns[name], params[name]) for name in self._fitted_parameter_names)
        alive = np.exp(-np.exp(np.exp(shape) * (np.log(times) - life)))
        return -np.log(expit(cured) + expit(-cured) * alive)

    def _create_initial_point(self, times: Any, *rest: Any) -> dict[str, Any]:
        point = super()._create_initial_point(times, *rest)
        point["life_"][0] = np.log(np.median(times[0]))
        return point


def _slopes(fit: Any, frame: pd.DataFrame, parts: list[str]) -> Answer:
    terms = [(part, name) for part in parts for name in covariates(frame)]
    return lambda: {"estimate": fit.params_[terms], "std_error": fit.standard_errors_[terms]}


def spline(frame: pd.DataFrame) -> Answer:
    """As many knots, but at its own places: given the others' knots, its fit fails."""
    fit = lifelines.CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=3)
    fit.fit(frame, "time", "status")
    return _slopes(fit, frame, ["beta_"])


def cure(frame: pd.DataFrame) -> Answer:
    formula = " + ".join(covariates(frame))
    fit = _Cure().fit(
        frame, "time", "status", regressors={"cured_": formula, "life_": formula, "shape_": "1"}
    )
    return _slopes(fit, frame, ["life_", "cured_"])
