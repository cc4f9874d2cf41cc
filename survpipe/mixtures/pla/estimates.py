"""PLA from bare arrays to a model, with no tables. Simulation studies call this directly."""

from collections.abc import Sequence

from survpipe.inference.inference import Inference
from survpipe.inference.wald import Limits
from survpipe.likelihood.sample import Sample
from survpipe.mixtures.pla.likelihood import FullFit, maximise_mixture
from survpipe.mixtures.shared.covariates import Covariates
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.problem import Problem


def estimate_pla(
    problem: Problem,
    names: Sequence[str],
    limits: Limits,
    windows: Sample | None = None,
    covariates: Covariates | None = None,
) -> tuple[MixtureModel, FullFit | None]:
    """There is no fit where a population is `undetermined`."""
    if problem.undetermined.any():
        return MixtureModel.without_estimate(names, problem.families, limits, covariates), None
    full = maximise_mixture(problem, windows)
    return MixtureModel(
        names, problem.families, Inference.of(full.fit, limits), covariates or Covariates()
    ), full
