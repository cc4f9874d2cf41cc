import numpy as np
import pandas as pd
import surpyval
from common import Answer, covariates


def fine_gray(frame: pd.DataFrame) -> Answer:
    status = frame["status"].to_numpy(int)
    causes = np.where(status > 0, status, None)
    fit = surpyval.FineGray.fit(
        frame["time"].to_numpy(), frame[covariates(frame)].to_numpy(), causes, 1 * (status == 0), event=1
    )
    estimate, std_error = fit.beta, fit.standard_errors()
    return lambda: {"estimate": estimate, "std_error": std_error}


fine_gray_days = fine_gray
