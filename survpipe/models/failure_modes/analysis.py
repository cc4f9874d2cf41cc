"""Several failure modes, of which the first ends a unit's life (Meeker and Escobar 1998, chapter 15)."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError, did_you_mean, listing, name_lines
from survpipe.core.estimates import QUANTILE_TABLE, Found, Points, table_rows
from survpipe.core.options import (
    DRAWS,
    QUANTILES,
    CensoringTime,
    DrawCount,
    Level,
    ParametricInterval,
    Probabilities,
    Seed,
    Sides,
    Times,
)
from survpipe.core.result import Result, ResultWarning
from survpipe.families import get_family
from survpipe.fits.result import FitResult
from survpipe.inference.inference import Inference
from survpipe.inference.sandwich import Units
from survpipe.inference.wald import Limits
from survpipe.likelihood.sample import sample_of
from survpipe.models.failure_modes.calibrated import RedrawnModes
from survpipe.models.failure_modes.fit import fit_modes
from survpipe.models.failure_modes.likelihood import UNKNOWN
from survpipe.models.failure_modes.model import ModesModel
from survpipe.models.failure_modes.series import Series
from survpipe.models.failure_modes.tables import add_figures, add_lives
from survpipe.models.parametric.figures import time_span
from survpipe.nonparametric.tables import Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import advice_to, profile_step
from survpipe.observations.data import LEFT, RIGHT, Observations, place_of
from survpipe.observations.labels import label_text
from survpipe.observations.record import Accepts, Evidence, Options
from survpipe.observations.traits import label_count
from survpipe.resampling.calibrated import calibrated
from survpipe.resampling.notes import idle_draws, note_calibration

_MOST_MODES = 20
_SOUNDS_MASKED = re.compile(r"\?+|unk(nown)?|masked|undetermined|unidentified|not (known|determined)", re.I)

_ModeFamily = Literal[
    "weibull", "exponential", "lognormal", "loglogistic", "normal", "logistic", "gumbel", "gamma"
]
_Label = str | int | float
_Families = Annotated[
    _ModeFamily | dict[_Label, _ModeFamily],
    Field(description="The family of every mode, or of each, such as `{wear: lognormal, crack: weibull}`."),
]
_Masked = Annotated[
    _Label | list[_Label] | None,
    Field(description="The event value, or values, of a failure whose mode is not known."),
]
_Details = Annotated[
    bool, Field(description="Whether to add the mean life and the tables behind the figures.")
]


def _check(data: Observations, options: Options) -> None:
    source = data.account.source
    if options["cause"] is not None:
        raise InputError("failure_modes fits every cause together. Leave `cause` out.")
    causes = data.frame["cause"].array.categories.tolist()
    named = {"masked": _masked_labels(options["masked"])}
    named["family"] = list(map(label_text, options["family"])) if isinstance(options["family"], dict) else []
    for option, labels in named.items():
        for label in labels:
            if label not in causes:
                raise InputError(
                    f"{source}: `{option}` names {label!r}, which is not among the `event_values`. "
                    f"{did_you_mean(label, causes)}"
                )


def _mode_terms(result: Result, everyone: str) -> Found:
    table = result.tables["parameters"].rename(columns={"mode": "population"})
    return table_rows(table, table["term"].tolist(), everyone)


def _behind_modes(data: Observations, result: Result) -> Iterator[Evidence]:
    if result.summary["converged"]:
        advice = advice_to("merge it with another mode", *profile_step(result))
        for mode, events in result.tables["modes"][["mode", "events"]].to_numpy().tolist():
            yield Evidence(events, advice, about=mode, where=f" known to be of mode {mode}")


@analysis(
    accepts=[Accepts(("exact", "right", "left", "interval"))],
    instead="Use `parametric` for the system as a whole.",
    uses=("group", "cluster"),
    needs={"cause": "needs a `status` column, with each mode among its `event_values`."},
    weighted=True,
    joins_rows=True,
    separates_causes=True,
    check=_check,
    idle=idle_draws,
    evidence=_behind_modes,
    extrapolates=True,
    estimand="modes",
    estimates=[_mode_terms, QUANTILE_TABLE, Points("landmarks")],
    lean={"details": False},
    section="reliability.failure_modes",
)
def failure_modes(
    data: Observations,
    *,
    family: _Families = "weibull",
    masked: _Masked = None,
    level: Level = 0.95,
    sides: Sides = "two",
    interval: ParametricInterval = "wald",
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    details: _Details = True,
    draws: DrawCount = DRAWS,
    seed: Seed = 0,
    censoring_time: CensoringTime = None,
) -> FitResult[ModesModel]:
    """A distribution for each independent failure mode, the system's life, and the gain from removing one."""
    if label_count(data, "group") > 1:
        raise InputError(
            f"{data.account.source}: failure_modes fits one population. For a fit of each group, set "
            f"`for_each: [{data.roles['group']}]`; to pool them, set `group: null`."
        )
    limits, subjects = Limits(level, sides, interval, draws, seed), data.subjects
    if data.robust:
        limits.require_wald(data.without_robust)
    names = _mode_names(data, _masked_labels(masked))
    # Rows that are alike may still have had different planned ends.
    data = data if isinstance(censoring_time, str) else _merged(data)
    series, mode = _series(data, names, family), _mode_codes(data, names)
    fit, warnings = fit_modes(series, sample_of(data), mode, names)
    inference = Inference.of(fit, limits)
    if data.robust:
        units = Units(data.count, data.codes("cluster") if data.has("cluster") else None, data.weight)
        inference = inference.robust(fit, units)
        warnings += units.warnings(series.size, f"If the rows are independent, set `{data.without_robust}`.")
    failed, converged = data.kind != RIGHT, bool(fit.converged[0])
    unknown = failed & (mode == UNKNOWN)
    masked_share = float(data.mass @ unknown / (data.mass @ failed))
    inference = calibrated(inference, data, censoring_time, partial(RedrawnModes, masked_share=masked_share))
    model = ModesModel(names, series, inference, masked_share)
    chances, tables = fit.likelihood.attribution(fit.estimate), Tables()
    terms = {name: model.terms.get_level_values(name).array for name in ("mode", "term")}
    tables.add("parameters", terms | model.system.terms().columns())
    overview = {
        "mode": pd.array(names, dtype="str"),
        "family": pd.array([each.name for each in series.families], dtype="str"),
        "events": np.bincount(mode + 1, data.count)[1:].astype(np.int64),
        "masked": data.count[unknown] @ chances[unknown],
        "share": data.mass @ chances / (data.mass @ failed),
    }
    tables.add("modes", overview)
    add_lives(tables, model, probabilities, times, time_span(data, series)[1])
    if details and converged:
        tables.add("mean", replace(model, inference=inference.with_wald()).system.mean().columns("mean"))
        add_figures(tables, model, data, chances)
    loglik = float(fit.loglik[0])
    summary = {
        "loglik": loglik,
        "aic": np.nan if data.has("weight") else 2 * series.size - 2 * loglik,
        "parameters": series.size,
        "n": subjects,
        "events": data.events,
        "masked": int(data.count @ unknown),
        "converged": converged,
        "variance": "robust" if data.robust else "observed",
        **({"strata": "pooled"} if data.has("strata") else {}),
    }
    result = FitResult(
        summary=summary, tables=tables.frames(), warnings=warnings + _doubts(names), _model=model
    )
    note_calibration(result, {None: inference})
    return result


