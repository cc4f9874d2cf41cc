"""How old the units of each cell of a Nevada table were."""

from dataclasses import dataclass

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.records.nevada.periods import first_month, on_one_scale
from survpipe.records.nevada.sheet import Sheet
from survpipe.records.settings import Nevada

_WAITED = {"start": 0.0, "middle": 0.5, "end": 1.0}


@dataclass(frozen=True)
class Ages:
    """In `unit`. Arrays have a value for each cell of returns, or for each row."""

    lower: FloatArray
    upper: FloatArray
    calendar: FloatArray
    watched: BoolArray
    """The cells that lie between the shipment and the end of the table, and within the warranty."""
    reached: FloatArray
    """The age at which a row's survivors were last known to work."""
    in_service: BoolArray
    unit: str | None
    warranty: float | None
    notes: list[str]


def ages_of(sheet: Sheet, cells: FloatArray, nevada: Nevada) -> Ages:
    """`cells` are the returns, with NaN for a blank."""
    by_age = _is_by_age(sheet, cells, nevada)
    headings, shipped, step, unit = _periods(sheet, by_age)
    calendar = np.arange(len(headings)) + np.where(by_age, shipped, headings[0])[:, None]
    elapsed, filled = calendar - shipped[:, None], ~np.isnan(cells)
    for row, column in np.argwhere((cells > 0) & (elapsed < 0))[:1]:
        raise InputError(
            f"{sheet.place(row, sheet.returns[column])} has returns from before the shipment. Correct it; or "
            "if the columns are periods in service, number them and set `nevada: {headings: age}`."
        )
    has_own_period = (cells[elapsed == 0] > 0).any() or (
        filled[elapsed == 0].any() and not filled[elapsed < 0].any()
    )
    start = nevada.in_service or ("start" if by_age or has_own_period else "end")
    for row, column in np.argwhere((cells > 0) & (elapsed == 0) & (start == "end"))[:1]:
        raise InputError(
            f"{sheet.place(row, sheet.returns[column])} has returns in the period of shipment, so service "
            "cannot begin at its end. Set `nevada.in_service` to start or middle."
        )
    if (unseen := elapsed[:, 0] > (start == "end")).any():
        raise InputError(
            f"the shipment at line {sheet.rows[unseen.argmax()].line} was in service before the first "
            f"column, {sheet.names[sheet.returns[0]]!r}, so its earlier returns are unknown. Add their "
            "columns, empty if there were none, or leave the row out."
        )
    if not filled.any():
        raise InputError("every cell of returns is empty. Write 0 in the last period that has been counted.")
    now = calendar[filled].max()
    upper = (elapsed + 1 - _WAITED[start]) * float(step)
    lower, upper = np.maximum(upper - step, 0.0), np.minimum(upper, nevada.warranty or np.inf)
    watched = (lower < upper) & (calendar <= now)
    reached = np.where(watched, upper, 0.0).max(axis=1)
    ended = (now - shipped + 1 - _WAITED[start]) * step > reached
    last = sheet.names[sheet.returns[int(now - headings[0])]] if not by_age else None
    notes = [
        f"The columns are periods {'in service' if by_age else f'of the calendar, up to {last!r}'}, and "
        f"units enter service at the {start} of their period of shipment (see `nevada.in_service`). A "
        f"return's age is known to within its period{f', in {unit}' if unit else ''}."
    ]
    warranty = float(reached[ended].max()) if ended.any() else nevada.warranty
    if ended.any():
        notes.append(f"No unit is followed beyond the age of {warranty:g}.")
    return Ages(
        lower, upper, calendar.astype(np.float64), watched, reached, shipped <= now, unit, warranty, notes
    )


def _periods(sheet: Sheet, by_age: bool) -> tuple[IntArray, IntArray, int, str | None]:
    """The headings and the shipments in periods from the first shipment; and a period's length and unit."""
    numbered, lots_numbered = (periods[0].kind == "number" for periods in (sheet.headings, sheet.lots))
    kinds = {sheet.headings[0].kind, sheet.lots[0].kind}
    scale = on_one_scale(sheet.headings, sheet.lots)
    if (
        scale is None
        or (lots_numbered and not numbered)
        or ("week" in kinds and kinds & {"month", "yearless"})
    ):
        raise InputError(
            f"the periods in column {sheet.names[sheet.period]!r} cannot be matched with the headings at "
            f"line {sheet.header.line}. Write both in one way, such as 2024-01."
        )
    (headings, shipped), unit = np.split(scale[0], [len(sheet.headings)]), scale[1]
    gaps = np.diff(headings)
    for uneven in np.flatnonzero((gaps != gaps[0]) | (gaps <= 0))[:1]:
        names = [sheet.names[at] for at in sheet.returns[max(uneven - 1, 0) : uneven + 2]]
        raise InputError(
            f"the headings {', '.join(map(repr, names))} are not equal steps forward in time. Give every "
            "period a column, empty if it had no returns."
        )
    step, first = int(gaps[0]), shipped.min()
    if numbered and (by_age or not lots_numbered or headings[-1] < first):
        if headings[0] not in (0, step):
            raise InputError(
                "numbered columns must start at 0 or 1, since they count from the first shipment."
            )
        if step == 1 and not sheet.headings[0].unit:
            step = int(np.gcd.reduce(shipped - first)) or 1
        headings = first + step * np.arange(len(headings))
    if ((shipped - headings[0]) % step).any():
        raise InputError(
            f"the shipments in column {sheet.names[sheet.period]!r} do not keep to the periods of the "
            "headings. Give both by the same periods, such as months."
        )
    return (headings - first) // step, (shipped - first) // step, step, unit


def _is_by_age(sheet: Sheet, cells: FloatArray, nevada: Nevada) -> bool:
    """Numbers may count the calendar's periods or a unit's own. The shape of the triangle tells which."""
    if sheet.headings[0].kind != "number":
        if nevada.headings == "age":
            raise InputError("with `nevada.headings: age` the columns must be numbered, and not dated.")
        return False
    places = [np.nanmax(lot.readings) for lot in sheet.lots]
    if nevada.headings or len(set(places)) == 1:
        return nevada.headings == "age"
    oldest = first_month(sheet.lots) if sheet.lots[0].kind == "yearless" else min(places)
    filled, later = ~np.isnan(cells), np.array(places) != oldest
    first, last = filled[later, 0], filled[later, np.flatnonzero(filled.any(axis=0)).max(initial=0)]
    if first.any() == last.any():
        raise InputError(
            "the numbered columns could be periods of the calendar, or periods in service. Set "
            "`nevada: {headings: calendar}` or `nevada: {headings: age}`."
        )
    return bool(first.any())
