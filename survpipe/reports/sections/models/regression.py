"""The sections of `aft` and `parametric_ph`, and the parts of them that `life_test` shares."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Block, Cell, Chart, Note, Section, Table, column, tabulate
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.scatter import draw_scatter
from survpipe.reports.figures.style import REFERENCE_LINE
from survpipe.reports.sections.common import (
    DEVIANCE_CAPTION,
    TEST_COLUMNS,
    band_caption,
    cause_clause,
    curve_chart,
    curves_by,
    estimate,
    left_off,
    share,
    thinned,
)
from survpipe.reports.sections.models.effects import (
    coefficient_table,
    effect_findings,
    forest_chart,
    model_tests,
    name_of_test,
    term_cell,
)
from survpipe.reports.wording import (
    capitalised,
    ci,
    family_name,
    interval_method,
    parameter_name,
    time_label,
    with_unit,
)

_NOT_COVARIATES = ["Intercept", "log_scale", "log_shape", "Q", "shape"]
_MEASURES = {"time_ratio": "time ratio", "hazard_ratio": "hazard ratio", None: "shift in time"}


def section(result: Result) -> Section:
    summary = result.summary
    measure, ratios = _MEASURES[summary["ratio"]], summary["ratio"] is not None
    coefficients = result.tables["coefficients"].rename(columns={summary["ratio"]: "ratio"})
    effects = _covariates(coefficients)
    if not ratios:
        effects = effects.assign(
            ratio=effects["estimate"], ratio_lower=effects["lower"], ratio_upper=effects["upper"]
        )
    findings = effect_findings(result, effects, measure, neutral=float(ratios))
    if findings and summary["ratio"] == "time_ratio":
        findings.append("A ratio above 1 means a longer time to the event.")
    hypothesis = (
        "the coefficients have their null values"
        if result.options.get("null_values")
        else "no covariate has an effect"
    )
    model = (
        "proportional hazards"
        if result.method == "parametric_ph"
        else "accelerated failure time"
        if ratios
        else "regression"
    )
    return Section(
        capitalised(f"{family_name(summary['family'])} {model} model"),
        findings=findings,
        results=[
            fit_note(result, f", with the formula {result.options['formula']}"),
            coefficient_table(result, coefficients, capitalised(measure) if ratios else None, "Coefficient"),
            forest_chart(result, effects, capitalised(measure), ratios),
            model_tests(result.tables.get("tests"), f"Tests that {hypothesis}."),
            _term_tests(result),
            *predictions(result, "Covariates"),
        ],
        diagnostics=residual_charts(result),
        methods=_methods(result),
    )


def _covariates(coefficients: pd.DataFrame) -> pd.DataFrame:
    """The rows between the intercept and the family's own terms. A covariate may be called `shape` too."""
    own = coefficients["term"].isin(_NOT_COVARIATES)
    return coefficients[~own | coefficients.get("ratio", pd.Series(np.nan, coefficients.index)).notna()]


def fit_note(result: Result, detail: str = "") -> Note:
    summary = result.summary
    text = (
        f"Fitted to {counted(summary['n'], 'observation')} with "
        f"{counted(summary['events'], 'event')}{detail}."
    )
    if numbers.exists(summary["loglik"]):
        text += (
            f" The log-likelihood is {numbers.fixed(summary['loglik'], 2)}, and the AIC "
            f"{numbers.fixed(summary['aic'], 1)}."
        )
    return Note(text)


def _term_tests(result: Result) -> Table | None:
    """One test per term: the likelihood ratio where there is one."""
    tests = result.tables.get("term_tests")
    if tests is None or tests["term"].nunique() < 2:
        return None
    ratio = tests[tests["test"] == "likelihood_ratio"]
    return tabulate(
        "Test of each term, together with the interactions that contain it.",
        ratio if len(ratio) else tests[tests["test"] == "wald"],
        {"Term": term_cell, "Test": name_of_test},
        TEST_COLUMNS,
        source="term_tests",
    )