def _masked_labels(masked: Any) -> list[str]:
    return [] if masked is None else list(map(label_text, masked if isinstance(masked, list) else [masked]))


def _mode_names(data: Observations, masked: Sequence[str]) -> list[str]:
    names = [label for label in data.labels("cause")[1] if label not in masked]
    if not names:
        raise InputError(
            f"{data.account.source}: no failure has a known mode, so there is none to fit. Use `parametric`."
        )
    if len(names) > _MOST_MODES:
        raise InputError(
            f"{data.account.source}: there are {len(names):,} modes, and failure_modes takes {_MOST_MODES}. "
            "Merge the rare ones by `recode`."
        )
    return names


def _mode_codes(data: Observations, names: Sequence[str]) -> IntArray:
    causes = data.frame["cause"].array
    return np.append(pd.Index(names).get_indexer(causes.categories), UNKNOWN)[causes.codes]


def _series(data: Observations, names: Sequence[str], family: Any) -> Series:
    chosen = dict.fromkeys(names, family)
    if isinstance(family, dict):
        chosen = {label_text(mode): name for mode, name in family.items()}
    if missing := [name for name in names if name not in chosen]:
        raise InputError(
            f"failure_modes.family: give a family for {listing(missing)}, or list it in `masked`."
        )
    series, mode = Series([get_family(chosen[name]) for name in names]), _mode_codes(data, names)
    for k, each in enumerate(series.families):
        sample_of(data.take((mode == k) | (mode == UNKNOWN)), each)
    if not series.positive and (open_below := data.kind == LEFT).any() and np.isinf(data.lower).any():
        raise InputError(
            f"{data.account.source}: under a family on the whole line, failure_modes needs each interval's "
            f"start ({name_lines(data.line[open_below].tolist(), limit=3)}). Choose one such as weibull."
        )
    return series


def _merged(data: Observations) -> Observations:
    """Each interval costs an integral, so rows that are alike become one with their total count."""
    if (data.kind <= RIGHT).all():
        return data
    roles = map(place_of, filter(data.has, ("cause", "entry", "cluster", "weight")))
    alike = data.frame.groupby(["lower", "upper", *roles], sort=False, dropna=False, observed=True).ngroup()
    first = data.take(np.unique(alike, return_index=True)[1])
    frame = first.frame.assign(count=np.bincount(alike, data.count))
    return replace(first, frame=frame, roles={"count": "count", **data.roles})


def _doubts(names: Sequence[str]) -> list[ResultWarning]:
    return [
        ResultWarning(
            "labels_doubtful",
            f"{name!r} was fitted as a mode of its own. If it marks failures whose mode is not known, that "
            "makes every other mode look longer-lived: list it in `masked`.",
            name,
        )
        for name in filter(_SOUNDS_MASKED.fullmatch, names)
    ]
