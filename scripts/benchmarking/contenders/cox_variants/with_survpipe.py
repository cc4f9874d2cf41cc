import pandas as pd
from common import Answer, covariates

import survpipe


def _cox(frame: pd.DataFrame, **options: object) -> survpipe.Result:
    data = survpipe.load(
        frame, columns={role: role for role in ("time", "status", "cluster") if role in frame}
    )
    return survpipe.cox(data, formula=" + ".join(covariates(frame)), diagnostics=False, **options)


def frailty(frame: pd.DataFrame) -> Answer:
    fit = _cox(frame, frailty="gamma")
    return lambda: {
        "estimate": fit.tables["coefficients"]["estimate"],
        "variance": fit.summary["frailty_variance"],
    }


def lasso(frame: pd.DataFrame) -> Answer:
    """All 100 of glmnet's strengths, although it stops sooner."""
    path = _cox(frame, penalty={"strength": 1e-5}).tables["path_coefficients"]

    def read() -> dict[str, pd.Series]:
        wide = path.pivot(index="strength", columns="term", values="estimate")[covariates(frame)][::-1]
        return {f"step_{step}": wide.iloc[step - 1] for step in (10, 30, 50)}

    return read
