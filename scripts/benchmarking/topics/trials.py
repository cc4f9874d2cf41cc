"""The power of a trial with accrual and a cut-off."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarking.contenders.designs import EVENT_DRIVEN_TRIAL, TRIAL
from benchmarking.work import Work
from survpipe.studies.design.samplers import sampler_for
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import StudySettings


def _trials(design: dict) -> pd.DataFrame:
    """The very replicates that the study draws. Those who are not yet enrolled have the time -inf."""
    study = StudySettings.model_validate(design)
    ((_, drawn),) = sampler_for(scenarios(study)[0].design).draw(study.seed, 0, study.replicates).blocks(True)
    columns = {
        "replicate": np.indices(drawn.lower.shape)[0],
        "time": drawn.lower,
        "status": drawn.lower == drawn.upper,
        "group": drawn.columns["population"],
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


# survdiff ties times that are within 1.5e-8, so a few p-values differ in the fourth decimal.
WORKS = {
    "trial": Work(
        "10,000 trials of 500, cut off at a time",
        "trials.by_time",
        partial(_trials, TRIAL),
        ("R",),
        20,
    ),
    "trial-events": Work(
        "10,000 trials of 500, cut off at 150 events",
        "trials.by_events",
        partial(_trials, EVENT_DRIVEN_TRIAL),
        ("R",),
        20,
    ),
}
