"""Curves, Cox, AFT and studies of them; and whole runs of the pipeline."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from benchmarking.contenders.designs import COX_STUDY, WEIBULL_STUDY
from benchmarking.samples import MILLION, inspections, lifetimes, measurements, mixture, study_data
from benchmarking.whole_runs import first_run, overheads, scaling
from benchmarking.work import Work

_ALL = ("SurPyval", "R", "lifelines", "statsmodels", "scikit-survival")
_PARAMETRIC = ("R", "SurPyval", "lifelines")


def _million(**shape: int) -> Callable[[], pd.DataFrame]:
    return partial(lifetimes, MILLION, **shape)


WORKS = {
    "km": Work(
        "Kaplan-Meier, 1,000,000 continuous times", "basic.kaplan_meier", _million(), _ALL, 3, "basic.sort"
    ),
    "km-days": Work(
        "Kaplan-Meier, whole days", "basic.kaplan_meier", _million(days=True), _ALL, 1, "basic.sort"
    ),
    "logrank": Work(
        "Log-rank, 1,000,000 continuous times", "basic.logrank", _million(group=True), _ALL, 3, "basic.sort"
    ),
    "logrank-days": Work(
        "Log-rank, whole days", "basic.logrank", _million(group=True, days=True), _ALL, 1, "basic.sort"
    ),
    "cox": Work(
        "Cox, 1,000,000 × 20, whole days",
        "basic.cox",
        _million(covariates=20, days=True),
        _ALL,
        6,
        "basic.newton",
    ),
    "cox-continuous": Work(
        "Cox, continuous times", "basic.cox", _million(covariates=20), _ALL, 6, "basic.newton"
    ),
    "cox-start-stop": Work(
        "Cox, start-stop rows",
        "basic.cox",
        _million(covariates=20, days=True, split=True),
        _ALL[:4],
        6,
        "basic.newton",
    ),
    "aft": Work(
        "Weibull AFT, 1,000,000 × 10", "basic.aft", _million(covariates=10), _PARAMETRIC, 6, "basic.newton"
    ),
    "updates": Work(
        "Updates, 100,000 subjects, 1,000,000 measurements",
        "basic.updates",
        partial(measurements, 100_000, MILLION),
        ("R",),
        5,
        agreement=1e-12,
    ),
    "turnbull": Work(
        "Turnbull, 10,000 intervals", "basic.turnbull", partial(inspections, 10_000), _PARAMETRIC, 10
    ),
    "weibull-study": Work(
        "10,000 Weibull fits, n = 50",
        "basic.weibull_study",
        partial(study_data, WEIBULL_STUDY),
        _PARAMETRIC,
        30,
    ),
    "cox-study": Work(
        "10,000 Cox fits, n = 200 × 3", "basic.cox_study", partial(study_data, COX_STUDY), _ALL, 20
    ),
    "lvpla": Work(
        "LVPLA, k = 2, r = 12", "basic.lvpla", partial(mixture, 2, 12), ("SciPy",), 1000, agreement=1e-7
    ),
    "lvpla-default": Work(
        "LVPLA, the same with default options",
        "basic.lvpla_in_full",
        partial(mixture, 2, 12),
        ("SciPy",),
        1000,
        agreement=1e-7,
    ),
}
PARTS = {"scaling": scaling, "overheads": overheads, "first-run": first_run}
