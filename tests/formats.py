"""One table, saved in each format that survpipe reads."""

import pandas as pd
import pyreadstat

FORMATS = ["frame", "csv", "xlsx", "parquet", "dta", "sav", "xpt"]


def saved(table, kind, folder, name="d", **options):
    """What to give to `load`. `options` go to pyreadstat's writer."""
    frame, path = pd.DataFrame(table), folder / f"{name}.{kind}"
    if kind == "frame":
        return frame
    if kind in ("dta", "sav", "xpt"):
        getattr(pyreadstat, f"write_{'xport' if kind == 'xpt' else kind}")(frame, str(path), **options)
    else:
        getattr(frame, f"to_{'excel' if kind == 'xlsx' else kind}")(path, index=False)
    return path
