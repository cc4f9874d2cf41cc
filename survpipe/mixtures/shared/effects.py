"""The tables behind the figures of a mixture's covariates."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.core.positions import evenly_spaced
from survpipe.inference.laws import Laws
from survpipe.inference.wald import Estimates
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.reading import Mixture
from survpipe.nonparametric.tables import Columns, Tables
from survpipe.observations.labels import label_text

_MOST_VARIABLES = 6
_MOST_POINTS = 41
_MOST_ROWS = 600
_MOST_NUMBERED_LEVELS = 5


@quietly
def effect_tables(mixture: Mixture, model: MixtureModel) -> dict[str, pd.DataFrame]:
    """Each variable moves through values that the data have, while the others stay typical."""
    tables, data, covariates = Tables(), mixture.data, model.covariates
    typical = {name: value for each in covariates.predictors for name, value in each.typical.items()}
    shown = evenly_spaced(len(data), _MOST_ROWS)
    for name in covariates.variables[:_MOST_VARIABLES]:
        codes, values = pd.factorize(data.source[name], sort=True)
        measured = len(values) > _MOST_NUMBERED_LEVELS and any(
            name in each.recipe.ranges for each in covariates.predictors
        )
        places = np.asarray(values if measured else np.arange(len(values)), dtype=np.float64)
        even = np.linspace(places[0], places[-1], _MOST_POINTS)
        grid = np.unique(np.searchsorted(places, even).clip(max=len(places) - 1))
        rows = pd.DataFrame(typical, index=range(len(grid))).assign(**{name: np.asarray(values)[grid]})
        points = {"value": places[grid], "level": ["" if measured else label_text(values[n]) for n in grid]}
        for measure, population, columns in _effects(model, name, rows):
            tables.add(
                "effects", {**points, **columns}, variable=name, measure=measure, population=population
            )
        if covariates.location and name in covariates.location.recipe.variables:
            own = {"line": data.line, "value": places[codes], "lower": data.lower, "upper": data.upper}
            own["label"] = np.array([*mixture.names, ""])[data.labels("population")[0]]
            tables.add("covariate_rows", {key: column[shown] for key, column in own.items()}, variable=name)
    return tables.frames()


def _effects(model: MixtureModel, name: str, rows: pd.DataFrame) -> Iterator[tuple[str, str, Columns]]:
    """The measures on which the variable acts, for each population."""
    covariates, parameters, inference = model.covariates, model.parameters, model.inference.with_wald()
    x, membership = covariates.matrices(rows)

    def logit(estimate: FloatArray, population: int) -> FloatArray:
        log_p = parameters.log_shares(estimate, membership)[..., population, :]
        return log_p - np.log(-np.expm1(log_p))

    for i, (population, family) in enumerate(zip(model.names, model.families, strict=True)):
        if covariates.location and name in covariates.location.recipe.variables:
            theta = partial(parameters.theta, population=i, covariates=x)
            if family.discrete:
                median = family.quantile(np.array(0.5), theta(inference.point))
                found = Estimates(median, *np.full((3, *median.shape), np.nan))
            else:
                found = Laws(inference, family, theta).quantiles([0.5])
            yield "median", population, found.columns()
        if covariates.membership and name in covariates.membership.recipe.variables:
            found = inference.estimates(partial(logit, population=i))
            yield "proportion", population, found.expit().columns()
