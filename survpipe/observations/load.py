"""The way in from Python: a file or a DataFrame, as observations."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from survpipe.core.errors import InputError
from survpipe.core.signatures import document
from survpipe.core.validation import validate
from survpipe.observations.data import Observations
from survpipe.observations.derive.observations import derive_observations
from survpipe.observations.further.files import read_further_files
from survpipe.observations.settings import DatasetSettings
from survpipe.records.formats.frames import records_from_frame
from survpipe.records.nevada.read import nevada_of_frame
from survpipe.records.read import read_records


def load(source: str | PathLike[str] | pd.DataFrame, **settings: Any) -> Observations:
    """Read lifetime records. The options are the keys of a dataset in the config.

        data = load("lung.csv", columns={"time": "days", "status": "status"}, event_values=[2])

    `data.account` says how the records were read, and where each row went. Bad input raises InputError.
    """
    checked = validate(DatasetSettings, settings)
    if isinstance(source, pd.DataFrame):
        records = (nevada_of_frame if checked.nevada else records_from_frame)(source, checked)
    elif isinstance(source, str | PathLike):
        records = read_records(source, checked)
    else:
        raise InputError(f"load takes a file's path or a pandas DataFrame, not a {type(source).__name__}.")
    return derive_observations(records, checked, read_further_files(checked, Path()))


document(load, "source", DatasetSettings.model_fields)
