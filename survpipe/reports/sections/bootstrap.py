"""What `interval: bootstrap` adds to any method's section."""

from dataclasses import replace

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Section, column, tabulate
from survpipe.reports.sections.common import estimate
from survpipe.reports.vocabulary import label_of, worded
from survpipe.reports.wording import ci, role_label


def with_bootstrap(section: Section, result: Result) -> Section:
    if "resampled" not in result.summary:
        return section
    summary, options = result.summary, result.options
    units = (
        f"clusters of {role_label(result, 'cluster')}"
        if summary["resampled"] == "cluster"
        else worded("subjects")
    )
    if within := summary["resampled_within"]:
        units += f", within {label_of(within)}"
    labels: dict[str, str | Cell] = {
        "Of": "row",
        "Measure": column("column", lambda name: name.replace("_", " ")),
    }
    values = {
        f"Estimate ({ci(result)})": estimate(result, "estimate"),
        "Bias": column("bias", lambda bias: numbers.number(bias, 2)),
        "SE": column("std_error", lambda error: numbers.number(error, 2)),
        "Resamples": column("draws", numbers.whole),
    }
    table = tabulate(
        "The estimates that have bootstrap limits.",
        result.tables["bootstrap"],
        labels,
        values,
        source="bootstrap",
    )
    methods = (
        f" The estimates in the bootstrap table have other limits in place of these: percentiles of "
        f"{options['draws']:,} resamples of the {units} (seed {options['seed']}), wherever they are shown. "
        "The bands of curves, and standard errors and p-values elsewhere, are not from the bootstrap. It "
        "measures how the estimates vary, and does not remove their bias."
    )
    return replace(section, diagnostics=[*section.diagnostics, table], methods=section.methods + methods)
