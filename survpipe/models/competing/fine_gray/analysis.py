"""Fine and Gray's model, from observations to a result."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from survpipe.core.arrays import BoolArray, IntArray
from survpipe.core.errors import InputError, name_lines
from survpipe.core.estimates import Points, main_terms, summary_tests
from survpipe.core.numerics import dot
from survpipe.core.options import Formula, Level, Predict, Sides, Times
from survpipe.core.result import ResultWarning
from survpipe.fits.spline_effects import add_spline_effects
from survpipe.formulas.design import Design, build_design
from survpipe.inference.tables import chi_square_table
from survpipe.inference.wald import Limits
from survpipe.models.competing.fine_gray.likelihood import Part, SubdistributionLikelihood
from survpipe.models.competing.fine_gray.model import FineGrayModel
from survpipe.models.competing.fine_gray.weights import Exits, estimate_weights
from survpipe.models.competing.incidence import IncidenceConfType, IncidenceResult, add_predictions, causes_of
from survpipe.models.cox.checks.proportional_hazards import add_trend_tests, trend_tests
from survpipe.models.cox.diagnosis import fit_warnings
from survpipe.models.cox.fit import CoxFit, fit_partial
from survpipe.models.cox.parts import strata_of
from survpipe.models.cox.risk_sets import Rows, lay_out
from survpipe.models.cox.tables import hazard_ratios, wald_tests
from survpipe.nonparametric.competing.paths import previous_rows, require_one_event
from survpipe.nonparametric.sorting import order_in_strata, stratum_ends
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import behind_coefficients
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text
from survpipe.observations.record import RIGHT_CENSORED, Options

Cause = Annotated[
    str | int | float, Field(description="The event value whose incidence is modelled. The others compete.")
]
Diagnostics = Annotated[bool, Field(description="The test of proportional subdistribution hazards.")]


def _check(data: Observations, options: Options) -> None:
    causes_of(data, "fine_gray", options["cause"])
    if options["times"] and not options["predict"]:
        raise InputError(
            "fine_gray: `times` are those of the predicted incidence. Give the covariates in `predict`."
        )


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="Use `aft` with `cause` for that cause's hazard.",
    uses=("strata", "cluster"),
    weighted=True,
    separates_causes=True,
    check=_check,
    evidence=behind_coefficients,
    estimand="incidence_ratios",
    estimates=[main_terms, Points("predictions", "incidence", option="times"), summary_tests],
    lean={"diagnostics": False},
    section="competing.fine_gray",
)
def fine_gray(
    data: Observations,
    *,
    formula: Formula,
    cause: Cause,
    level: Level = 0.95,
    sides: Sides = "two",
    diagnostics: Diagnostics = True,
    predict: Predict = (),
    times: Times = (),
    conf_type: IncidenceConfType = "log-log",
) -> IncidenceResult:
    """How covariates bear on the cumulative incidence of one cause (Fine and Gray 1999)."""
    require_one_event(data, "fine_gray")
    design = build_design(data, formula)
    data, previous = design.data, previous_rows(design.data)
    causes = data.frame["cause"].array
    event = causes.codes == causes.categories.get_loc(label_text(cause))
    events = int(dot(data.count, event))
    resumes, truncated = np.zeros(len(data), dtype=bool), False
    if data.entry is not None:
        resumes = (previous >= 0) & (data.lower[previous] == data.entry)
        truncated = bool((data.entry[~resumes] >= data.lower.min()).any())
    stratum, strata = strata_of(data)
    fit = _fit(design, stratum, event, previous[resumes], truncated)
    units = fit.units(_independent_units(data))
    inference, null = fit.inference(Limits(level, sides), units), np.zeros(len(design.columns))
    overall, *of_terms = wald_tests(fit, inference, null, [range(len(null)), *design.terms.values()])

    result = IncidenceResult(
        summary={
            "n": data.subjects,
            "events": events,
            "competing_events": data.events - events,
            "cause": label_text(cause),
            "loglik": fit.loglik,
            "df": int((~fit.aliased).sum()),
            "late_entry": truncated,
            "converged": bool(events and (fit.determined | fit.aliased).all()),
            "iterations": fit.iterations,
            "references": design.references,
        },
        tables={
            "coefficients": hazard_ratios(fit, inference, design.columns),
            "tests": chi_square_table(["test"], [("robust_wald", overall)]),
            "terms": chi_square_table(["term"], zip(design.terms, of_terms, strict=True)),
        },
        warnings=[
            *data.warnings,
            *_fit_warnings(fit, design, cause),
            *units.warnings(fit.determined.sum() + 1, "Give that column as `strata`, with `cluster: null`."),
            *_changing_covariates(design, previous),
        ],
        _model=partial(FineGrayModel.of, fit, inference, units, design, strata, conf_type),
    )
    if diagnostics and fit.determined.any():
        ranks = np.unique(fit.sets.event_times, return_inverse=True)[1].astype(np.float64)
        add_trend_tests(result, trend_tests(fit, design, ranks, units))
    add_spline_effects(result, design, inference.limits)
    if predict:
        add_predictions(result, design, predict, times)
    return result


def _fit(
    design: Design, stratum: IntArray | None, event: BoolArray, carried_on: IntArray, truncated: bool
) -> CoxFit:
    data = design.data
    competing, censored = data.exact & ~event, ~data.exact
    censored[carried_on] = False
    time = np.where(competing, np.inf, data.lower)
    given = Rows(design.matrix, time, event, data.entry, data.count, design.offset, stratum, data.weight)
    # The competing rows come last, and in order of their own times, so that sweeps read memory in order.
    order = order_in_strata(data.lower, competing + (0 if stratum is None else 2 * stratum))
    sets = lay_out(given.take(order), order, np.append(0, stratum_ends(stratum, len(order))))
    entry = np.full(len(data), -np.inf) if data.entry is None else data.entry
    everyone, layout, parts = (data.lower, entry, data.mass, event, competing, censored), sets.layout, []
    for rows in map(slice, layout.row_edges[:-1], layout.row_edges[1:]):
        exits = Exits._make(column[sets.order[rows]] for column in everyone)
        weights = estimate_weights(exits, truncated)
        if len(emptied := weights.times[:-1][np.isinf(weights.observed[1:])]):
            lines = name_lines(
                sorted(data.line[sets.order[rows]][exits.time <= emptied[0]].tolist()), limit=3
            )
            raise InputError(
                f"{data.account.source}: everybody at risk fails at {emptied[0]:g}, before others enter, so "
                f"the incidence cannot be estimated past then. Leave out the rows that end by then ({lines})."
            )
        parts.append(Part(layout, rows, exits, weights))
    return fit_partial(sets, SubdistributionLikelihood(sets, parts))


def _fit_warnings(fit: CoxFit, design: Design, cause: object) -> Iterator[ResultWarning]:
    """Those of `cox`, less the likelihood ratio to fall back on, which a weighted likelihood lacks."""
    if not (fit.determined.all() and len(fit.sets.layout.events)):
        for warning in fit_warnings(fit, replace(design, data=design.data.for_cause(cause))):
            yield replace(warning, message=warning.message.partition(" The likelihood-ratio test")[0])


def _changing_covariates(design: Design, previous: IntArray) -> Iterator[ResultWarning]:
    later = np.flatnonzero(previous >= 0)
    if len(changed := later[(design.matrix[later] != design.matrix[previous[later]]).any(axis=1)]):
        yield ResultWarning(
            "changing_covariates",
            "Covariates change during follow-up "
            f"({name_lines(design.data.line[changed].tolist(), limit=3)}), and "
            "the last values were carried on past a competing event. The ratios then no longer describe the "
            "incidence, and predictions hold for nobody. Use the values at the start, or `cox` with `cause`.",
        )


def _independent_units(data: Observations) -> IntArray | None:
    return next((data.labels(role)[0] for role in ("cluster", "id") if data.has(role)), None)
