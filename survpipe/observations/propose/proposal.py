"""Roles proposed from a file's column names and values, for a person to confirm."""

import re
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.errors import listing
from survpipe.observations.derive.instants import holds_dates
from survpipe.observations.derive.status import CENSORED_WORDS, names_censoring
from survpipe.observations.derive.times import holds_elapsed_times, holds_numbers
from survpipe.observations.labels import label_text
from survpipe.observations.propose.adam import refine_for_adam, time_and_status
from survpipe.observations.propose.choices import REMARKS, UNDECIDED, Choice, Proposal
from survpipe.observations.propose.role_names import (
    UNITS,
    bare_name,
    bound_pairs,
    endpoint_of,
    is_vague,
    may_count,
    ranked,
)
from survpipe.observations.propose.unit import stated_unit
from survpipe.records.cells.text import spelling_key
from survpipe.records.names import name_key
from survpipe.records.table import Records

_EVENT_WORDS = re.compile(r"(1:)?(dead|died|death|deceased|event|fail|failed|failure|broken|relapsed?)")
_FEW_VALUES = 12


def propose(records: Records, joined: Records | None = None) -> Proposal:
    """`joined` are the same records with the columns of a second file."""
    if not time_and_status(records.frame):
        return _from_names(joined or records)
    proposal = _from_names(records)
    refine_for_adam(proposal, (joined or records).frame, is_pair=joined is not None)
    return proposal


def _from_names(records: Records) -> Proposal:
    frame, proposal = records.frame, Proposal()
    dates = [name for name in frame if holds_dates(frame[name])]
    numbers = [name for name in frame if name not in dates and holds_numbers(frame[name])]
    few = [name for name in frame if name not in dates and 0 < frame[name].nunique() <= _FEW_VALUES]

    if {"_t", "_d"} <= set(numbers):
        _choose_as_stset(proposal, frame)
    elif adam := time_and_status(frame):
        proposal.choose("time", adam[:1])
        proposal.choose("status", adam[1:])
        proposal.keys |= _status_keys(adam[1], frame[adam[1]])
    else:
        _choose_times(proposal, frame, numbers, dates)
        _choose_status(proposal, frame, proposal.free(few))
        _doubt_endpoints(proposal, numbers)
    counts = [name for name in numbers if not _numbers_the_rows(frame[name])]
    roles = {"count": counts, "group": few, "population": few, "strata": few, "cluster": list(frame)}
    for role, candidates in roles.items():
        if fitting := ranked(role, proposal.free(candidates)):
            proposal.choose(role, list(fitting))
    _suggest_count(proposal, frame, proposal.free(counts))
    if spare := [name for name in proposal.free(few) if frame[name].nunique() > 1]:
        remark = f"To compare groups, name one of: {listing(spare)}."
        proposal.roles.setdefault("group", Choice(spare[0], remark, active=False))
    proposal.keys |= _other_keys(records, proposal)
    return proposal


def _choose_as_stset(proposal: Proposal, frame: pd.DataFrame) -> None:
    """Stata's `stset` writes the entry, the exit and the failure of one endpoint, and the rows in use."""
    proposal.choose("time", ["_t"])
    proposal.choose("status", ["_d"])
    if "_t0" in frame and frame["_t0"].fillna(0).ne(0).any():
        proposal.choose("entry", ["_t0"])
    proposal.keys["event_values"] = Choice([1], "CONFIRM: as Stata's stset marks a failure.")
    if "_st" in frame and frame["_st"].ne(1).any():
        proposal.keys["include"] = Choice([{"_st": 1}], "CONFIRM: the rows that Stata's stset uses.")


def _doubt_endpoints(proposal: Proposal, numbers: list[str]) -> None:
    """A time of one endpoint with the status of another gives a plausible curve of neither."""
    chosen = [proposal.roles.get(role) for role in ("time", "status")]
    names = [choice.value for choice in chosen if choice and choice.active and choice.value != UNDECIDED]
    if len(names) < 2:
        return
    time, status = map(endpoint_of, names)
    times = [name for name in ranked("time", numbers) if name != names[1] and not ranked("status", [name])]
    others = {endpoint_of(name) for name in ranked("time", numbers) if name not in names} - {None, time}
    if time != status and ((time and status) or status in others or (time and others)):
        proposal.choose("time", list(dict.fromkeys([names[0], *times, *proposal.free(numbers)])), sure=False)


def _suggest_count(proposal: Proposal, frame: pd.DataFrame, spare: list[str]) -> None:
    whole = [name for name in spare if frame[name].dtype.kind in "iuf" and not _is_flag(frame[name])]
    whole = [name for name in whole if ((frame[name] >= 0) & (frame[name] == frame[name].round())).all()]
    if "count" in proposal.roles or not whole:
        return
    named = list(filter(may_count, whole))
    remark = f"If a row stands for several identical units, name their number: {listing(named or whole)}."
    proposal.roles["count"] = Choice((named or whole)[0], f"CONFIRM: {remark}" if named else remark, False)


