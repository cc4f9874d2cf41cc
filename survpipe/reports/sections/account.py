"""Where every row went, and what the kept rows look like."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from survpipe.core.errors import counted, name_lines
from survpipe.observations.data import KINDS, RIGHT, Observations
from survpipe.observations.subsets.rows import levels, with_levels_known
from survpipe.reports.blocks import Chart, Note, Section, Table, column, tabulate
from survpipe.reports.figures.swimmer import MOST_LANES, choose_lanes, draw_swimmer
from survpipe.reports.numbers import whole
from survpipe.reports.sections.common import group_name
from survpipe.reports.sections.levels.names import rule_in_words
from survpipe.reports.sections.levels.overview import MOST_SECTIONS
from survpipe.reports.vocabulary import heading_of, worded
from survpipe.reports.wording import in_words, time_label

_KINDS = {
    "exact": "Events",
    "right": "Right-censored",
    "left": "Left-censored",
    "interval": "Interval-censored",
    "region": "In a union of intervals",
}


def _headers(data: Observations) -> dict[str, str]:
    """The exact rows are all the events only where no event is censored."""
    return _KINDS if data.kind.max() <= RIGHT else {**_KINDS, "exact": "Exact"}


def data_in_brief(data: Observations) -> str:
    """'228 observations: 165 events and 63 right-censored'."""
    totals = dict(zip(KINDS, np.bincount(data.kind, data.outcomes, len(KINDS)), strict=True))
    kinds = [
        counted(total, "event")
        if _headers(data)[kind] == "Events"
        else f"{whole(total)} {_headers(data)[kind].lower()}"
        for kind, total in totals.items()
        if total
    ]
    rows = f" in {counted(len(data), 'row')}" if data.has("count") or data.subjects < len(data) else ""
    subjects = counted(data.subjects, "subject" if data.has("id") else "observation")
    if data.for_each and data.has("id") and data.subjects < len(data):
        # A subject has a row for each endpoint, and their events do not add up to anything.
        return worded(f"{subjects}{rows}")
    return worded(f"{subjects}{rows}: {in_words(kinds)}")


def account_section(data: Observations) -> Section:
    notes = Note(" ".join(data.account.notes)) if data.account.notes else None
    blocks = [
        _columns(data),
        notes,
        _rows(data),
        *_further_files(data),
        _statuses(data),
        _kinds(data),
        _swimmer(data),
    ]
    return Section("Data", _composite_event(data), blocks)


def _composite_event(data: Observations) -> list[str]:
    """With competing causes, 'survival' is easily taken to be about one of them."""
    causes = data.labels("cause")[1] if data.has("cause") else []
    if len(causes) < 2:
        return []
    return [
        f"The events have {len(causes):,} causes: {in_words([f'“{cause}”' for cause in causes])}. A result "
        "that names no cause counts the event of any of them."
    ]


def _columns(data: Observations) -> Note:
    account = data.account
    read = account.rows_read or len(data)
    kept = "" if account.dropped else ", and all were kept" if read > 1 else ", and it was kept"
    text = f"{counted(read, 'row')} {'was' if read == 1 else 'were'} read from {account.source}{kept}."
    if roles := [
        f"“{name}”" if name == role else f"“{name}” ({role.replace('_', ' ')})"
        for role, name in data.roles.items()
    ]:
        text += f" The lifetimes and labels come from {in_words(roles, limit=len(roles))}."
    return Note(text)


def _rows(data: Observations) -> Table | None:
    if not data.account.dropped:
        return None
    dropped = [
        [
            f"Left out {_why(item.reason)} ({name_lines(item.lines, limit=5)})",
            whole(len(item.lines)),
        ]
        for item in data.account.dropped
    ]
    rows = [["Read", whole(data.account.rows_read)], *dropped, ["Kept", whole(data.account.rows_kept)]]
    return Table("What became of the rows.", ["", "Rows"], rows)


def _why(reason: str) -> str:
    """A reader need not know the keys of the filters."""
    for start, word in (
        ("`exclude` leaves out the rows where ", "where"),
        ("`include` keeps only the rows where ", "unless"),
    ):
        if reason.startswith(start):
            return f"{word} {rule_in_words(reason.removeprefix(start))}"
    return f"because {reason.replace('`', '')}"


def _further_files(data: Observations) -> list[Table]:
    """Where all of a file's rows were used alike, the notes say enough."""
    return [
        Table(
            f"What became of the rows of {file.source}.",
            ["", "Rows"],
            [
                [fate.replace("`", ""), whole(rows)]
                for fate, rows in {"Read": file.rows_read, **file.fates}.items()
            ],
        )
        for file in data.account.further_files
        if len(file.fates) > 1
    ]


