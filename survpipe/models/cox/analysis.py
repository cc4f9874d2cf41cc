"""Cox's proportional hazards model, from observations to a result."""

import pandas as pd

from survpipe.core.errors import InputError, listing
from survpipe.core.estimates import Points, main_terms, summary_tests
from survpipe.core.options import Formula, Interval, Level, NullCoefficients, Predict, Sides, Times
from survpipe.core.result import ResultWarning
from survpipe.fits.rows import extrapolation_warnings
from survpipe.fits.spline_effects import add_spline_effects
from survpipe.formulas.design import Design
from survpipe.formulas.recipe import as_frame
from survpipe.inference.wald import Limits
from survpipe.models.cox.batch import batched_cox
from survpipe.models.cox.frailty.result import frailty_result, frailty_variance
from survpipe.models.cox.options import (
    BreaksByTerm,
    Diagnostics,
    ElasticNet,
    Frailty,
    Penalty,
    Plan,
    Robust,
    SubgroupColumns,
    SubgroupTerm,
    Ties,
    check,
    idle,
)
from survpipe.models.cox.ordinary import ordinary_result
from survpipe.models.cox.penalised.result import net_result
from survpipe.models.cox.period_tables import behind_all_effects
from survpipe.models.cox.periods import breaks_by_term
from survpipe.models.cox.proportional_hazards import Transform
from survpipe.models.cox.result import CoxResult, profile_names
from survpipe.nonparametric.limits import ConfType
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.record import RIGHT_CENSORED, Batched, Default
from survpipe.observations.traits import group_formula


def _by_default(data: Observations) -> Default | None:
    formula = group_formula(data)
    return None if formula is None else Default(4, "hazard_ratio", {"formula": formula})


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="Use `aft` or `parametric_ph`, which can.",
    uses=("strata", "cluster"),
    weighted=True,
    check=check,
    idle=idle,
    evidence=behind_all_effects,
    estimand="hazard_ratios",
    estimates=[main_terms, frailty_variance, Points("predictions", option="times"), summary_tests],
    lean={"diagnostics": False},
    batched=Batched(batched_cox, ignores=("ph_transform", "conf_type")),
    by_default=_by_default,
    section="models.regression",
)
def cox(
    data: Observations,
    *,
    formula: Formula,
    ties: Ties = "efron",
    robust: Robust = None,
    level: Level = 0.95,
    sides: Sides = "two",
    interval: Interval = "wald",
    null_values: NullCoefficients = None,
    diagnostics: Diagnostics = True,
    ph_transform: Transform = "km",
    predict: Predict = (),
    times: Times = (),
    conf_type: ConfType = "log-log",
    subgroups: SubgroupColumns = (),
    subgroup_term: SubgroupTerm = None,
    periods: BreaksByTerm = None,
    penalty: Penalty = None,
    frailty: Frailty = None,
) -> CoxResult:
    """Cox's proportional hazards model, for exact and right-censored times with or without late entry."""
    if times and not predict:
        raise InputError("cox: `times` are those of the predicted curves. Give the covariates in `predict`.")
    plan = Plan(
        formula, ties, Limits(level, sides, interval), null_values, diagnostics, ph_transform, conf_type
    )
    if frailty:
        result, design = frailty_result(data, plan)
    elif isinstance(penalty, ElasticNet):
        result, design = net_result(data, plan, penalty)
    else:
        result, design = ordinary_result(
            data,
            plan,
            robust=data.robust if robust is None else robust,
            firth=penalty == "firth",
            breaks=breaks_by_term(formula, periods or {}),
            subgroups=subgroups,
            subgroup_term=subgroup_term,
        )
    add_spline_effects(result, design, plan.limits)
    if predict:
        result.tables["predictions"], profiles = result.predict(predict, times or None), as_frame(predict)
        result.warnings += extrapolation_warnings(
            design.recipe, profiles, profile_names(profiles, design.recipe)
        )
        result.warnings += _unused_covariates(profiles, design)
    return result


def _unused_covariates(profiles: pd.DataFrame, design: Design) -> list[ResultWarning]:
    strata = ["stratum", design.data.roles["strata"]] if design.data.has("strata") else []
    known = {*design.variables, *design.data.columns_of("strata"), *strata}
    if not (unused := [name for name in profiles if name not in known]):
        return []
    message = (
        f"`predict` gives {listing(unused)}, which the model does not have, so it has no effect on the "
        "curves. Add it to the formula, or leave it out."
    )
    return [ResultWarning("option_ignored", message)]
