"""The section of `absolute_risk`."""

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports.blocks import Note, Section
from survpipe.reports.sections.competing.shared import (
    HazardModels,
    incidence_blocks,
    incidence_findings,
    scale_of,
)
from survpipe.reports.sections.regression.effects import formula_text
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    capitalised,
    cause_name,
    in_words,
    level_of,
    stratified_by,
    subjects,
)


def section(result: Result) -> Section:
    models, by_cause = HazardModels(result, "cause", cause_name), result.summary["events_by_cause"]
    events = in_words(
        [f"{worded(counted(count, 'event'))} of {cause_name(cause)}" for cause, count in by_cause.items()]
    )
    note = (
        f"Fitted to {subjects(result, result.summary['n'])} with {events}, with the formula "
        f"{formula_text(result)}."
    )
    strata = stratified_by(result, ",")
    typical = (
        ""
        if result.options.get("predict")
        else " It is predicted at the mean of each number and the commonest level of each category."
    )
    return Section(
        "Absolute risk from cause-specific hazards",
        [*models.findings(), *incidence_findings(result)],
        [
            Note(note),
            *models.results(),
            *incidence_blocks(result),
        ],
        list(models.diagnostics()),
        f"A proportional hazards model (Cox 1972){strata} was fitted to each cause, with the others "
        "censored and "
        f"{capitalised(result.summary['ties'])}’s method for ties. The cumulative incidence of a cause "
        "combines the hazards "
        f"of all.{typical} Its pointwise {level_of(result)} limits are {scale_of(result)}, by the delta "
        "method "
        f"(Benichou and Gail 1990).{models.knots()}",
    )
