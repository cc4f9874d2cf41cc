from typing import Any

import pandas as pd
from common import Answer
from designs import EVENT_DRIVEN_TRIAL, TRIAL

from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import StudySettings
from survpipe.studies.performance.tables import summarise
from survpipe.studies.running.batch import run_batch


def _power(design: dict[str, Any]) -> Answer:
    """Drawing the trials and measuring power are timed too, which R is spared."""
    cells = scenarios(StudySettings.model_validate(design))
    estimates = run_batch(cells[0], 0, design["replicates"])
    summarise(cells, [estimates])
    return lambda: {"p_value": estimates["p_value"].to_numpy()}


def by_time(frame: pd.DataFrame) -> Answer:
    return _power(TRIAL)


def by_events(frame: pd.DataFrame) -> Answer:
    return _power(EVENT_DRIVEN_TRIAL)
