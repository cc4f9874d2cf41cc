import pandas as pd
from common import PROBE_DAYS, Answer, covariates, replicates, stacked, step_at
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff


def kaplan_meier(frame: pd.DataFrame) -> Answer:
    """It has standard errors, but no pointwise limits."""
    fit = SurvfuncRight(frame["time"], frame["status"])
    return lambda: {"survival": step_at(fit.surv_times, fit.surv_prob, PROBE_DAYS)}


def logrank(frame: pd.DataFrame) -> Answer:
    statistic, _ = survdiff(frame["time"], frame["status"], frame["group"])
    return lambda: {"statistic": statistic}


def cox(frame: pd.DataFrame) -> Answer:
    # Its risk sets are [entry, exit], so entry moves on by less than any gap between times.
    entry = frame["entry"].to_numpy() * (1 + 1e-13) if "entry" in frame else None
    model = PHReg(frame["time"], frame[covariates(frame)], frame["status"], entry=entry, ties="efron")
    fit = model.fit()
    estimate, std_error = fit.params, fit.bse
    return lambda: {"estimate": estimate, "std_error": std_error}


def cox_study(frame: pd.DataFrame) -> Answer:
    return stacked([cox(rows) for rows in replicates(frame)])
