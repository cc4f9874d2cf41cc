"""The coefficients of a mixture with covariates, as linear combinations of its parameters."""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.families.base import Family, Term
from survpipe.inference.inference import Inference
from survpipe.inference.wald import Estimates
from survpipe.mixtures.shared.covariates import Covariates, Predictor
from survpipe.mixtures.shared.parameters import Parameters

INTERCEPT = "Intercept"
MEMBERSHIP = "membership_"
"""Starts the name of a term of the membership, where it stands among the others."""


class Coefficients(NamedTuple):
    terms: list[tuple[int, str]]
    """The population and name of each."""
    matrix: FloatArray
    """The row of a collinear column is all zeros."""

    @property
    def estimated(self) -> BoolArray:
        return np.asarray(self.matrix.any(axis=1))

    def estimates(self, inference: Inference) -> Estimates:
        return inference.estimates(self.matrix[self.estimated]).among(self.estimated)


def location_coefficients(parameters: Parameters, covariates: Covariates) -> Coefficients:
    """Each population's, named as `aft` names them."""
    terms, rows, unit = [], [], np.eye(parameters.width)
    for i, family in enumerate(parameters.families):
        own, slopes = (part.T for part in parameters.split(unit, i))
        intercept, *others = regression_terms(family)
        found = _regression(covariates.location, intercept.weights @ own, slopes)
        found += [(term.name, term.weights @ own) for term in others]
        terms += [(i, name) for name, _ in found]
        rows += [row for _, row in found]
    return Coefficients(terms, np.array(rows))


def membership_coefficients(parameters: Parameters, covariates: Covariates) -> Coefficients:
    """Of the log odds of each later population against the first."""
    odds = np.moveaxis(parameters.log_odds(np.eye(parameters.width)), 0, -1)
    found = [
        ((i, name), row)
        for i, own in enumerate(odds[1:] - odds[0], start=1)
        for name, row in _regression(covariates.membership, own[0], own[1:])
    ]
    return Coefficients([term for term, _ in found], np.array([row for _, row in found]))


def all_coefficients(parameters: Parameters, covariates: Covariates) -> Coefficients:
    location = location_coefficients(parameters, covariates)
    terms, matrix = membership_coefficients(parameters, covariates)
    named = [(i, MEMBERSHIP + name) for i, name in terms]
    return Coefficients([*location.terms, *named], np.vstack([location.matrix, matrix]))


def regression_terms(family: Family) -> tuple[Term, ...]:
    """The intercept, and the terms on which no covariate acts."""
    names = (INTERCEPT, *family.parameters[1:])
    return family.aft_terms or tuple(map(Term, names, map(tuple, np.eye(family.size))))


def _regression(
    predictor: Predictor | None, at_mean: FloatArray, slopes: FloatArray
) -> list[tuple[str, FloatArray]]:
    """From standardised columns to the covariates' own origin and units."""
    if predictor is None:
        return [(INTERCEPT, at_mean)]
    rows = np.zeros((len(predictor.columns), len(at_mean)))
    rows[~predictor.scaling.collinear] = slopes / predictor.spread[:, None]
    return [(INTERCEPT, at_mean + predictor.origin @ slopes), *zip(predictor.columns, rows, strict=True)]
