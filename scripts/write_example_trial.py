"""Writes config/data/adsl.xpt and adtte.xpt from the colon cancer trial in R's survival package:

Rscript -e 'write.csv(survival::colon, "colon.csv")'
.venv/bin/python scripts/write_example_trial.py colon.csv
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

DATA = Path(__file__).resolve().parents[1] / "config" / "data"
LABELS = {
    "USUBJID": "Subject",
    "TRT01P": "Treatment",
    "AGE": "Age (years)",
    "SEX": "Sex",
    "OBSTRUCT": "Obstruction",
    "NODES": "Positive lymph nodes",
    "NODEGR1": "Nodal involvement",
    "DIFFER": "Differentiation",
    "ITTFL": "Intention-to-treat population",
    "EVALFL": "Population with complete pathology",
    "PARAMCD": "Endpoint code",
    "PARAM": "Endpoint",
    "AVAL": "Analysis value (days)",
    "CNSR": "Censored",
}


def subjects(rows: pd.DataFrame) -> pd.DataFrame:
    arms = {"Obs": "Observation", "Lev": "Levamisole", "Lev+5FU": "Levamisole + 5-FU"}
    columns = {
        "USUBJID": rows.index,
        "TRT01P": rows["rx"].map(arms),
        "AGE": rows["age"],
        "SEX": rows["sex"].map({0: "Female", 1: "Male"}),
        "OBSTRUCT": rows["obstruct"].map({0: "No", 1: "Yes"}),
        "NODES": rows["nodes"],
        "NODEGR1": rows["node4"].map({0: "4 or fewer", 1: "More than 4"}),
        "DIFFER": rows["differ"].map({1: "Well", 2: "Moderate", 3: "Poor"}).fillna(""),
        "ITTFL": "Y",
        "EVALFL": np.where(rows[["nodes", "differ"]].notna().all(axis=1), "Y", "N"),
    }
    return pd.DataFrame(columns)


def endpoints(recurrence: pd.DataFrame, death: pd.DataFrame) -> pd.DataFrame:
    # A death without recurrence censors the time to recurrence on the same day.
    either = (recurrence["status"] == 1) | ((death["status"] == 1) & (death["time"] == recurrence["time"]))
    defined = {
        "OS": ("Overall survival", death["time"], death["status"]),
        "RFS": ("Recurrence-free survival", recurrence["time"], either),
        "TTR": ("Time to recurrence", recurrence["time"], recurrence["status"]),
    }
    tables = [
        pd.DataFrame({"USUBJID": time.index, "PARAMCD": code, "PARAM": name, "AVAL": time, "CNSR": 1 - event})
        for code, (name, time, event) in defined.items()
    ]
    return pd.concat(tables, ignore_index=True).sort_values("USUBJID", kind="stable")


if __name__ == "__main__":
    colon = pd.read_csv(sys.argv[1])
    colon.index = colon["id"].map("C{:03}".format).rename(None)
    first, second = (colon[colon["etype"] == kind] for kind in (1, 2))
    for name, table in {"ADSL": subjects(second), "ADTTE": endpoints(first, second)}.items():
        labels = {column: LABELS[column] for column in table}
        path = DATA / f"{name.lower()}.xpt"
        pyreadstat.write_xport(table, path, table_name=name, column_labels=labels, file_format_version=5)
