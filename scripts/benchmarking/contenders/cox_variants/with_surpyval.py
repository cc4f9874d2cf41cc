import pandas as pd
import surpyval
from common import Answer, covariates


def frailty(frame: pd.DataFrame) -> Answer:
    fit = surpyval.CoxFrailty.fit(
        frame["time"].to_numpy(),
        Z=frame[covariates(frame)].to_numpy(),
        c=1 - frame["status"].to_numpy(int),
        groups=frame["cluster"].to_numpy(int),
    )
    return lambda: {"estimate": fit.beta, "variance": fit.theta}