def predictions(result: Result, header: str) -> list[Block | None]:
    """Quantiles, survival and the fitted curve at each chosen value of the covariates."""
    quantiles, survival, fitted = (result.tables.get(name) for name in ("quantiles", "survival", "fitted"))

    def table(
        caption: str, name: str, frame: pd.DataFrame | None, label: dict[str, Cell], value: dict[str, Cell]
    ) -> Table | None:
        if frame is None or frame.empty:
            return None
        single = frame["profile"].nunique() == 1
        return tabulate(
            f"{caption}, at {frame['profile'].iloc[0]}."
            if single and frame["profile"].iloc[0]
            else f"{caption}.",
            frame,
            {**({} if single else {header: "profile"}), **label},
            value,
            source=name,
        )

    curves = curves_by(result, fitted, "survival", "profile")
    caption = f"Predicted survival{band_caption(result, len(curves))}.{left_off(fitted, 'profile', 'curves')}"
    return [
        table(
            with_unit("Predicted time by which a given share has had the event", result.unit),
            "quantiles",
            quantiles,
            {"Share": column("probability", numbers.level_text)},
            {f"Time ({ci(result)})": estimate(result, "time")},
        ),
        table(
            "Predicted survival",
            "survival",
            survival,
            {time_label(result.unit): column("time", numbers.observed)},
            {f"Survival ({ci(result)})": share(result, "survival")},
        ),
        curve_chart("predictions", caption, curves, result, "Survival", "survival"),
    ]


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
            "SE": lambda row: numbers.with_error(row["estimate"], row["std_error"])[1],
        },
        source="parameters",
    )


def residual_charts(result: Result) -> list[Chart]:
    charts = []
    cox_snell, residuals = result.tables.get("cox_snell"), result.tables.get("residuals")
    if cox_snell is not None and np.isfinite(cox_snell["cumulative_hazard"]).any():
        caption = (
            "The cumulative hazard of the Cox–Snell residuals, which follows the diagonal if the model fits."
        )
        charts.append(Chart("cox_snell", caption, {"": partial(_draw_cox_snell, frame=cox_snell)}, 2.6, 3.6))
    if residuals is not None and np.isfinite(residuals["deviance"] + residuals["fitted"]).any():
        fitted = residuals["fitted"].to_numpy()
        draw = partial(
            draw_scatter,
            x=fitted,
            y=residuals["deviance"].to_numpy(),
            x_label=with_unit("Fitted median", result.unit),
            y_label="Deviance residual",
            event=residuals["event"].to_numpy(bool),
            weight=residuals["count"].to_numpy(float),
            log_x=bool(np.nanmin(fitted) > 0 and np.nanmax(fitted) > 10 * np.nanmin(fitted)),
        )
        charts.append(Chart("residuals", DEVIANCE_CAPTION + thinned(len(fitted)), {"": draw}, height=2.4))
    return charts


def _draw_cox_snell(ax: Axes, frame: pd.DataFrame) -> None:
    steps = Curve.of(
        "",
        frame[np.isfinite(frame["residual"] + frame["cumulative_hazard"])],
        "cumulative_hazard",
        "residual",
        stepped=True,
    )
    ends = np.array([0, steps.x.max(initial=0)])
    curves = [Curve("", ends, ends, style=REFERENCE_LINE), steps.starting_at(0, 0)]
    draw_curves(ax, curves, "Cox–Snell residual", "Cumulative hazard", "positive")


def likelihood_clauses(result: Result) -> str:
    robust = result.summary.get("errors") == "cluster" or result.summary.get("variance") == "robust"
    errors = f"the {result.options.get('information', 'observed')} information"
    errors = f"a variance robust to clusters of {result.roles.get('cluster')}" if robust else errors
    clauses = [
        interval_method(result, errors),
        f"The log-likelihood is on the scale of time.{cause_clause(result)}",
    ]
    if result.summary.get("strata") == "pooled":
        clauses.append(f"The strata of {result.roles.get('strata')} were pooled.")
    return " ".join(filter(None, [*clauses, result.summary.get("omitted")]))


def _methods(result: Result) -> str:
    action = {
        "hazard_ratio": "multiply the hazard",
        "time_ratio": "multiply the lifetime, so that the coefficients are on the scale of log time",
        None: "shift the location",
    }[result.summary["ratio"]]
    return (
        f"Lifetimes were taken to be {family_name(result.summary['family'])}, with covariates that "
        f"{action}. The model was fitted by maximum likelihood. {likelihood_clauses(result)}"
    )
