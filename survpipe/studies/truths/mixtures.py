"""The true coefficients and proportions of a mixture with covariates."""

from collections.abc import Sequence

import numpy as np

from survpipe.core.estimates import Term
from survpipe.families import Family
from survpipe.formulas.design import build_design
from survpipe.mixtures.shared.coefficients import INTERCEPT, MEMBERSHIP, regression_terms
from survpipe.mixtures.shared.parameters import PROPORTION
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.truths.coefficients import location_truths


def mixture_truths(
    simulator: Simulator, families: Sequence[Family], formula: str | None, membership_formula: str | None
) -> dict[Term, float]:
    """One population whose regression is wrong biases the others too, so then none has a truth."""
    names, shares = simulator.source.names, simulator.shares
    regressions = [_regression(simulator, i, family, formula or "1") for i, family in enumerate(families)]
    if not all(regressions):
        return {}
    truths = {
        (name, term): value
        for name, own in zip(names, regressions, strict=True)
        for term, value in own.items()
    }
    proportions = shares.sum(axis=1)
    truths |= {(name, PROPORTION): share for name, share in zip(names, proportions, strict=True)}
    # Only a design's fixed values can be related to the population, and then by no simple law.
    if membership_formula and np.allclose(shares, np.outer(proportions, shares.sum(axis=0)), 0, 1e-12):
        slopes = dict.fromkeys(build_design(simulator.probe, membership_formula).columns, 0.0)
        for name, share in zip(names[1:], proportions[1:], strict=True):
            odds = {INTERCEPT: float(np.log(share / proportions[0])), **slopes}
            truths |= {(name, MEMBERSHIP + term): value for term, value in odds.items()}
    return truths


def _regression(simulator: Simulator, population: int, family: Family, formula: str) -> dict[str, float]:
    """As if every subject were of this population."""
    laws = simulator.source.laws
    return location_truths(
        simulator, formula, family, regression_terms(family), [laws[population]] * len(laws)
    )
