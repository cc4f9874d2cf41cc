import numpy as np
import pandas as pd
import surpyval
from common import PROBE_DAYS, PROBE_VISITS, Answer, covariates, replicates, stacked, step_at


def _lifetimes(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    return {"x": frame["time"].to_numpy(), "c": 1 - frame["status"].to_numpy(int)}


def kaplan_meier(frame: pd.DataFrame) -> Answer:
    fit = surpyval.KaplanMeier.fit(**_lifetimes(frame))
    limits = fit.cb(fit.x)
    return lambda: {"survival": fit.sf(PROBE_DAYS), "lower": step_at(fit.x, limits.min(axis=1), PROBE_DAYS)}


def logrank(frame: pd.DataFrame) -> Answer:
    test = surpyval.logrank(Z=frame["group"].to_numpy(), **_lifetimes(frame))
    return lambda: {"statistic": test.statistic}


def cox(frame: pd.DataFrame) -> Answer:
    entry = frame["entry"].to_numpy() if "entry" in frame else None
    fit = surpyval.CoxPH.fit(Z=frame[covariates(frame)].to_numpy(), tl=entry, **_lifetimes(frame))
    estimate, std_error = fit.beta, fit.standard_errors()
    return lambda: {"estimate": estimate, "std_error": std_error}


def aft(frame: pd.DataFrame) -> Answer:
    fit = surpyval.WeibullAFT.fit(Z=frame[covariates(frame)].to_numpy(), **_lifetimes(frame))
    std_error = fit.standard_errors()
    return lambda: {"estimate": -fit.params[2:], "std_error": std_error[2:]}


def turnbull(frame: pd.DataFrame) -> Answer:
    ends = {"xl": frame["lower"].to_numpy(), "xr": frame["upper"].to_numpy()}
    fit = surpyval.Turnbull.fit(**ends, turnbull_estimator="Kaplan-Meier")
    return lambda: {"survival": step_at(fit.x, fit.R, PROBE_VISITS)}


def weibull_study(frame: pd.DataFrame) -> Answer:
    def one(rows: pd.DataFrame) -> Answer:
        fit = surpyval.Weibull.fit(**_lifetimes(rows))
        life, error = fit.alpha, fit.standard_errors()[0]
        return lambda: {"estimate": np.log(life), "std_error": error / life}

    return stacked([one(rows) for rows in replicates(frame)])


def cox_study(frame: pd.DataFrame) -> Answer:
    return stacked([cox(rows) for rows in replicates(frame)])
