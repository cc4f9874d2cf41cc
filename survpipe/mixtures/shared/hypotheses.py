"""Tests of stated values of a mixture's terms."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.core.options import Finite
from survpipe.inference.hypotheses import three_tests
from survpipe.inference.quantities import Quantity, evaluate
from survpipe.inference.restricted import restricted_maximum
from survpipe.inference.tables import chi_square_table, describe_hypothesis
from survpipe.likelihood.solve import Fit
from survpipe.mixtures.shared.coefficients import MEMBERSHIP, all_coefficients
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.parameters import PROPORTION, Parameters
from survpipe.mixtures.shared.reading import Mixture, keys_as_labels
from survpipe.observations.labels import label_text

NullValues = Annotated[
    dict[str, Finite | dict[str, Finite]] | None,
    BeforeValidator(keys_as_labels),
    Field(
        description="Values to test together, by population, such as `{early: {shape: 1, proportion: 0.3}}`. "
        "A term on its own, as in `{shape: 1}`, is every population's."
    ),
]

SameLaw = Annotated[
    list[str] | None,
    BeforeValidator(lambda given: list(map(label_text, given)) if isinstance(given, list | tuple) else given),
    Field(
        description="Two or more populations, to test that they have one law. Their proportions stay free."
    ),
]

_ADDS_TO_ONE = 1e-9


class Hypothesis(NamedTuple):
    text: str
    quantity: Quantity
    values: FloatArray

    def table(self, model: MixtureModel, fit: Fit) -> pd.DataFrame:
        """Wald's test is on the scale of each term's limits."""
        (wald,) = model.inference.wald_tests(self.quantity, self.values, [np.arange(len(self.values))])
        at = fit.likelihood.derivatives(restricted_maximum(fit, self.quantity, self.values)[None]).only()
        tests = three_tests(wald, fit.loglik[0], [at])
        return chi_square_table(["hypothesis", "test"], ((self.text, *test) for test in tests.items()))


def read_hypotheses(
    mixture: Mixture, null_values: Mapping[str, Any] | None, same_law: Sequence[str] | None
) -> list[Hypothesis]:
    stated = [read_hypothesis(mixture, null_values)] if null_values else []
    return stated if same_law is None else [*stated, _of_one_law(mixture, same_law)]


def tests_table(hypotheses: Sequence[Hypothesis], model: MixtureModel, fit: Fit) -> pd.DataFrame:
    return pd.concat([each.table(model, fit) for each in hypotheses], ignore_index=True)


def _of_one_law(mixture: Mixture, names: Sequence[str]) -> Hypothesis:
    """With covariates, the slopes are the same too."""
    for name in names:
        if name not in mixture.names:
            advice = did_you_mean(name, mixture.names)
            raise InputError(f"`same_law` names {name!r}, which is not a population. {advice}")
    parameters, chosen = Parameters.of(mixture.problem), sorted(set(map(mixture.names.index, names)))
    if len(chosen) < 2:
        raise InputError(f"`same_law` needs two or more populations, of {listing(mixture.names)}.")
    if len(families := {parameters.families[i].name for i in chosen}) > 1:
        raise InputError(f"`same_law` needs populations of one family, and has {listing(sorted(families))}.")
    first, *others = (np.eye(parameters.width)[parameters.blocks[i]] for i in chosen)
    matrix, named = np.vstack([own - first for own in others]), [mixture.names[i] for i in chosen]
    return Hypothesis(f"{' and '.join(named)} have one law", matrix, np.zeros(len(matrix)))


def read_hypothesis(mixture: Mixture, null_values: Mapping[str, Any]) -> Hypothesis:
    parameters, stated = Parameters.of(mixture.problem), _by_population(null_values, mixture.names)
    text = "; ".join(f"{name}: {describe_hypothesis(own)}" for name, own in stated.items() if own)
    if mixture.covariates:
        return _of_coefficients(mixture, text, list(stated.values()))
    rows, values, shares = [], [], {}
    for i, (family, own) in enumerate(zip(parameters.families, stated.values(), strict=True)):
        if PROPORTION in own:
            shares[i] = own.pop(PROPORTION)
        weights, numbers = family.constraints(own)
        rows.append(weights @ np.eye(parameters.width)[parameters.blocks[i]])
        values.append(numbers)
    tested, matrix = _independent(shares, len(stated)), np.vstack(rows)
    values.append(special.logit([shares[i] for i in tested]))

    def with_shares(estimate: FloatArray) -> FloatArray:
        return np.concatenate([evaluate(matrix, estimate), parameters.logits(estimate)[..., tested]], axis=-1)

    return Hypothesis(text, with_shares if tested else matrix, np.concatenate(values))


def _of_coefficients(mixture: Mixture, text: str, stated: Sequence[Mapping[str, float]]) -> Hypothesis:
    """A term of the membership is against the first population, which so has none of its own."""
    found = all_coefficients(Parameters.of(mixture.problem), mixture.covariates)
    known = {term: row for term, row in zip(found.terms, found.matrix, strict=True) if row.any()}
    rows, values = [], []
    for i, own in enumerate(stated):
        for name, value in own.items():
            if i == 0 and name.startswith(MEMBERSHIP) and all(name in other for other in stated):
                continue
            if (i, name) not in known:
                advice = did_you_mean(name, [term for population, term in known if population == i])
                raise InputError(
                    f"`null_values`: with covariates it names coefficients, and {mixture.names[i]!r} has no "
                    f"coefficient {name!r}. {advice}"
                )
            rows.append(known[i, name])
            values.append(value)
    return Hypothesis(text, np.array(rows), np.array(values))


def _by_population(null_values: Mapping[str, Any], names: Sequence[str]) -> dict[str, dict[str, float]]:
    everyone = {key: value for key, value in null_values.items() if not isinstance(value, Mapping)}
    for key in null_values:
        if key not in everyone and key not in names:
            raise InputError(
                f"`null_values` names {key!r}, which is not a population. {did_you_mean(key, names)}"
            )
    stated = {name: everyone | ({} if name in everyone else null_values.get(name, {})) for name in names}
    if not any(stated.values()):
        raise InputError("`null_values` states no value. Give one, or leave it out.")
    return stated


def _independent(shares: Mapping[int, float], populations: int) -> list[int]:
    """The populations whose stated proportion does not follow from the others."""
    total, all_stated = sum(shares.values()), len(shares) == populations
    possible = abs(total - 1) < _ADDS_TO_ONE if all_stated else total < 1
    if not possible or any(share <= 0 for share in shares.values()):
        raise InputError(
            "`null_values`: proportions must be above 0, and add up to 1 with those that are left out."
        )
    return list(shares)[: populations - 1]
