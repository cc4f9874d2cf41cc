"""The unit of time that the file states, against the one in the settings."""

from collections.abc import Iterator

from survpipe.core.errors import listing
from survpipe.observations.derive.disposition import Disposition
from survpipe.records.cells.units import unit_in, unit_in_label
from survpipe.records.names import name_key

_MOST_UNITS = 8
_UNIT_COLUMNS = ("unit", "units", "timeunit", "timeunits", "unitoftime", "uom")


def doubt_units(disposition: Disposition, names: list[str]) -> None:
    """`names` are the columns whose numbers were taken to be in one unit."""
    settings = disposition.settings
    stated = {unit: where for name in names for unit, where in reversed(list(_stated(disposition, name)))}
    key = "time_unit" if settings.time_unit else "unit"
    given = unit_in(settings.time_unit or settings.unit or "")
    if len(stated) > 1:
        found = listing([f"{unit} ({where})" for unit, where in stated.items()])
        disposition.warn(
            "unit_doubtful",
            f"The file gives its times in {found}, but all were read in one unit. "
            "Convert them in the file, or keep the rows of one unit with `include`.",
        )
    elif given and stated and given not in stated:
        ((unit, where),) = stated.items()
        disposition.warn(
            "unit_doubtful",
            f"`{key}` is {given}, but {where} says that the times are in {unit}. "
            f"If they are, set `time_unit: {unit}`, and they will be converted to `unit`.",
        )


def _stated(disposition: Disposition, name: str) -> Iterator[tuple[str, str]]:
    """Each unit that the file gives for a column, and where."""
    if unit := disposition.records.units.get(name):
        yield unit, f"the file's description of column {name!r}"
    elif len(name) > 3 and (unit := unit_in(name)):
        yield unit, f"the name of column {name!r}"
    own = {name_key(name) + ending for ending in ("u", "unit", "units")}
    beside = [other for other in disposition.names if name_key(other) in own] or [
        other for other in disposition.names if name_key(other) in _UNIT_COLUMNS
    ]
    for other in beside:
        column = disposition.frame[other]
        if (
            column.dtype.kind == "O"
            and len(texts := column[disposition.kept].dropna().unique()) <= _MOST_UNITS
        ):
            units = [unit_in(str(text)) for text in texts]
            # A column `unit` may name machines or wards, such as D and H.
            if all(units) and not any(len(text) == 1 and text.isupper() for text in texts):
                yield from ((str(unit), f"column {other!r}") for unit in units)
    # ADaM puts the unit in the endpoint's name, as in "Overall Survival (months)".
    for other in disposition.names if name_key(name) == "aval" else ():
        if name_key(other) == "param":
            texts = disposition.frame[other][disposition.kept].dropna().unique()[:_MOST_UNITS]
            units = [unit_in_label(str(text)) for text in texts]
            yield from ((unit, f"column {other!r}") for unit in units if unit)
