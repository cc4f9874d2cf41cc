import pandas as pd
from common import Answer, covariates

import survpipe


def _load(frame: pd.DataFrame) -> survpipe.Observations:
    return survpipe.load(frame, columns={"time": "time", "status": "status"})


def _slopes(frame: pd.DataFrame, *tables: pd.DataFrame) -> Answer:
    def read() -> dict[str, pd.Series]:
        both = pd.concat(tables)
        return {
            name: both.loc[both["term"].isin(covariates(frame)), name] for name in ("estimate", "std_error")
        }

    return read


def spline(frame: pd.DataFrame) -> Answer:
    fit = survpipe.spline(_load(frame), formula=" + ".join(covariates(frame)), knots=2, diagnostics=False)
    return _slopes(frame, fit.tables["coefficients"])


def cure(frame: pd.DataFrame) -> Answer:
    formula = " + ".join(covariates(frame))
    fit = survpipe.cure(_load(frame), formula=formula, cure_formula=formula, diagnostics=False)
    return _slopes(frame, fit.tables["coefficients"], fit.tables["cure_coefficients"])
