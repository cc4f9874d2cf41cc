from typing import Any

import pandas as pd
import surpyval
from common import Answer, covariates


def _rows(frame: pd.DataFrame) -> dict[str, Any]:
    censored = 1 - frame["status"].to_numpy(int)
    return {"x": frame["time"].to_numpy(), "c": censored, "Z": frame[covariates(frame)].to_numpy()}


def spline(frame: pd.DataFrame) -> Answer:
    fit = surpyval.RoystonParmarRegression(df=3).fit(**_rows(frame))
    std_error = fit.standard_errors()
    return lambda: {"estimate": fit.params[4:], "std_error": std_error[4:]}


def cure(frame: pd.DataFrame) -> Answer:
    columns = list(range(len(covariates(frame))))
    fit = surpyval.WeibullMixtureCure.fit(**_rows(frame), covariates={"alpha": columns, "lfp_p": columns})
    std_error = fit.standard_errors()
    return lambda: {"estimate": -fit.params[3:], "std_error": std_error[3:]}
