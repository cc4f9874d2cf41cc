"""Data for the works."""

import numpy as np
import pandas as pd

from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import StudySettings
from survpipe.studies.design.simulator import Simulator

MILLION = 1_000_000


def lifetimes(
    rows: int, covariates: int = 0, group: bool = False, days: bool = False, split: bool = False
) -> pd.DataFrame:
    """Weibull times of a few hundred days, about 30% of them censored."""
    random = np.random.default_rng(rows + covariates)
    columns = {f"x{number}": random.normal(size=rows) for number in range(covariates)}
    effect = sum(values * 0.2 * (-1) ** number for number, values in enumerate(columns.values()))
    if group:
        columns["group"] = random.integers(0, 2, rows)
        effect = effect + 0.01 * columns["group"]
    failure = 500 * random.weibull(1.5, rows) * np.exp(effect / 1.5)
    censoring = random.exponential(1300, rows)
    time = np.minimum(failure, censoring)
    frame = pd.DataFrame({"time": np.ceil(time) if days else time, "status": 1 * (failure <= censoring)})
    if split:
        frame["entry"] = np.where(random.random(rows) < 0.7, time * random.uniform(0, 0.9, rows), 0.0)
    return frame.assign(**columns)


def inspections(rows: int) -> pd.DataFrame:
    """Each lifetime between two visits of its own, or after the last."""
    random = np.random.default_rng(rows)
    visits = random.uniform(0.2, 2.8, (rows, 10)).cumsum(axis=1).round(3)
    ends = np.column_stack([np.zeros(rows), visits, np.full(rows, np.inf)])
    passed = (visits < 10 * random.weibull(1.5, (rows, 1))).sum(axis=1)
    # Half a step keeps lower ends apart from upper ends, so open and closed intervals give one answer.
    lower = ends[np.arange(rows), passed] + 0.00025
    return pd.DataFrame({"lower": lower, "upper": ends[np.arange(rows), passed + 1]})


def measurements(subjects: int, rows: int) -> pd.DataFrame:
    """The subjects, and below them their measurements in no order: one on day 0, and some too late."""
    random = np.random.default_rng(rows)
    people = lifetimes(subjects, days=True).assign(id=np.arange(subjects))
    visits = rows // subjects
    gaps = np.ceil(random.uniform(0, 2.2, (subjects, visits)) * people[["time"]].to_numpy() / visits + 1e-9)
    labs = pd.DataFrame(
        {"id": people["id"].repeat(visits), "day": (gaps.cumsum(axis=1) - gaps[:, :1]).ravel()}
    )
    labs["x0"] = random.lognormal(size=rows)
    labs["x1"] = np.where(
        (random.random(rows) < 0.2) & (labs["day"] > 0), np.nan, random.lognormal(size=rows)
    )
    return pd.concat([people, labs.iloc[random.permutation(rows)]], ignore_index=True)


def mixture(populations: int, censored: int, seed: int = 1) -> pd.DataFrame:
    """Normal populations under random right censoring, with as many exact rows as censored."""
    random = np.random.default_rng([seed, populations, censored])
    size = 20 * censored * populations
    population = np.arange(size) % populations
    value = random.normal(np.array([0, 1, 0, 2])[population], np.array([1, 2, 2, 1])[population])
    limit = random.normal(0.5, 1.5, size)
    frame = pd.DataFrame({"time": np.minimum(value, limit), "status": 1 * (value <= limit)})
    frame["population"] = np.where(value <= limit, population, np.nan)
    return frame.groupby("status").head(censored).reset_index(drop=True)


def study_data(design: dict) -> pd.DataFrame:
    """The very replicates that the study draws, for the peers."""
    study = StudySettings.model_validate(design)
    drawn = Simulator(scenarios(study)[0].design).simulate(study.seed, 0, study.replicates)
    lower, upper = drawn.bounds.lower, drawn.bounds.upper
    columns = {
        "replicate": np.indices(lower.shape)[0],
        "time": lower,
        "status": lower == upper,
        **drawn.subjects.covariates,
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
