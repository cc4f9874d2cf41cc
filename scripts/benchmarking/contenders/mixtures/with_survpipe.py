import pandas as pd
from common import Answer, covariates

import survpipe


def lvpla(frame: pd.DataFrame) -> Answer:
    columns = {role: role for role in ("time", "status", "population")}
    data = survpipe.load(frame, columns=columns, allow_negative=True)
    summary = survpipe.lvpla(data, family="normal", formula=" + ".join(covariates(frame))).summary
    return lambda: {name: summary[name] for name in ("objective", "certified", "work")}
