"""A frailty, which a design treats as one more covariate: its logarithm, with the coefficient 1."""

from collections.abc import Iterable

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.studies.design.laws import Law, make_law
from survpipe.studies.design.settings import Design, Frailty, LawSettings

LOG_FRAILTY, CLUSTER = "log_frailty", "cluster"


class _Logarithm(Law):
    def __init__(self, law: Law) -> None:
        self._law = law

    def cumulative_hazard(self, t: FloatArray) -> FloatArray:
        return self._law.cumulative_hazard(np.exp(t))

    def outlived_by(self, share: FloatArray) -> FloatArray:
        return np.log(self._law.outlived_by(share).clip(min=1e-300))


def log_frailty_law(frailty: Frailty) -> Law:
    if frailty.family == "lognormal":
        return make_law(LawSettings(family="normal", location=0, scale=frailty.variance**0.5), "frailty")
    shape = 1 / frailty.variance
    return _Logarithm(make_law(LawSettings(family="gamma", shape=shape, rate=shape), "frailty"))


def check_frailty(design: Design, sizes: Iterable[int]) -> None:
    for name, covariate in design.covariates.items():
        if covariate.per_cluster and (covariate.values or not design.frailty):
            raise InputError(
                f"covariates.{name}.per_cluster: it needs a `frailty` with a `cluster_size`, and a covariate "
                "that is drawn at random."
            )
    if not design.frailty:
        return
    if LOG_FRAILTY in design.covariates:
        raise InputError(f"covariates.{LOG_FRAILTY}: the frailty uses this name itself. Choose another.")
    if design.model == "aft":
        raise InputError("model: a `frailty` multiplies the hazard, so the model must be `ph`.")
    if design.censoring.entry:
        raise InputError("censoring.entry: it cannot be combined with `frailty`. Remove one of them.")
    for size in sizes:
        if size % design.frailty.cluster_size:
            raise InputError(f"frailty.cluster_size: it must divide the size, {size:,}.")