def _choose_times(proposal: Proposal, frame: pd.DataFrame, numbers: list[str], dates: list[str]) -> None:
    entries = list(ranked("entry", numbers))
    lowers, uppers = _bounds(numbers)
    others = [name for name in numbers if name not in entries]
    times = ranked("time", others)
    named = [name for name in times if not is_vague("time", name)]
    dated_bounds = _bounds(dates)
    # Beside a time and a status, `left` and `right` are as likely to be sides of the body.
    if (
        lowers
        and uppers
        and (
            re.search("lower|inspection", bare_name(lowers[0]))
            or not (named and ranked("status", list(frame)))
        )
    ):
        proposal.choose("lower", lowers)
        proposal.choose("upper", uppers)
    elif len(dates) >= 3 and all(dated_bounds) and not named:
        proposal.choose("lower", dated_bounds[0])
        proposal.choose("upper", dated_bounds[1])
        starts = ranked("start_date", proposal.free(dates))
        sure = _has_leader(starts) or len(dates) == 3
        proposal.choose("start_date", list(starts) or proposal.free(dates), sure=sure)
        return
    elif len(dates) >= 2 and not named:
        _choose_dates(proposal, frame, dates)
        return
    elif times:
        proposal.choose("time", list(times), sure=(bool(named) or len(times) == 1) and not _are_rivals(times))
    else:
        spare = [name for name in others if not ranked("status", [name]) and not _is_flag(frame[name])]
        spare = [name for name in spare if not _numbers_the_rows(frame[name])] or spare
        alone = len(spare) == 1 and not (dates or entries or ranked("time", list(frame)))
        proposal.choose("time", spare, sure=alone and not re.search("^age|id$", bare_name(spare[0])))
    if entries:
        # A duration is counted from the start, and an age at entry is not on the clock of a plain time.
        time = bare_name(proposal.roles["time"].value) if "time" in proposal.roles else ""
        is_exit = re.search("exit|stop|end", time) is not None
        same_clock = not is_vague("entry", entries[0]) and not re.match("duration|followup|tenure", time)
        # Truncation must not be overlooked, but its name does not say on which side it is.
        truncated = "trunc" in bare_name(entries[0])
        proposal.choose("entry", entries, sure=not truncated, active=is_exit or same_clock or truncated)


def _are_rivals(times: dict[str, int]) -> bool:
    """Whether the best names tie. Those of several endpoints do not count, as each has its own status."""
    best = [endpoint_of(name) for name, rank in times.items() if rank == min(times.values())]
    return len(best) > 1 and (None in best or len(set(best)) < len(best))


def _bounds(names: list[str]) -> tuple[list[str], list[str]]:
    """The candidates for `lower` and for `upper`."""
    lowers, uppers = list(ranked("lower", names)), list(ranked("upper", names))
    if lowers and not uppers and bare_name(lowers[0]).startswith("last"):
        uppers = [name for name in names if re.fullmatch(rf"end(time)?({UNITS})?", bare_name(name))]
    if not (lowers and uppers) and (pairs := bound_pairs(names)):
        return [lower for lower, _ in pairs], [upper for _, upper in pairs]
    return lowers, uppers


def _choose_dates(proposal: Proposal, frame: pd.DataFrame, dates: list[str]) -> None:
    starts = ranked("start_date", dates)
    if len(dates) == 2:
        ends = ranked("end_date", dates)
        start = next(iter(starts), dates[1] if list(ends) == dates[:1] else dates[0])
        proposal.choose("start_date", [start])
        proposal.choose("end_date", proposal.free(dates))
        return
    proposal.choose("start_date", list(starts) or dates, sure=_has_leader(starts))
    ends = ranked("end_date", proposal.free(dates))
    # Where events have a date column of their own, the last contact need not be the end.
    first = next(iter(ends), dates[0])
    apart = any(
        is_vague("end_date", name)
        and (frame[name].notna() & (frame[name].astype("str") != frame[first].astype("str"))).any()
        for name in ends
    )
    proposal.choose("end_date", list(ends) or proposal.free(dates), sure=_has_leader(ends) and not apart)


def _choose_status(proposal: Proposal, frame: pd.DataFrame, few: list[str]) -> None:
    if "upper" in proposal.roles:
        upper = frame[proposal.roles["upper"].value]
        # Open ends say which rows are censored. Without any, a status may.
        if upper.isna().any() or upper.isin([np.inf]).any() or not ranked("status", few):
            return
    named = ranked("status", [name for name in few if not re.match(f"(time|{UNITS})to", bare_name(name))])
    ranks = {name: rank for name, rank in named.items() if not is_vague("status", name)}
    ranks = ranks or {name: 0 for name in few if _worded_events(frame[name])} or named
    endpoint = endpoint_of(proposal.roles["time"].value) if "time" in proposal.roles else None
    if endpoint:
        ranks = {name: rank for name, rank in ranks.items() if endpoint_of(name) == endpoint} or ranks
    if not ranks:
        proposal.roles["status"] = _no_status(frame, few)
        return
    first, *others = ranks
    # Such as `status` beside `died`, with other values. CNSR is a standard, and has no rival.
    rivalled = bare_name(first) != "cnsr" and any(
        ranks[name] <= max(ranks[first], 1)
        and _is_flag(frame[first])
        and _is_flag(frame[name])
        and (frame[name] != frame[first]).any()
        for name in others
    )
    proposal.choose("status", list(ranks), sure=not rivalled)
    if not rivalled:
        proposal.keys |= _status_keys(first, frame[first])


