"""A Cox model for each cause, or each transition, and their results as one."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field
from scipy.linalg import block_diag

from survpipe.core.result import Result, ResultWarning
from survpipe.fits.spline_effects import SPLINE_TABLES
from survpipe.models.cox import cox
from survpipe.models.cox.result import CoxResult
from survpipe.observations.cautions.few_events import behind_coefficients, few_events
from survpipe.observations.data import Observations

Ties = Annotated[Literal["efron", "breslow"], Field(description="The rule for events at the same time.")]
Diagnostics = Annotated[bool, Field(description="The tests of proportional hazards.")]


def fit_hazard(data: Observations, cause: str, **options: Any) -> CoxResult:
    """Its warnings are its own, without those of the data."""
    own = data.for_cause(cause)
    fit: CoxResult = inspect.unwrap(cox)(own, **options)
    fit.warnings += few_events(behind_coefficients(own, fit))
    return fit


def add_hazards(
    result: Result, key: str, fits: Mapping[str, CoxResult], known: tuple[ResultWarning, ...]
) -> None:
    """Stack the tables under the column `key`. Each warning that is not `known` says which fit it is of."""
    for name in ("coefficients", "tests", "terms", "ph_test", *SPLINE_TABLES):
        if parts := {label: fit.tables[name] for label, fit in fits.items() if name in fit.tables}:
            table = pd.concat(parts, names=[key]).reset_index(level=0).reset_index(drop=True)
            result.tables[name] = table
    for label, fit in fits.items():
        result.warnings += [
            replace(warning, message=f"For the {key} {label}: {warning.message}", about=label)
            for warning in fit.warnings
            if warning not in known
        ]
        result.summary["references"] = fit.summary["references"] | result.summary.get("references", {})


def block_covariance(key: str, blocks: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Of separate fits, whose likelihoods are factors of one."""
    index = pd.MultiIndex.from_tuples(
        [(label, term) for label, own in blocks.items() for term in own.index], names=[key, "term"]
    )
    return pd.DataFrame(block_diag(*blocks.values()), index=index, columns=index)
