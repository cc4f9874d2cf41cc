from typing import Any

import pandas as pd
from common import PROBE_DAYS, PROBE_VISITS, Answer, covariates, memory_mb, reset_peak_memory, step_at
from designs import COX_STUDY, WEIBULL_STUDY

import survpipe

_ROLES = ("time", "status", "entry", "group", "lower", "upper", "population")


def _load(frame: pd.DataFrame, **settings: Any) -> Any:
    return survpipe.load(frame, columns={role: role for role in _ROLES if role in frame}, **settings)


def _coefficients(table: pd.DataFrame, terms: list[str]) -> Answer:
    return lambda: dict(table.loc[table["term"].isin(terms), ["estimate", "std_error"]].items())


def kaplan_meier(frame: pd.DataFrame) -> Answer:
    curve = survpipe.kaplan_meier(_load(frame)).tables["curve"]
    return lambda: {name: step_at(curve["time"], curve[name], PROBE_DAYS) for name in ("survival", "lower")}


def logrank(frame: pd.DataFrame) -> Answer:
    test = survpipe.logrank(_load(frame))
    return lambda: {"statistic": test.summary["statistic"]}


def cox(frame: pd.DataFrame) -> Answer:
    fit = survpipe.cox(_load(frame), formula=" + ".join(covariates(frame)), diagnostics=False)
    return _coefficients(fit.tables["coefficients"], covariates(frame))


def cox_memory(frame: pd.DataFrame) -> Answer:
    """The peak of a default fit, diagnostics included, once a small fit has loaded the libraries."""
    formula = " + ".join(covariates(frame))
    survpipe.cox(_load(frame.head(2000)), formula=formula)
    before = reset_peak_memory()
    survpipe.cox(_load(frame), formula=formula)
    matrices = (memory_mb("VmHWM") - before) * 2**20 / (8 * len(frame) * len(covariates(frame)))
    return lambda: {"matrices": matrices}


def updates(frame: pd.DataFrame) -> Answer:
    subjects = int(frame["time"].count())
    labs = {"file": frame[["id", "day", "x0", "x1"]].iloc[subjects:], "on": "id", "time": "day"}
    data = _load(frame[["id", "time", "status"]].iloc[:subjects], updates=[labs])
    return lambda: {
        "start": data.entry,
        "stop": data.lower,
        "event": data.exact,
        **data.source[["id", "x0", "x1"]],
    }


def aft(frame: pd.DataFrame) -> Answer:
    fit = survpipe.aft(
        _load(frame), family="weibull", formula=" + ".join(covariates(frame)), diagnostics=False
    )
    return _coefficients(fit.tables["coefficients"], covariates(frame))


def turnbull(frame: pd.DataFrame) -> Answer:
    curve = survpipe.turnbull(_load(frame)).tables["curve"]
    return lambda: {"survival": step_at(curve["right"], curve["survival"], PROBE_VISITS)}


def lvpla(frame: pd.DataFrame) -> Answer:
    return lvpla_in_full(frame, details=False, runners_up=0)


def lvpla_in_full(frame: pd.DataFrame, **options: Any) -> Answer:
    summary = survpipe.lvpla(_load(frame, allow_negative=True), family="normal", **options).summary
    return lambda: {name: summary[name] for name in ("objective", "upper_bound", "certified")}


def _study(design: dict[str, Any], terms: list[str]) -> Answer:
    """Drawing the data and measuring performance are timed too, which the peers are spared."""
    from survpipe.studies.design.scenarios import scenarios
    from survpipe.studies.design.settings import StudySettings
    from survpipe.studies.performance.tables import summarise
    from survpipe.studies.running.batch import run_batch

    cells = scenarios(StudySettings.model_validate(design))
    estimates = run_batch(cells[0], 0, design["replicates"])
    summarise(cells, [estimates])
    return lambda: _coefficients(estimates.to_pandas(), terms)()


def weibull_study(frame: pd.DataFrame) -> Answer:
    return _study(WEIBULL_STUDY, ["location"])


def cox_study(frame: pd.DataFrame) -> Answer:
    return _study(COX_STUDY, covariates(frame))
