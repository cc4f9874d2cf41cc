"""The primary table of a trial: the arms side by side, from the curves, the rank test and the Cox model."""

from collections.abc import Iterator
from dataclasses import replace

from survpipe.core.result import Result
from survpipe.observations.subsets.results import ResultsByLevel
from survpipe.reports import numbers
from survpipe.reports.blocks import Table, limits, records
from survpipe.reports.conventions import conventions
from survpipe.reports.sections.common import split, weight_clause
from survpipe.reports.sections.levels.names import level_heading, selection_title
from survpipe.reports.sections.levels.overview import MOST_SECTIONS
from survpipe.reports.sections.levels.same_rows import Results, by_level, by_rows
from survpipe.reports.sections.nonparametric.arms import Line, arms_of, comparisons
from survpipe.reports.sections.nonparametric.kaplan_meier import step_cell
from survpipe.reports.vocabulary import labelled_settings, worded
from survpipe.reports.wording import at_time, cause_name, ci, group_header, role_label

_MOST_LANDMARKS = 6
_DASH = "A dash marks what could not be estimated, such as survival beyond a group’s follow-up."


def primary_tables(results: Results) -> list[Table]:
    """One for each set of rows, such as an analysis population. It crosses the levels of `for_each`."""
    tables: list[Table] = []
    for alike in by_rows(results):
        first, levels = next(iter(alike.values())), by_level(alike)
        if isinstance(first, ResultsByLevel) and len(first.levels) > MOST_SECTIONS:
            continue
        parts = {labels: table for labels, own in levels.items() if (table := _primary_table(own))}
        if isinstance(first, ResultsByLevel):
            parts = _with_gaps(first, parts)
        for table in _across(first, parts) if isinstance(first, ResultsByLevel) else parts.values():
            caption = ". ".join(filter(None, [selection_title(first), table.caption]))
            source = f"primary-{len(tables) + 1}" if tables else "primary"
            dash = worded(_DASH) if any(numbers.MISSING in row[table.labels :] for row in table.rows) else ""
            tables.append(replace(table, caption=caption, source=source, note=f"{table.note} {dash}".strip()))
    return tables


def _with_gaps(stacked: ResultsByLevel, parts: dict[tuple[str, ...], Table]) -> dict[tuple[str, ...], Table]:
    """A level keeps a row for each analysis that only others have, as where it failed or has one arm.

    Without it the gap would go unseen, and the level's warnings would have no row to mark.
    """
    if not parts:
        return parts
    analyses = dict.fromkeys(name for part in parts.values() for (name,) in part.about)
    empty, filled = replace(next(iter(parts.values())), rows=[], about=[]), {}
    for level in stacked.levels:
        part = parts.get(level.labels, empty)
        lacking = [name for name in analyses if {name} not in part.about]
        gaps = [[f"Not compared ({name})", *[numbers.MISSING] * (len(part.headers) - 1)] for name in lacking]
        about = [*part.about, *({name} for name in lacking)]
        filled[level.labels] = replace(part, rows=[*part.rows, *gaps], about=about)
    return filled


def _across(stacked: ResultsByLevel, parts: dict[tuple[str, ...], Table]) -> Iterator[Table]:
    """Levels that have the same arms share a table."""
    for headers in dict.fromkeys(tuple(part.headers) for part in parts.values()):
        own = {", ".join(labels): part for labels, part in parts.items() if tuple(part.headers) == headers}
        first = next(iter(own.values()))
        notes = {level: part.note for level, part in own.items() if part.note}
        shared = all(part.note == first.note for part in own.values())
        yield Table(
            first.caption,
            [level_heading(stacked), "", *headers[1:]],
            [["" if i else level, *row] for level, part in own.items() for i, row in enumerate(part.rows)],
            labels=2,
            about=[{name, f"{name}/{level}"} for level, part in own.items() for (name,) in part.about],
            note=first.note if shared else " ".join(map(": ".join, notes.items())),
        )


def _primary_table(results: Results) -> Table | None:
    """Built on the first Kaplan-Meier analysis of a few groups. Each row is `about` its analysis."""
    name = next((name for name, result in results.items() if arms_of(result)), None)
    if name is None:
        return None
    curves = results[name]
    lines = [*_curve_lines(name, curves), *comparisons(curves, results)]
    cause = curves.options.get("cause")
    of_cause = "" if cause is None else f", for {cause_name(cause)}"
    return Table(
        f"Main results by {role_label(curves, 'group')}{of_cause}.",
        [group_header(curves), *map(labelled_settings, arms_of(curves))],
        [[f"{line.label}{line.suffix}", *line.cells] for line in lines],
        about=[{line.analysis} for line in lines],
        source="primary",
        note=" ".join(line.note for line in lines if line.note),
    )


def _events_line(name: str, curves: Result) -> Line:
    """Where a subject may have several, events over n is not the share of subjects who had one."""
    groups = records(curves.tables["groups"])
    if any(warning.code == "recurrent_events" for warning in curves.warnings) or any(
        row["events"] > row["n"] for row in groups
    ):
        return Line(name, worded("Events, with repeats"), [numbers.whole(row["events"]) for row in groups])
    cells = [numbers.count_with_share(row["events"], row["events"] / row["n"]) for row in groups]
    return Line(name, worded("Events"), cells)


def _curve_lines(name: str, curves: Result) -> Iterator[Line]:
    groups = records(curves.tables["groups"])
    unit = f", {curves.unit}" if curves.unit else ""
    yield Line(
        name,
        "n" if conventions().settings.vocabulary.subject is None else worded("Subjects"),
        [numbers.whole(row["n"]) for row in groups],
        weight_clause(curves).strip(),
    )
    yield _events_line(name, curves)
    yield Line(
        name, f"Median{unit} ({ci(curves)})", [step_cell(curves, "median", "median_")(row) for row in groups]
    )
    for rows in split(curves.tables.get("landmarks"), "time", _MOST_LANDMARKS).values():
        cells = [
            limits("survival", numbers.percent_interval)(row)
            for row in records(rows.drop_duplicates("group"))
        ]
        yield Line(
            name,
            f"{worded('Survival')} at {at_time(rows['time'].iloc[0], curves.unit)} ({ci(curves)})",
            cells,
        )
