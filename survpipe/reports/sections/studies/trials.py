"""What a study of a trial adds: its expected course, its looks, and the size that it needs."""

from collections.abc import Iterator
from dataclasses import replace

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Table, column, records, tabulate
from survpipe.reports.sections.studies.cases import Cases, tested
from survpipe.reports.sections.studies.cells import MCSE_NOTE, MOST_ROWS, Labels, percent_with_mcse

_MOST_SIZES = 4
_COURSE = {
    "Enrolled": column("enrolled", numbers.whole),
    "Events": column("events", numbers.whole),
    "Time": column("duration", numbers.number),
}


def size_findings(result: Result) -> Iterator[str]:
    if (sizes := result.tables.get("sizes")) is None:
        return
    cases, answers = Cases(result, sizes), sizes.groupby(["n", "size_mcse"], sort=False)
    for _, rows in list(answers)[:_MOST_SIZES]:
        row, where = records(rows)[0], cases.scenarios(set(rows["scenario"])) if len(answers) > 1 else ""
        subjects, error = (
            f"{numbers.whole(row['n'])} subjects",
            f"Monte Carlo error {numbers.number(row['size_mcse'], 2)}",
        )
        events = f"{numbers.whole(row['cutoff_events'])} events"
        if row["varied"] == "events":
            need = f"{events} ({error}) among {subjects}"
        else:
            need = f"{subjects} ({error})" + (
                f" and {events}" if numbers.exists(row["cutoff_events"]) else ""
            )
        power = numbers.level_text(row["target_power"])
        yield f"For a power of {power}{where}, “{row['analysis']}” needs {need}."


def tables(result: Result, labels: Labels) -> list[Table | None]:
    found = [_sizes(result, labels), _course(result, labels), _looks(result, labels)]
    return [table and replace(table, about=[]) for table in found]


def _sizes(result: Result, labels: Labels) -> Table | None:
    if (sizes := result.tables.get("sizes")) is None:
        return None
    sizes = sizes.drop_duplicates(["n", "size_mcse"])
    values = {"n": column("n", numbers.whole)}
    if sizes["cutoff_events"].notna().any():
        values["Cut-off, events"] = column("cutoff_events", numbers.whole)
    values[f"MCSE, {sizes['varied'].iloc[0]}"] = column("size_mcse", lambda error: numbers.number(error, 2))
    values["Power there"] = percent_with_mcse("power")
    if sizes["duration"].notna().any():
        values |= {f"Mean {name.lower()}": _COURSE[name] for name in ("Events", "Time")}
    caption = f"The size for a power of {numbers.level_text(sizes['target_power'].iloc[0])}."
    note = f"Scenarios that differ only in size share a row. {MCSE_NOTE}"
    return tabulate(caption, sizes, labels, values, source="sizes", note=note, limit=MOST_ROWS)


def _course(result: Result, labels: Labels) -> Table | None:
    if "duration" not in (rows := tested(result.tables["performance"])):
        return None
    values = {"Power": percent_with_mcse("power"), **_COURSE}
    caption = "Power, and the mean subjects, events and calendar time at the end of the trial."
    rows = rows.dropna(subset="duration")
    return tabulate(caption, rows, labels, values, source="performance", note=MCSE_NOTE, limit=MOST_ROWS)


def _looks(result: Result, labels: Labels) -> Table | None:
    if (looks := result.tables.get("looks")) is None:
        return None
    keys = ["scenario", "analysis", "population", "term"]
    looks = looks.merge(tested(result.tables["performance"])[keys])
    values = {
        "Look": column("look", numbers.whole),
        **{name: _COURSE[name] for name in ("Events", "Time")},
        "Bound, z": column("bound", lambda z: numbers.fixed(z, 3)),
        "Bound, p": column("p_bound", numbers.number),
        "Crossed": percent_with_mcse("crossed"),
        "So far": column("crossed_so_far", numbers.percent),
    }
    note = f"Events and times are the means if no trial stopped early. {MCSE_NOTE}"
    caption = "The chance of first crossing the bound at each look, which stops the trial."
    return tabulate(caption, looks, labels, values, source="looks", note=note, limit=MOST_ROWS)


def methods(result: Result) -> str:
    text = ""
    if "looks" in result.tables:
        text += (
            " Each test spent its level over the looks by the method of Lan and DeMets (1983), with "
            "information in proportion to events, and stopped the trial by itself. Its power is the chance "
            "of crossing a bound. Its estimate and interval are those of the look at which it stopped, with "
            "no correction."
        )
    if "sizes" in result.tables:
        text += (
            " The size for a stated power was read from a line through further runs, of the probit of the "
            "power against the root of the size. The power at that size comes from one more run."
        )
    return text
