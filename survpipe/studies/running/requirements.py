"""What a method needs of a design, checked before any replicate is drawn."""

from survpipe.core.errors import InputError, did_you_mean
from survpipe.formulas.design import build_design
from survpipe.observations.analysis import ROLE_OPTIONS, Method, formulas_among, record_of
from survpipe.observations.data import KIND_NAMES, KINDS
from survpipe.observations.record import Options
from survpipe.observations.replicates import Pattern
from survpipe.observations.subsets.options import SUBSET_OPTIONS


def role_columns(options: Options, role: str) -> list[str]:
    chosen = options.get(role) or []
    return [chosen] if isinstance(chosen, str) else list(chosen)


def check_fit_to_design(method: Method, options: Options, pattern: Pattern, place: str) -> None:
    """Refuse an analysis that would fail on every replicate."""
    record = record_of(method)
    for key in filter(options.get, SUBSET_OPTIONS):
        raise InputError(f"{place}.{key}: a study analyses all the rows. Use `group` to split them.")
    _check_columns(options, pattern, place)
    _check_censoring(method, pattern, place)
    if options.get("weight") and not record.weighted:
        raise InputError(f"{place}.weight: {method.__name__} cannot use weights. Leave `weight` out.")
    for role in record.needs:
        if not (options.get(role) or pattern.probe.has(role)):
            raise InputError(f"{place}.{role}: name the covariate whose values are the {role}s.")
    try:
        if record.check:
            roles = {role: options[role] for role in ROLE_OPTIONS if options.get(role)}
            record.check(pattern.probe.with_roles(roles), options)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_columns(options: Options, pattern: Pattern, place: str) -> None:
    columns = list(pattern.probe.source_columns)
    for role in ROLE_OPTIONS:
        for column in role_columns(options, role):
            if column not in columns:
                advice = did_you_mean(column, columns)
                raise InputError(f"{place}.{role}: there is no column {column!r}. {advice}")
    for key, formula in formulas_among(options).items():
        try:
            build_design(pattern.probe, formula)
        except InputError as error:
            raise InputError(f"{place}.{key}: {error}") from None


def _check_censoring(method: Method, pattern: Pattern, place: str) -> None:
    name, record = method.__name__, record_of(method)
    for kind in filter(pattern.kinds.__contains__, reversed(KINDS)):
        if not any(kind in rows.kinds for rows in record.accepts):
            raise InputError(
                f"{place}: {name} cannot use the rows of this design that are {KIND_NAMES[kind]}. "
                f"{record.instead}"
            )
    if pattern.late_entry and not any(rows.late_entry for rows in record.accepts):
        raise InputError(f"{place}: {name} cannot use late entry. Remove `censoring.entry`, or the analysis.")
