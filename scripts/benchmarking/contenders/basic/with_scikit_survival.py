import pandas as pd
from common import PROBE_DAYS, Answer, covariates, replicates, stacked, step_at
from sksurv.compare import compare_survival
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv


def kaplan_meier(frame: pd.DataFrame) -> Answer:
    times, survival, limits = kaplan_meier_estimator(frame["status"] == 1, frame["time"], conf_type="log-log")
    return lambda: {
        "survival": step_at(times, survival, PROBE_DAYS),
        "lower": step_at(times, limits[0], PROBE_DAYS),
    }


def logrank(frame: pd.DataFrame) -> Answer:
    statistic, _ = compare_survival(Surv.from_arrays(frame["status"] == 1, frame["time"]), frame["group"])
    return lambda: {"statistic": statistic}


def cox(frame: pd.DataFrame) -> Answer:
    """It has no standard errors."""
    outcome = Surv.from_arrays(frame["status"] == 1, frame["time"])
    fit = CoxPHSurvivalAnalysis(ties="efron").fit(frame[covariates(frame)], outcome)
    return lambda: {"estimate": fit.coef_}


def cox_study(frame: pd.DataFrame) -> Answer:
    return stacked([cox(rows) for rows in replicates(frame)])
