import lifelines
import numpy as np
import pandas as pd
from common import PROBE_DAYS, PROBE_VISITS, Answer, covariates, replicates, stacked, step_at
from lifelines.statistics import multivariate_logrank_test


def kaplan_meier(frame: pd.DataFrame) -> Answer:
    fit = lifelines.KaplanMeierFitter().fit(frame["time"], frame["status"])
    columns = {"survival": fit.survival_function_, "lower": fit.confidence_interval_}
    return lambda: {
        name: step_at(fit.timeline, table.iloc[:, 0], PROBE_DAYS) for name, table in columns.items()
    }


def logrank(frame: pd.DataFrame) -> Answer:
    test = multivariate_logrank_test(frame["time"], frame["group"], frame["status"])
    return lambda: {"statistic": test.test_statistic}


def cox(frame: pd.DataFrame) -> Answer:
    entry = "entry" if "entry" in frame else None
    fit = lifelines.CoxPHFitter().fit(frame, "time", "status", entry_col=entry)
    return lambda: {"estimate": fit.params_, "std_error": fit.standard_errors_}


def aft(frame: pd.DataFrame) -> Answer:
    fit = lifelines.WeibullAFTFitter().fit(frame, "time", "status")
    return lambda: {
        "estimate": fit.params_["lambda_"][covariates(frame)],
        "std_error": fit.standard_errors_["lambda_"][covariates(frame)],
    }


def turnbull(frame: pd.DataFrame) -> Answer:
    fit = lifelines.KaplanMeierFitter().fit_interval_censoring(frame["lower"], frame["upper"])
    return lambda: {"survival": step_at(fit.timeline, fit.survival_function_.iloc[:, 0], PROBE_VISITS)}


def weibull_study(frame: pd.DataFrame) -> Answer:
    def one(rows: pd.DataFrame) -> Answer:
        fit = lifelines.WeibullFitter().fit(rows["time"], rows["status"])
        life, error = fit.summary.loc["lambda_", ["coef", "se(coef)"]]
        return lambda: {"estimate": np.log(life), "std_error": error / life}

    return stacked([one(rows) for rows in replicates(frame)])


def cox_study(frame: pd.DataFrame) -> Answer:
    return stacked([cox(rows) for rows in replicates(frame)])
