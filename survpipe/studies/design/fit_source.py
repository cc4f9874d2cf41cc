"""The fit that a study is `like`.

It is made from the dataset's files, and not read from the results. So the study's analyses are checked
against it before any job starts, and a batch's name can say which data it was drawn from.
"""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

from survpipe.core.config_folder import config_folder
from survpipe.core.errors import InputError
from survpipe.core.registry import get_method
from survpipe.core.validation import Settings
from survpipe.observations.data import Observations


class FitSource(Settings):
    """Its paths are as the config writes them, so that moving a project does not change its studies."""

    file: str
    dataset: dict[str, Any]
    """The keys of `survpipe.load`."""
    method: str
    options: dict[str, Any]
    checksums: dict[str, str]
    """Of every file that the dataset reads."""

    @staticmethod
    def path_of(file: str) -> Path:
        return config_folder() / os.path.expanduser(file)  # noqa: PTH111

    def fitted(self) -> tuple[Any, Observations]:
        return _fitted(self.model_dump_json())


@lru_cache(maxsize=4)
def _fitted(text: str) -> tuple[Any, Observations]:
    from survpipe.fits.result import FitResult
    from survpipe.observations.derive.observations import derive_observations
    from survpipe.observations.further.files import read_further_files
    from survpipe.observations.settings import DatasetSettings
    from survpipe.records.read import read_records

    source = FitSource.model_validate_json(text)
    settings = DatasetSettings.model_validate(source.dataset)
    records = read_records(source.path_of(source.file), settings)
    data = derive_observations(records, settings, read_further_files(settings, config_folder()))
    # Only the estimates matter, so no limits are simulated.
    options = {key: value for key, value in source.options.items() if key not in ("interval", "draws")}
    fit = get_method(source.method)(data, **options)
    if not isinstance(fit, FitResult):
        raise InputError("it has a fit for each level of `for_each`. Choose one level with `include`.")
    return fit, data
