"""LVPLA's estimates beside PLA's."""

import numpy as np

from survpipe.core.errors import listing
from survpipe.core.result import ResultWarning
from survpipe.inference.wald import Estimates, Limits
from survpipe.mixtures.lvpla.estimates import Assigned
from survpipe.mixtures.pla.analysis import failure_warning
from survpipe.mixtures.pla.estimates import estimate_pla
from survpipe.mixtures.shared import tables
from survpipe.mixtures.shared.coefficients import location_coefficients
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.parameters import PROPORTION
from survpipe.mixtures.shared.reading import Mixture
from survpipe.mixtures.shared.result import MixtureResult

# In LVPLA's standard errors. Beyond it, LVPLA's 95% interval leaves out PLA's estimate.
_MATERIAL_DIFFERENCE = 1.96


def compare_with_pla(
    result: MixtureResult, mixture: Mixture, assigned: Assigned, limits: Limits
) -> dict[str, MixtureModel]:
    """Add PLA's estimates to `result`, with a warning for each population on which the methods disagree."""
    model, full = estimate_pla(mixture.problem, mixture.names, limits, covariates=mixture.covariates)
    terms, own = _compared(assigned.model, assigned.term_estimates())
    other = _compared(model, model.term_estimates())[1]
    difference = (own.estimate - other.estimate) / own.std_error
    result.tables["comparison"] = tables.frame(
        **tables.term_columns(mixture, terms),
        lvpla=own.estimate,
        pla=other.estimate,
        pla_std_error=other.std_error,
        pla_lower=other.lower,
        pla_upper=other.upper,
        difference=difference,
    )
    assert full is not None
    result.summary["pla_loglik"] = full.fit.loglik[0]
    if not full.converged:
        message = failure_warning(full, ", so nothing checks LVPLA's estimates").message
        result.warnings.append(ResultWarning("methods_disagree", message))
        return {}
    judged = set(terms if mixture.covariates else model.parameters.defining_terms)
    for i, name in enumerate(mixture.names):
        apart = [
            f"{term[1]} ({own.estimate[n]:.4g} against {other.estimate[n]:.4g})"
            for n, term in enumerate(terms)
            if term[0] == i and term in judged and abs(difference[n]) > _MATERIAL_DIFFERENCE
        ]
        if apart:
            message = (
                f"For the population {name!r}, LVPLA and PLA differ by more than LVPLA's margin of error in "
                f"{listing(apart)}. Random censoring and unequal proportions bias LVPLA; prefer PLA."
            )
            result.warnings.append(ResultWarning("methods_disagree", message, name))
    return {"pla_survival": model}


def _compared(model: MixtureModel, values: Estimates) -> tuple[list[tuple[int, str]], Estimates]:
    """The terms, whose `values` are given; with covariates, each population's coefficients and proportion."""
    terms = model.parameters.terms
    if not model.covariates:
        return terms, values
    coefficients = location_coefficients(model.parameters, model.covariates)
    shares = [n for n, (_, name) in enumerate(terms) if name == PROPORTION]
    both = np.c_[np.array(coefficients.estimates(model.inference)), np.array(values)[:, shares]]
    terms = [*coefficients.terms, *(terms[n] for n in shares)]
    order = np.argsort([population for population, _ in terms], kind="stable")
    return [terms[n] for n in order], Estimates(*both[:, order])