def _statuses(data: Observations) -> Table | None:
    return tabulate(
        "How the status was read.",
        pd.DataFrame([vars(status) for status in data.account.statuses]),
        {heading_of(data.roles.get("status", "Status")): "value", "Read as": "meaning"},
        {"Rows": column("rows", whole)},
    )


def _kinds(data: Observations) -> Table | None:
    """Observations by kind, for each group or population. With neither, the page's subtitle says it all."""
    role = next((role for role in ("group", "population") if data.has(role)), None)
    if role is None:
        return None
    labels: dict[str, str] = {}
    parts: list[tuple[tuple[str, ...], Observations]] = [((), data)]
    if data.for_each:
        # A subject's events on several endpoints do not add up to anything.
        parts = list(islice(levels(with_levels_known(data, data.for_each), data.for_each), MOST_SECTIONS + 1))
        labels = {in_words(list(map(heading_of, data.for_each))): "level"}
    if len(parts) > MOST_SECTIONS:
        return None
    frame = pd.concat(_counts_by_kind(rows, role).assign(level=", ".join(level)) for level, rows in parts)
    return tabulate(
        worded(f"{'Subjects' if data.has('id') else 'Observations'} by {role}."),
        frame[frame["total"] > 0],
        {**labels, heading_of(data.roles.get(role, role)): "label"},
        {"n": column("total", whole)}
        | {worded(_headers(data)[kind]): column(kind, whole) for kind in KINDS if frame[kind].any()},
    )


def _counts_by_kind(data: Observations, role: str) -> pd.DataFrame:
    codes, names = data.labels(role)
    cells = np.where(codes < 0, len(names), codes) * len(KINDS) + data.kind
    counts = np.bincount(cells, data.outcomes, (len(names) + 1) * len(KINDS)).reshape(-1, len(KINDS))
    frame = pd.DataFrame([*counts, counts.sum(axis=0)], columns=KINDS)
    frame = frame.assign(label=[*names, "Unknown", "All"], total=frame.sum(axis=1))
    if data.has("id"):
        # A subject may have several events, or change group.
        members = pd.Series(codes).groupby(codes).indices
        sizes = [data.subjects_among(members.get(code, slice(0))) for code in (*range(len(names)), -1)]
        frame["total"] = [*sizes, data.subjects]
    return frame


def _whole_follow_ups(data: Observations) -> Observations:
    """One row for each subject, where its start-stop rows lead to one outcome."""
    ends = data.outcomes > 0
    if data.entry is None or ends.all() or ends.sum() != data.subjects or (data.codes("id") < 0).any():
        return data
    # A subject who changes group must not be drawn as if always in the last one.
    if data.has("group") and pd.Series(data.codes("group")).groupby(data.codes("id")).nunique().max() > 1:
        return data
    first_entry = pd.Series(data.entry).groupby(data.codes("id")).transform("min").to_numpy()
    return replace(data, frame=data.frame.assign(entry=first_entry)).take(ends)


def _swimmer(given: Observations) -> Chart:
    data = _whole_follow_ups(given)
    noun = "row" if data is given else "subject"
    lanes = [(group_name(data, label), rows) for label, rows in choose_lanes(data)]
    shown = sum(len(rows) for _, rows in lanes)
    caption = f"Follow-up of each {noun}"
    if shown < len(data):
        caption = f"Follow-up of {shown} of the {counted(len(data), noun)}"
        caption += ", taken evenly from the longest to the shortest"
    caption += ". A line may stand for several observations." if data.has("count") else "."
    draw = partial(draw_swimmer, data=data, lanes=lanes, x_label=time_label(data.unit))
    height = max(0.9 + 0.036 * shown, 0.34 * len(lanes))
    return Chart("swimmer", worded(caption), {"": draw}, height, legible=len(data) <= MOST_LANES)
