"""Likelihood-ratio limits that are blank beside an estimate."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from survpipe.core.errors import in_part, listing
from survpipe.core.estimates import EVERYONE
from survpipe.core.options import PROFILED
from survpipe.core.result import Result, ResultWarning

_FIGURE_TABLES = ("fitted", "mode_fitted", "hazard", "effects")
_OWNERS = ("group", "population", "mode", "family", "profile")


def open_limits(result: Result) -> Iterator[ResultWarning]:
    """A term with no standard error has a warning of its own, and so has a calibration with too few draws."""
    if result.options.get("interval") not in PROFILED:
        return
    missing: dict[tuple[str, str | None], dict[str, None]] = defaultdict(dict)
    for table, side, row in _blanks(result):
        owners = [role for role in _OWNERS if role in row and (role, row[role]) != ("profile", EVERYONE)]
        name = " of ".join([f"{side} limit", _quantity(table, row), *(str(row[role]) for role in owners[1:])])
        role, label = (owners[0], str(row[owners[0]])) if owners else (None, None)
        missing[in_part(role, label), label][name] = None
    warned = {warning.about for warning in result.warnings if warning.code == "no_finite_limit"}
    for (where, label), names in missing.items():
        if warned.isdisjoint({None, label}):
            message = (
                f"The profile likelihood{where} does not fall far enough to give the {listing([*names], 4)}. "
                "A limit there needs more failures, or fewer free parameters."
            )
            yield ResultWarning("no_finite_limit", message, label)


def _blanks(result: Result) -> Iterator[tuple[str, str, Mapping[Hashable, Any]]]:
    """The table, side and row of each."""
    sides = [side for side in ("lower", "upper") if result.options.get("sides", "two") in ("two", side)]
    for name, table in result.tables.items():
        if name not in _FIGURE_TABLES and {"std_error", *sides} <= set(table):
            for side in sides:
                blank = table[(table["std_error"] > 0) & table[side].isna()]
                yield from ((name, side, row) for row in blank.to_dict("records"))


def _quantity(table: str, row: Mapping[Hashable, Any]) -> str:
    """'shape', 'quantile 0.9', 'survival at 365', 'cured share'."""
    if "term" in row:
        return str(row["term"])
    words = table.replace("_", " ")
    if table.endswith("quantiles"):
        return f"{words.removesuffix('s')} {row['probability']:g}"
    return f"{words.removesuffix('s')} at {row['time']:g}" if "time" in row else words
