"""The analyses of a dataset whose config names none."""

from keyword import iskeyword
from typing import Any

import numpy as np

from survpipe.observations.data import EXACT, REGION, RIGHT, Observations

Analyses = dict[str, tuple[str, dict[str, Any]]]

# More levels are identifiers or centres, and a fit for each would be noise.
_MOST_FITTED_GROUPS = 20


def default_analyses(data: Observations) -> Analyses:
    """Each analysis's name, with its method and options."""
    # Families on log time cannot take an event at or before zero.
    positive = bool((data.upper > 0).all() and not (np.isfinite(data.lower) & (data.lower < 0)).any())
    family = "weibull" if positive else "normal"
    analyses = _nonparametric(data)
    if _label_count(data, "population") > 1:
        return analyses | {"pla": ("pla", {"family": family}), "lvpla": ("lvpla", {"family": family})}
    groups = _label_count(data, "group")
    pooled: dict[str, Any] = {"group": None} if groups > _MOST_FITTED_GROUPS else {}
    if groups > 1 and not pooled and data.roles.get("group") in data.source_columns:
        column = data.roles["group"]
        plain = column.isidentifier() and column.isascii() and not iskeyword(column)
        formula = {"formula": f"C({column})" if plain else f"C(`{column}`)"}
        if _is_right_censored(data):
            analyses["hazard_ratio"] = ("cox", formula)
        else:
            analyses["group_effect"] = ("aft", {"family": family, **formula})
    return analyses | {
        "families": ("compare_families", pooled),
        family: ("parametric", {"family": family, **pooled}),
    }


def _nonparametric(data: Observations) -> Analyses:
    if (data.kind == REGION).any():
        return {}
    if not _is_right_censored(data):
        return {"curve": ("turnbull", {})}
    analyses: Analyses = {"curve": ("kaplan_meier", {})}
    if _label_count(data, "cause") > 1:
        analyses["incidence"] = ("aalen_johansen", {})
    if _label_count(data, "group") > 1:
        analyses["comparison"] = ("logrank", {})
    return analyses


def _is_right_censored(data: Observations) -> bool:
    truncated = data.truncated_after is not None and np.isfinite(data.truncated_after).any()
    return not truncated and bool(((data.kind == EXACT) | (data.kind == RIGHT)).all())


def _label_count(data: Observations, role: str) -> int:
    return len(data.labels(role)[1]) if data.has(role) else 0
