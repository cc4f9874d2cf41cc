import pandas as pd
from common import Answer

import survpipe


def _each_line(frame: pd.DataFrame, option: str) -> Answer:
    data = survpipe.load(frame, columns={"time": "time", "status": "status"})
    table = survpipe.parametric(data, **{option: "line"}).tables["parameters"]

    def answer() -> dict:
        rows = table[table["term"] == "location"]
        return {"location": rows["estimate"].to_numpy(), "std_error": rows["std_error"].to_numpy()}

    return answer


def by_group(frame: pd.DataFrame) -> Answer:
    return _each_line(frame, "group")


def by_for_each(frame: pd.DataFrame) -> Answer:
    return _each_line(frame, "for_each")
