"""Traits of a dataset by which methods decide whether to run by default, and how."""

from keyword import iskeyword

import numpy as np

from survpipe.observations.data import RIGHT, Observations

# More levels are identifiers or centres, and a fit for each would be noise.
_MOST_FITTED_GROUPS = 20
# Below this a Weibull fit's 95% Wald limits cover less than about 93%.
_ENOUGH_EVENTS = 30


def label_count(data: Observations, role: str) -> int:
    return len(data.labels(role)[1]) if data.has(role) else 0


def is_mixture(data: Observations) -> bool:
    return label_count(data, "population") > 1


def is_right_censored(data: Observations) -> bool:
    truncated = data.truncated_after is not None and np.isfinite(data.truncated_after).any()
    return not truncated and bool((data.kind <= RIGHT).all())


def has_few_events(data: Observations, role: str | None = None, enough: int = _ENOUGH_EVENTS) -> bool:
    """In the whole, or under some label of `role` that has any."""
    by_label = data.totals_by(role, data.kind != RIGHT).values() if role and data.has(role) else [data.events]
    return any(0 < events < enough for events in by_label)


def usual_family(data: Observations) -> str:
    """Families on log time cannot take an event at or before zero."""
    positive = (data.upper > 0).all() and not (np.isfinite(data.lower) & (data.lower < 0)).any()
    return "weibull" if positive else "normal"


def pooled_if_many(data: Observations) -> dict[str, None]:
    """The option that turns the groups off, where they are too many."""
    return {"group": None} if label_count(data, "group") > _MOST_FITTED_GROUPS else {}


def group_formula(data: Observations) -> str | None:
    """A formula that compares the groups, where there are a few from one column and no populations."""
    column = data.roles.get("group", "")
    if is_mixture(data) or column not in data.source_columns:
        return None
    if not 1 < label_count(data, "group") <= _MOST_FITTED_GROUPS:
        return None
    plain = column.isidentifier() and column.isascii() and not iskeyword(column)
    return f"C({column})" if plain else f"C(`{column}`)"
