"""Validating a Cox fit."""

from functools import partial

from benchmarking.growth import growth
from benchmarking.samples import lifetimes

PARTS = {
    "validate-growth": partial(growth, "Validation", "assessment.validate", partial(lifetimes, covariates=5))
}
