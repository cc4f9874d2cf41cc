"""The unit of time that a file states."""

import re

from survpipe.observations.propose.role_names import UNITS
from survpipe.records.cells.units import is_scaled, unit_in, unit_in_label, words_of
from survpipe.records.names import name_key
from survpipe.records.table import Records

_JOINED = re.compile(rf"(?:time|surv|survival|os|pfs|dfs|rfs|fu|followup|life|run|in)*({UNITS})")


def stated_unit(records: Records, name: str) -> str | None:
    """From the file's description of a column, a column such as AVALU, or else the name."""
    if unit := records.units.get(name):
        return unit
    for other, column in records.frame.items():
        if name_key(other) in {name_key(name) + ending for ending in ("u", "unit", "units")}:
            units = {unit_in(str(text)) for text in column.dropna().unique()[:100]}
            return units.pop() if len(units) == 1 else None
    endpoints = [column for other, column in records.frame.items() if name_key(other) == "param"]
    if name_key(name) == "aval" and endpoints:
        units = {unit_in_label(str(text)) for text in endpoints[0].dropna().unique()[:100]}
        return units.pop() if len(units) == 1 else None
    if is_scaled(name):
        # `kilocycles` is a unit of its own, while `hours (x1000)` names none.
        scaled = [word for word in words_of(name) if re.fullmatch(rf"\w+({UNITS})", word)]
        return scaled[0] if scaled and not is_scaled(name.lower().replace(scaled[0], "")) else None
    units = {joined[1] for word in words_of(name) if (joined := _JOINED.fullmatch(word))}
    return units.pop() if len(units) == 1 else unit_in(name) if len(name) > 3 else None
