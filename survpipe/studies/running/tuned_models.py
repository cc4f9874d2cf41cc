"""The tuned paths of the parametric, AFT and Cox fits, which take many replicates at once."""

from functools import lru_cache, partial

import numpy as np
from scipy import special

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.errors import InputError
from survpipe.families import Family, LocationScale, get_family
from survpipe.formulas.design import build_design, check_formula
from survpipe.likelihood.fit import Fit, fit_batch
from survpipe.likelihood.predictions import fit_quantiles, fit_survival
from survpipe.likelihood.profile import profile_interval
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.small_sample import small_sample_limits
from survpipe.likelihood.terms import fit_terms
from survpipe.likelihood.wald import Estimates, wald
from survpipe.observations.data import RIGHT
from survpipe.studies.design.simulator import Replicates, Simulator
from survpipe.studies.running.estimates import point_terms
from survpipe.studies.running.tuned import Fitted, Options, Tuned, all_at_once


def _location_scale(options: Options, simulator: Simulator) -> Family | None:
    family = get_family(options["family"])
    return family if isinstance(family, LocationScale) and not simulator.has_unions else None


def parametric(options: Options, simulator: Simulator) -> Tuned | None:
    if (family := _location_scale(options, simulator)) is None:
        return None
    names = [*(term.name for term in family.terms), *point_terms(options["probabilities"], options["times"])]
    return all_at_once(
        [(simulator.everyone, name) for name in names], partial(_fit_parametric, family, options)
    )


def _fit_parametric(family: Family, options: Options, chunk: Replicates) -> Fitted:
    fit, sound = _fit_family(family, chunk)
    limits = options["level"], options["sides"], options["interval"]
    parts = [fit_terms(fit, *limits)]
    for predict, points in ((fit_quantiles, options["probabilities"]), (fit_survival, options["times"])):
        if len(points):
            parts.append(predict(fit, points, *limits))
    found = Estimates(*(np.concatenate(part, axis=1) for part in zip(*parts, strict=True)))
    numbers = np.stack([*found, np.full_like(found.estimate, np.nan)], axis=-1)
    return numbers, sound & _complete(found, options["sides"])


def aft(options: Options, simulator: Simulator) -> Tuned | None:
    family, columns = _location_scale(options, simulator), _fixed_columns(options["formula"], simulator)
    if family is None or columns is None or (options["interval"] == "small-sample" and family.size < 2):
        return None
    terms = [(simulator.everyone, name) for name in ("Intercept", *columns, *family.parameters[1:])]
    return all_at_once(terms, partial(_fit_aft, family, columns, options))


def _fit_aft(family: Family, columns: list[str], options: Options, chunk: Replicates) -> Fitted:
    covariates, offset, varied = _covariates(chunk, options["formula"], columns)
    fit, sound = _fit_family(family, chunk, covariates, offset)
    std_error = np.sqrt(np.diagonal(fit.covariance, axis1=1, axis2=2))
    found = wald(fit.estimate, std_error, options["level"], options["sides"])
    if options["interval"] == "profile":
        limits = profile_interval(fit, np.eye(std_error.shape[1]), options["level"], options["sides"])
        found = Estimates(fit.estimate, std_error, *limits)
    if options["interval"] == "small-sample":
        events = (chunk.bounds.upper < np.inf).sum(axis=1)
        limits = small_sample_limits(
            np.array, fit.estimate, std_error, events, options["level"], options["sides"]
        )
        found = Estimates(fit.estimate, std_error, *limits)
    return _with_p_values(found), sound & varied & _complete(found, options["sides"])


def cox(options: Options, simulator: Simulator) -> Tuned | None:
    columns = _fixed_columns(options["formula"], simulator)
    if columns is None:
        return None
    return all_at_once([(simulator.everyone, name) for name in columns], partial(_fit_cox, columns, options))


def _fit_cox(columns: list[str], options: Options, chunk: Replicates) -> Fitted:
    from survpipe.models.cox.batch import fit_cox_batch

    covariates, offset, varied = _covariates(chunk, options["formula"], columns)
    lower, upper, _ = chunk.bounds
    fit = fit_cox_batch(
        covariates, lower, lower == upper, entry=chunk.subjects.entry, offset=offset, ties=options["ties"]
    )
    found = wald(fit.estimate, fit.std_error, options["level"])
    return _with_p_values(found), varied & _complete(found, "two") & (chunk.kind <= RIGHT).all(axis=1)


def _fit_family(
    family: Family, chunk: Replicates, covariates: FloatArray | None = None, offset: FloatArray | None = None
) -> tuple[Fit, BoolArray]:
    lower, upper, _ = chunk.bounds
    fit = fit_batch(family, Sample(lower, upper, entry=chunk.subjects.entry), covariates, offset)
    return fit, fit.converged & ((upper > 0).all(axis=1) | (not family.positive))


@lru_cache(maxsize=64)
def _fixed_columns(formula: str, simulator: Simulator) -> list[str] | None:
    """The formula's columns, unless it learns them from each data set, as it does a spline's knots."""
    whole, half = (build_design(data, formula) for data in (simulator.probe, simulator.half_probe))
    same = whole.columns == half.columns and np.array_equal(whole.matrix[half.data.line - 1], half.matrix)
    return whole.columns if same else None


def _covariates(
    chunk: Replicates, formula: str, columns: list[str]
) -> tuple[FloatArray, FloatArray | None, BoolArray]:
    """All the replicates' matrices and offsets, from one pass of the formula, and which have every level."""
    drawn, varied = chunk.subjects.covariates, np.ones(len(chunk), dtype=bool)
    if columns and set(columns) <= drawn.keys() and not check_formula(formula).offsets:
        return np.stack([drawn[name] for name in columns], axis=-1), None, varied
    design = build_design(chunk.observations(slice(None)), formula)
    if design.columns != columns:
        raise InputError("A level is in none of these replicates.")
    shape = chunk.bounds.lower.shape
    for codes, levels in design.factors.values():
        for level in range(len(levels)):
            varied &= (codes.reshape(shape) == level).any(axis=1)
    offset = None if design.offset is None else design.offset.reshape(shape)
    return design.matrix.reshape(*shape, len(columns)), offset, varied


def _complete(found: Estimates, sides: str) -> BoolArray:
    wanted = [
        found.estimate,
        found.std_error,
        *[found.lower] * (sides != "upper"),
        *[found.upper] * (sides != "lower"),
    ]
    return np.all(np.isfinite(wanted), axis=(0, 2))


def _with_p_values(found: Estimates) -> FloatArray:
    return np.stack([*found, 2 * special.ndtr(-np.abs(found.estimate / found.std_error))], axis=-1)
