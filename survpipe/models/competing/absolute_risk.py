"""The absolute risk of each cause, from a Cox model of each one's hazard."""

from typing import Annotated

from pydantic import Field

from survpipe.core.errors import InputError
from survpipe.core.estimates import Points, main_terms
from survpipe.core.options import Formula, Level, Predict, Sides, Times
from survpipe.core.result import ResultWarning
from survpipe.formulas.design import build_design
from survpipe.models.competing.cause_specific import CauseSpecificModel
from survpipe.models.competing.hazards import Diagnostics, Ties, add_hazards, fit_hazard
from survpipe.models.competing.incidence import IncidenceConfType, IncidenceResult, add_predictions, causes_of
from survpipe.nonparametric.competing.paths import require_one_event
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text
from survpipe.observations.record import RIGHT_CENSORED, Options

Cause = Annotated[
    str | int | float | None,
    Field(description="Predict this cause alone. The others are still fitted, and compete."),
]


def _check(data: Observations, options: Options) -> None:
    causes_of(data, "absolute_risk", options["cause"])
    require_one_event(data, "absolute_risk")
    if data.has("cluster"):
        raise InputError(
            f"{data.account.source}: the limits of absolute_risk need independent subjects, and cannot "
            "allow for "
            f"clusters ({data.roles['cluster']}). Use `fine_gray`, which can, or set `{data.without_robust}`."
        )


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="Use `aft` with `cause` for each cause's hazard.",
    uses=("strata",),
    separates_causes=True,
    check=_check,
    estimates=[main_terms, Points("predictions", "incidence", option="times")],
    lean={"diagnostics": False},
    section="competing.absolute_risk",
)
def absolute_risk(
    data: Observations,
    *,
    formula: Formula,
    cause: Cause = None,
    predict: Predict = (),
    times: Times = (),
    ties: Ties = "efron",
    level: Level = 0.95,
    sides: Sides = "two",
    conf_type: IncidenceConfType = "log-log",
    diagnostics: Diagnostics = True,
) -> IncidenceResult:
    """Cumulative incidence for given covariates, from a Cox model for each cause (Benichou and Gail 1990)."""
    design = build_design(data, formula)
    data, causes = design.data, causes_of(data, "absolute_risk", cause)
    events = data.totals_by("cause", data.exact)
    options = {
        "ties": ties,
        "level": level,
        "sides": sides,
        "conf_type": conf_type,
        "diagnostics": diagnostics,
    }
    occurring = [name for name in causes if events[name]] or causes[:1]
    fits = {name: fit_hazard(data, name, formula=formula, **options) for name in occurring}
    models = {name: fit.model for name, fit in fits.items()}
    result = IncidenceResult(
        summary={
            "n": data.subjects,
            "events": data.events if cause is None else events[label_text(cause)],
            "events_by_cause": events,
            "ties": ties,
        },
        warnings=list(data.warnings),
        _model=CauseSpecificModel(models, causes if cause is None else [label_text(cause)]),
    )
    add_hazards(result, "cause", fits, data.warnings)
    for name in causes:
        if name not in fits:
            message = (
                f"There are no events of cause {name}, so it has no model and no predicted incidence. The "
                "other causes are predicted as if it could not occur."
            )
            result.warnings.append(ResultWarning("no_finite_estimate", message, name))
    add_predictions(result, design, predict or [design.typical()], times)
    return result
