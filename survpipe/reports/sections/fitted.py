"""What the section of any fitted model may say: its size, parameters, tests and errors."""

import pandas as pd

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Note, Row, Table, column, tabulate
from survpipe.reports.sections.common import (
    TEST_COLUMNS,
    cause_clause,
    estimate,
    robust_to,
    standard_error,
    weight_clause,
)
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    capitalised,
    ci,
    group_header,
    interval_method,
    parameter_name,
    role_label,
    subjects,
)


def fit_note(result: Result, detail: str = "") -> Note:
    summary = result.summary
    size = f"{subjects(result, summary['n'])} with {worded(counted(summary['events'], 'event'))}"
    text = f"Fitted to {size}{detail}."
    # A partial likelihood compares with no other model's on the page, so it is left out.
    if "family" in summary and numbers.exists(summary["aic"]):
        text += (
            f" The log-likelihood is {numbers.fixed(summary['loglik'], 2)}, and the AIC "
            f"{numbers.fixed(summary['aic'], 1)}."
        )
    if numbers.exists(summary.get("concordance")):
        value, error = numbers.with_error(summary["concordance"], summary.get("concordance_std_error"))
        known = numbers.exists(summary.get("concordance_std_error"))
        text += f" The concordance is {value}{f' (standard error {error})' if known else ''}."
    return Note(text)


def parameter_table(
    result: Result, parameters: pd.DataFrame, caption: str, labels: dict[str, str | Cell]
) -> Table | None:
    """For every method that has a `parameters` table."""
    return tabulate(
        caption,
        parameters,
        {**labels, "Parameter": column("term", parameter_name)},
        {
            f"Estimate ({ci(result)})": estimate(result, "estimate"),
            "SE": standard_error,
        },
        source="parameters",
    )


def name_of_test(row: Row) -> str:
    return capitalised(row["test"].replace("_", " ").replace("wald", "Wald"))


def hypothesis_table(
    result: Result, name: str = "tests", caption: str = "Tests of the stated values."
) -> Table | None:
    labels: dict[str, str | Cell] = {
        group_header(result): "group",
        "Hypothesis": "hypothesis",
        "Test": name_of_test,
    }
    return tabulate(caption, result.tables.get(name), labels, TEST_COLUMNS, source=name)


def limits_clause(result: Result) -> str:
    errors = result.summary.get("errors", "robust" if result.summary.get("variance") == "robust" else "model")
    if errors != "model" and robust_to(result):
        return interval_method(result, f"a variance robust to {robust_to(result)} (Lin and Wei 1989)")
    source = {
        "model": f"the {result.options.get('information', 'observed')} information",
        "robust": "the robust variance (Lin and Wei 1989)",
        "cluster": f"a variance robust to clusters of {role_label(result, 'id')} (Lin and Wei 1989)",
    }
    return interval_method(result, source[errors])


def likelihood_clauses(result: Result) -> str:
    clauses = [
        limits_clause(result),
        f"The log-likelihood is on the scale of time.{weight_clause(result)}{cause_clause(result)}",
    ]
    if result.summary.get("strata") == "pooled":
        clauses.append(f"The strata of {role_label(result, 'strata')} were pooled.")
    return " ".join(filter(None, [*clauses, result.summary.get("omitted")]))
