"""The option `model`, by which an analysis is given a fit."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from survpipe.core.errors import InputError, listing
from survpipe.core.registry import get_method
from survpipe.core.result import NO_ESTIMATE_CODES, Result
from survpipe.observations.data import Observations
from survpipe.observations.labels import as_labels
from survpipe.observations.subsets.options import SUBSET_OPTIONS
from survpipe.observations.subsets.results import ResultsByLevel

MODEL = "model"


def with_fit_for(data: Observations, checked: Any, separates_causes: bool) -> tuple[Observations, Any]:
    """The options with the one fit that applies to `data`, and with its `cause` unless they have their own.

    The data gain the warnings of a fit that failed.
    """
    fit = getattr(checked, MODEL)
    if isinstance(fit, ResultsByLevel):
        fit = _same_level(fit, data)
    if not isinstance(fit, Result) or not hasattr(fit, "has_model"):
        given = f"a result of {fit.method}" if isinstance(fit, Result) else repr(fit)
        raise InputError(f"`model` should be a fitted model, such as `survpipe.cox` returns, not {given}.")
    if fit.unit and data.unit and fit.unit != data.unit:
        raise InputError(
            f"{data.account.source}: the times are in {data.unit}, but the model was fitted in {fit.unit}. "
            "Give both datasets one `unit`."
        )
    options: dict[str, Any] = {MODEL: fit}
    # A `cause` would censor the competing events, which a fit of incidence needs when it is refitted.
    inherits = "cause" not in checked.model_fields_set and (separates_causes or not hasattr(fit, "incidence"))
    if inherits and fit.options.get("cause") is not None and data.has("cause"):
        options["cause"] = fit.options["cause"]
    failures = [
        replace(warning, message=f"In the {fit.method} fit: {warning.message}")
        for warning in fit.warnings
        if warning.code in NO_ESTIMATE_CODES
    ]
    return replace(data, warnings=(*data.warnings, *failures)), checked.model_copy(update=options)


def looks_fitted_to(fit: Result, data: Observations) -> bool:
    """A fit keeps no rows, only their numbers."""
    if fit.options.get("cause") is not None and data.has("cause"):
        data = data.for_cause(fit.options["cause"])
    return (fit.summary.get("n"), fit.summary.get("events", data.events)) == (data.subjects, data.events)


def refitted(fit: Result, data: Observations) -> Any:
    """To other rows, which are already chosen. Only the estimates matter, so no limits are simulated."""
    unwanted = {*SUBSET_OPTIONS, "interval", "draws", "censoring_time"}
    options = {name: value for name, value in fit.options.items() if name not in unwanted}
    method = get_method(fit.method)
    return method(_with_roles_of(fit, method.record.uses, data), **options | dict(method.record.lean))


def _with_roles_of(fit: Result, uses: Collection[str], data: Observations) -> Observations:
    """Where these rows have the fit's columns. Other strata or weights would make another model."""
    roles = {
        role: data.columns_of(role, fit.roles)
        for role in (*uses, "weight")
        if role in ("group", "strata", "cluster", "weight") and fit.roles.get(role) != data.roles.get(role)
    }
    return data.with_roles(
        {role: names for role, names in roles.items() if set(names) <= set(data.source_columns)}
    )


def _same_level(fits: ResultsByLevel, data: Observations) -> Result:
    found = [as_labels(data.source_column(name)).remove_unused_categories() for name in fits.columns]
    if any(len(labels.categories) != 1 for labels in found):
        raise InputError(
            f"`model` has a fit for each {listing(fits.columns)}. Give this analysis the same `for_each`."
        )
    return fits.level(*(labels.categories[0] for labels in found))
