import pandas as pd
from common import Answer, covariates

import survpipe


def fine_gray(frame: pd.DataFrame) -> Answer:
    data = survpipe.load(frame, columns={"time": "time", "status": "status"}, event_values=[1, 2])
    fit = survpipe.fine_gray(data, formula=" + ".join(covariates(frame)), cause=1, diagnostics=False)
    return lambda: dict(fit.tables["coefficients"][["estimate", "std_error"]].items())


fine_gray_days = fine_gray
