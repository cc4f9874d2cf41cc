"""A Nevada table as counted records: one for each cell of returns, and one for each shipment's survivors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, counted, name_lines
from survpipe.records.cells.columns import typed_records
from survpipe.records.formats.header import Row
from survpipe.records.nevada.ages import Ages, ages_of
from survpipe.records.nevada.sheet import Sheet
from survpipe.records.settings import NEVADA_COLUMNS, ReadSettings, as_text
from survpipe.records.table import Records

RUNNING = "running"
# Where this many returns were due and there is none, the cells are likelier unfilled than zero.
_DUE = 7.0
_RISING_CELLS = 10


def read_nevada(rows: Sequence[Row], settings: ReadSettings) -> Records:
    nevada = settings.nevada
    assert nevada is not None
    sheet = Sheet.of(rows, nevada, settings.missing_values)
    cells, (lot, shipped) = sheet.counts(sheet.returns), _shipments(sheet)
    returns = _increments(sheet, cells) if nevada.cumulative else np.nan_to_num(cells)
    ages = ages_of(sheet, np.where(np.isnan(cells), np.nan, returns), nevada)
    first = np.unique(lot, return_index=True)[1]
    returned = np.bincount(lot, returns.sum(axis=1))
    for over in np.flatnonzero(returned > shipped)[:1]:
        raise InputError(
            f"the shipment at line {sheet.rows[first[over]].line} has {returned[over]:,.0f} returns of "
            f"{shipped[over]:,.0f} units. Correct it; or if the cells are running totals, set "
            "`nevada: {cumulative: true}`."
        )
    warnings = dict(
        _doubts(sheet, cells, returns, ages, shipped[lot] / np.bincount(lot)[lot], nevada.cumulative)
    )
    warnings |= _repeated_units(sheet, shipped[lot])
    late = int(returns[~ages.watched].sum())
    returns = returns * ages.watched
    survivors = (shipped - np.bincount(lot, returns.sum(axis=1))) * ages.in_service[first]
    (row, column), alive = np.nonzero(returns), first[survivors > 0]
    numbers = {
        NEVADA_COLUMNS["lower"]: np.r_[ages.lower[row, column], ages.reached[alive]],
        NEVADA_COLUMNS["upper"]: np.r_[ages.upper[row, column], np.full(len(alive), np.nan)],
        NEVADA_COLUMNS["count"]: np.r_[returns[row, column], survivors[survivors > 0]].astype(np.int64),
    }
    if ages.warranty is not None:
        numbers["warranty"] = np.full(len(row) + len(alive), ages.warranty)
    origin = np.r_[row, alive]
    if not len(origin):
        raise InputError("no shipment in the Nevada table has any units in service.")
    order, lines = np.argsort(origin, kind="stable"), np.array([each.line for each in sheet.rows])
    texts = {
        sheet.names[at]: np.array([each.cells[at] for each in sheet.rows], dtype=object)[origin]
        for at in (sheet.period, *sheet.others, *([] if sheet.mode is None else [sheet.mode]))
        if sheet.names[at].lower() not in numbers
    }
    if sheet.mode is not None:
        texts[sheet.names[sheet.mode]][len(row) :] = RUNNING
    notes = [
        f"A Nevada table of {counted(len(shipped), 'shipment')} was read: {shipped.sum():,.0f} units in "
        f"column {sheet.names[sheet.shipped]!r}, and {counted(int(returns.sum()), 'return')}. Each cell of "
        "returns became a row, and so did each shipment's survivors. A blank cell means no returns.",
        *ages.notes,
        *(
            [f"{counted(late, 'return')} after the warranty or the last period were not used."]
            if late
            else []
        ),
    ]
    unused = lines[~np.isin(lot, lot[origin])].tolist()
    dropped = sheet.dropped | ({"the shipment has no units in service yet": unused} if unused else {})
    records = typed_records(
        {name: pa.chunked_array([values[order]], pa.string()) for name, values in texts.items()},
        settings,
        notes=notes,
        line=lines[origin[order]],
        dropped=dropped,
        separator=None,
        units=dict.fromkeys([NEVADA_COLUMNS["lower"], NEVADA_COLUMNS["upper"]], ages.unit)
        if ages.unit
        else {},
        warnings=warnings,
    )
    return replace(records, frame=records.frame.assign(**{name: own[order] for name, own in numbers.items()}))


def nevada_of_frame(frame: pd.DataFrame, settings: ReadSettings) -> Records:
    """The names are line 0. An index that does not merely count the rows is the first column."""

    def texts(values: Any) -> list[str]:
        return ["" if pd.isna(value) else str(as_text(value)) for value in values]

    frame = frame if frame.index.dtype.kind == "i" and not frame.index.name else frame.reset_index()
    rows = [frame.columns, *frame.itertuples(index=False)]
    return read_nevada([Row(line, line, texts(row)) for line, row in enumerate(rows)], settings)


def _shipments(sheet: Sheet) -> tuple[IntArray, FloatArray]:
    """Each row's shipment, and each shipment's units. Only the rows of its modes share one."""
    units, lines = sheet.counts([sheet.shipped])[:, 0], np.array([row.line for row in sheet.rows])
    labels = [at for at in (sheet.period, *sheet.others) if at < min(sheet.returns)]
    alike = pd.factorize(pd.Series([tuple(row.cells[at] for at in labels) for row in sheet.rows]))[0]
    modes = ["" if sheet.mode is None else row.cells[sheet.mode] for row in sheet.rows]
    if (repeated := pd.MultiIndex.from_arrays([alike, modes]).duplicated()).any():
        twins = lines[alike == alike[repeated.argmax()]].tolist()
        raise InputError(
            f"one shipment has several rows ({name_lines(twins)}). Add them up, or add a column that tells "
            "them apart, such as the product. A month needs its year if the table has it twice."
        )
    stated = pd.Series(units).groupby(alike).agg(["min", "max"]).to_numpy()
    for lot in np.flatnonzero(stated[:, 0] != stated[:, 1])[:1]:
        advice = "" if sheet.mode is not None else " If its rows are failure modes, set `nevada.mode`."
        raise InputError(
            f"a shipment needs one number of units in column {sheet.names[sheet.shipped]!r}, but has "
            f"{'none' if np.isnan(stated[lot, 0]) else 'several'} at "
            f"{name_lines(lines[alike == lot].tolist())}.{advice}"
        )
    return alike, stated[:, 0]


def _increments(sheet: Sheet, cells: FloatArray) -> FloatArray:
    steps = np.diff(pd.DataFrame(cells).ffill(axis=1).fillna(0).to_numpy(), axis=1, prepend=0.0)
    for row, column in np.argwhere(steps < 0)[:1]:
        raise InputError(
            f"{sheet.place(row, sheet.returns[column])} is less than the cell before, so the cells are not "
            "running totals. Correct it, or leave `nevada.cumulative` out."
        )
    return steps


def _doubts(
    sheet: Sheet,
    cells: FloatArray,
    returns: FloatArray,
    ages: Ages,
    units: FloatArray,
    cumulative: bool | None,
) -> Iterator[tuple[str, str]]:
    if where := sheet.wrong_totals(np.nan_to_num(cells)):
        yield (
            "totals_disagree",
            f"A total differs from the cells that it adds up, at {where}. The cells were used.",
        )
    steps = np.diff(np.where(ages.watched, cells, np.nan), axis=1)
    if cumulative is None and (steps > 0).sum() >= _RISING_CELLS and not (steps < 0).any():
        message = (
            "The returns never fall along a row, as if they were running totals. They were read as those of "
            "each period. Set `nevada.cumulative` to true or false."
        )
        yield "cumulative_doubtful", message
    exposure = units[:, None] * ages.watched
    if _stops_short(ages.calendar, returns, exposure):
        message = (
            "The last periods have no returns, although many were due. If they are yet to come, empty their "
            "cells, or life will look too long."
        )
        yield "periods_doubtful", message
    elif _stops_short(ages.upper, returns, exposure):
        message = (
            f"There is no return after the age of {ages.upper[returns > 0].max():g}, although many were due. "
            "If that is where the warranty ends, set `nevada.warranty`, or life will look far too long."
        )
        yield "warranty_doubtful", message


def _repeated_units(sheet: Sheet, units: FloatArray) -> dict[str, str]:
    """Rows of one period that always agree in their units are likelier one shipment than several."""
    if sheet.mode is not None:
        return {}
    periods = pd.Series(units).groupby([row.cells[sheet.period] for row in sheet.rows])
    if periods.size().min() < 2 or periods.nunique().max() > 1 or len(set(units)) < 2:
        return {}
    message = (
        "Each period has several rows with the same number of units, and each was read as a shipment of its "
        "own. If they are one shipment's failure modes, name their column in `nevada.mode`, or life will "
        "look far too long."
    )
    return {"shipments_doubtful": message}


def _stops_short(time: FloatArray, returns: FloatArray, exposure: FloatArray) -> bool:
    """Whether returns end at some time, although at their last rate many more were due."""
    seen: BoolArray = (returns > 0) & (exposure > 0)
    if not seen.any():
        return False
    last = time[seen].max()
    recent = (time <= last) & (time >= np.unique(time[time <= last])[-2:][0])
    return bool((returns[recent].sum() - 1) / exposure[recent].sum() * exposure[time > last].sum() > _DUE)
