"""Cox's proportional hazards model, from observations to a result."""

from survpipe.core.errors import InputError
from survpipe.core.estimates import Points, main_terms, summary_tests
from survpipe.core.options import Formula, Interval, Level, NullCoefficients, Predict, Sides, Times
from survpipe.fits.rows import extrapolation_warnings, profile_names, unused_covariates
from survpipe.fits.spline_effects import add_spline_effects
from survpipe.formulas.recipe import as_frame
from survpipe.inference.wald import Limits
from survpipe.models.cox.batch import batched_cox
from survpipe.models.cox.checks.proportional_hazards import Transform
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
from survpipe.models.cox.result import CoxResult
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
    section="cox.section",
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
        result.warnings += unused_covariates(profiles, design)
    return result