def _has_leader(ranks: dict[str, int]) -> bool:
    return list(ranks.values()).count(min(ranks.values(), default=0)) == 1


def _is_flag(column: pd.Series) -> bool:
    return column.dtype.kind in "biuf" and bool(column.dropna().isin([0, 1]).all())


def _numbers_the_rows(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" and np.array_equal(column, np.arange(1, len(column) + 1))


def _worded_events(column: pd.Series) -> list[Any]:
    """The values that mean an event, if every value is a word that leaves no doubt."""
    keys = {value: spelling_key(label_text(value)) for value in sorted(column.dropna().unique().tolist())}
    events = [value for value, key in keys.items() if _EVENT_WORDS.fullmatch(key)]
    rest = (key.removeprefix("0:") for value, key in keys.items() if value not in events)
    return events if all(map(CENSORED_WORDS.fullmatch, rest)) else []


def _no_status(frame: pd.DataFrame, few: list[str]) -> Choice:
    """Without a status every time is an event, which is assumed only if no column could say otherwise."""
    spare = [name for name in few if not ranked("group", [name])]
    if possible := [name for name in spare if frame[name].nunique() < max(len(frame), 3)]:
        remark = f"CONFIRM: {REMARKS['status']}. It may be one of: {listing(possible)}."
        return Choice(UNDECIDED, f"{remark} Delete the line if no row is censored.")
    return Choice(
        UNDECIDED, "CONFIRM: no status was found, so every time is taken as an event.", active=False
    )


def _status_keys(name: str, column: pd.Series) -> dict[str, Choice]:
    """Event values are filled in only where a convention or the words themselves leave no doubt."""
    counts = column.value_counts().sort_index().loc[lambda rows: rows > 0]
    values = [int(v) if isinstance(v, float) and v.is_integer() else v for v in counts.index.tolist()]
    seen = listing(
        [f"{label_text(v)} ({rows:,})" for v, rows in zip(values, counts, strict=True)], _FEW_VALUES
    )
    remark = f"CONFIRM: the values that mean an event. The values of {name}, with their rows: {seen}."
    keys = {value: spelling_key(label_text(value)) for value in values}
    if events := _worded_events(column):
        censored = [value for value in values if value not in events]
        rest = {"censored_values": Choice(censored, "Any third value is refused.")} if censored else {}
        return {"event_values": Choice(events, remark), **rest}
    if name_key(name) == "cnsr" and all(key.isdecimal() for key in keys.values()) and 0 in values:
        remark += " In ADaM data, 0 is the event, and any higher code is censored."
        return {"event_values": Choice([0], remark)}
    # An outcome or a state of 1 is as often the good one.
    if not (names_censoring(name) or is_vague("status", name) or re.search("outcome|state", name_key(name))):
        codings: list[tuple[Any, set[str]]] = [(1, {"0", "1"}), (True, {"true", "false"})]
        if _EVENT_WORDS.fullmatch(name_key(name)):
            codings += [("yes", {"yes", "no"}), ("Y", {"y", "n"})]
        for event, coding in codings:
            if set(keys.values()) <= coding:
                return {"event_values": Choice([event], remark)}
    return {"event_values": Choice([], f"{remark} Fill in the list.")}


def _other_keys(records: Records, proposal: Proposal) -> dict[str, Choice]:
    frame, keys = records.frame, {}
    names = {name_key(name): name for name in frame}
    name = names.get("paramcd") or names.get("param")
    if name and len(endpoints := frame[name].dropna().unique().tolist()) > 1:
        remark = f"CONFIRM: a dataset is one endpoint, and the file has {listing(endpoints)}."
        keys["include"] = Choice([{name: endpoints[0]}], remark)
    if "start_date" in proposal.roles:
        return keys | {
            "unit": Choice("days", "Or weeks, months or years."),
            "date_order": Choice("day-first", "Or month-first, if the dates do not settle it.", active=False),
            "add_one_day": Choice(True, "To count both the first and the last day.", active=False),
            "cutoff": Choice("2024-12-31", "To end all follow-up on one date.", active=False),
        }
    time = proposal.roles.get("time") or proposal.roles["upper"]
    if time.value != UNDECIDED and holds_elapsed_times(frame[time.value]):
        return keys | {"unit": Choice("hours", "The unit to which the elapsed times are converted.")}
    unit = None if time.value == UNDECIDED else stated_unit(records, time.value)
    remark = "the unit of the file's times, for labels. To convert them, give theirs as `time_unit`."
    return keys | {"unit": Choice(unit or "days", f"CONFIRM: {remark}", active=bool(unit))}
