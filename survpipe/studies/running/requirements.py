"""What a method needs of a design, checked before any replicate is drawn."""

from math import inf
from typing import Any

from survpipe.core.errors import InputError, did_you_mean
from survpipe.formulas.design import build_design
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.design.subjects import POPULATION

_RIGHT_ONLY = ("nelson_aalen", "aalen_johansen", "hazard", "ecdf", "logrank", "rank_regression", "cox")
_NO_LATE_ENTRY = ("life_table", "ecdf", "rank_regression", "lvpla")


def role_columns(options: dict[str, Any], role: str) -> list[str]:
    chosen = options.get(role) or []
    return [chosen] if isinstance(chosen, str) else list(chosen)


def check_fit_to_design(method: str, options: dict[str, Any], simulator: Simulator, place: str) -> None:
    """Refuse an analysis that would fail on every replicate."""
    _check_columns(options, simulator, place)
    _check_censoring(method, simulator, place)
    if method == "logrank" and not options["group"]:
        raise InputError(f"{place}.group: name the covariate whose values are the groups to compare.")
    if method in ("pla", "lvpla"):
        try:
            _check_mixture(options, simulator.source.names)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None


def _check_columns(options: dict[str, Any], simulator: Simulator, place: str) -> None:
    columns = [POPULATION, *simulator.source.covariates]
    for role in ("group", "strata", "cluster", "stresses"):
        for column in role_columns(options, role):
            if column not in columns:
                advice = did_you_mean(column, columns)
                raise InputError(f"{place}.{role}: there is no column {column!r}. {advice}")
    if options.get("formula") is not None:
        try:
            build_design(simulator.probe, options["formula"])
        except InputError as error:
            raise InputError(f"{place}.formula: {error}") from None


def _check_censoring(method: str, simulator: Simulator, place: str) -> None:
    censoring, regions = simulator.design.censoring, simulator.regions
    left = censoring.left or any(pieces[0][0] == -inf for pieces in regions)
    inner = censoring.visits or any(len(p) > 1 or (p[0][0] > -inf and p[0][1] < inf) for p in regions)
    if (method in _RIGHT_ONLY and left) or (method in (*_RIGHT_ONLY, "kaplan_meier") and inner):
        raise InputError(
            f"{place}: {method} cannot use the {'interval' if inner else 'left'}-censored rows "
            "of this design. Use `turnbull`, `parametric` or `aft`."
        )
    if method in _NO_LATE_ENTRY and censoring.entry:
        raise InputError(
            f"{place}: {method} cannot use late entry. Remove `censoring.entry`, or the analysis."
        )


def _check_mixture(options: dict[str, Any], names: list[str]) -> None:
    from survpipe.mixtures.shared.reading import in_order, known_proportions

    if len(names) < 2:
        raise InputError("a mixture needs two populations or more.")
    if isinstance(options["family"], dict):
        in_order("family", options["family"], names)
    if isinstance(options.get("proportions"), dict | list):
        known_proportions(options["proportions"], names)
