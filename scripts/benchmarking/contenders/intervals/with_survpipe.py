import pandas as pd
from common import Answer

import survpipe


def calibrated(frame: pd.DataFrame) -> Answer:
    data = survpipe.load(frame, columns={"time": "time", "status": "status"})
    fit = survpipe.parametric(data, interval="calibrated", draws=2000, probabilities=[0.1], details=False)
    return lambda: {"parameters": fit.tables["parameters"]["estimate"].to_numpy()[:2]}
