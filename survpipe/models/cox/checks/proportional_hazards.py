"""Do coefficients change with time? Grambsch and Therneau's score test, and the data of its plot."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, name_lines
from survpipe.core.positions import evenly_spaced
from survpipe.core.result import Result
from survpipe.formulas.design import Design
from survpipe.inference.hypotheses import score_test
from survpipe.inference.sandwich import Units
from survpipe.inference.tables import chi_square_table
from survpipe.likelihood.newton import invert_information
from survpipe.models.cox.checks.residuals import scaled_schoenfeld, schoenfeld, weighted_schoenfeld_sum
from survpipe.models.cox.fit import CoxFit
from survpipe.nonparametric.curves.estimators import product_limit
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.risk_sets import tabulate
from survpipe.observations.data import Observations

Transform = Annotated[
    Literal["km", "rank", "identity", "log"],
    Field(description="The scale of time along which the proportional-hazards test looks for a trend."),
]
Explained = Callable[[FloatArray, FloatArray], FloatArray]
"""From a trend and its information with the coefficients, what all the parameters take up of its own."""

PLOTTED_POINTS = 2000
_CURVE_POINTS = 50
_SPLINE_KNOTS = 4
# What is left of a trend's information, as a share, below which the trend repeats the constant effect.
_REPEATED = 1e-9


def transformed_times(data: Observations, times: FloatArray, transform: str) -> FloatArray:
    """`km` is one less the pooled curve just before each time; `rank` is its mid-rank among all exits."""
    if transform == "identity":
        return times
    if transform == "log":
        if (early := data.exact & (data.lower <= 0)).any():
            raise InputError(
                f"{data.account.source}: `ph_transform: log` needs events at positive times, unlike that of "
                f"{name_lines(data.line[early].tolist(), limit=3)}. Use `km` or `rank`."
            )
        return np.log(times)
    risk = tabulate(replace(Lifetimes.of(data), weight=None))
    position = np.searchsorted(risk.time, times)
    if transform == "rank":
        exits = risk.events + risk.censored
        return (np.cumsum(exits) - (exits - 1) / 2)[position]
    return 1 - np.append(1, product_limit(risk.at_risk, risk.events)[0])[position]


def add_proportionality(
    result: Result,
    fit: CoxFit,
    design: Design,
    transform: str,
    margins: FloatArray,
    robust: Units | None = None,
    explained: Explained | None = None,
) -> None:
    """The test, and the data of its plot. `margins` are the half-widths of the coefficients' limits."""
    if not fit.determined.any():
        return
    clock = transformed_times(design.data, fit.sets.event_times, transform)
    result.summary["ph_transform"] = transform
    add_trend_tests(result, trend_tests(fit, design, clock, robust, explained))
    if fit.likelihood.ties != "exact":
        result.tables |= schoenfeld_tables(fit, design, clock, margins)


def add_trend_tests(result: Result, tests: pd.DataFrame) -> None:
    """The last of them, which is of all the terms together, also goes in the summary."""
    result.tables["ph_test"] = tests
    result.summary |= {f"ph_{name}": tests[name].iloc[-1] for name in ("statistic", "df", "p_value")}


def trend_tests(
    fit: CoxFit, design: Design, clock: FloatArray, robust: Units | None, explained: Explained | None = None
) -> pd.DataFrame:
    """Score tests of adding each term times `clock`, and then all of them, to the fitted model."""
    trend = _standardised(clock, fit.sets.layout.events)
    _, score, crossed = fit.likelihood.at(fit.beta, trend)
    own = fit.likelihood.at(fit.beta, trend**2).information
    information = own - (explained(trend, crossed) if explained else crossed @ fit.covariance @ crossed)
    if fit.penalised is not None:
        # Away from the ordinary maximum, the constant effects have a score of their own (Neyman 1959).
        score = score - crossed @ fit.covariance @ fit.likelihood.at(fit.beta).score
    testable = fit.determined & (np.diagonal(information) > _REPEATED * np.diagonal(own))
    if robust is not None:
        constant, trending = (fit.likelihood.row_scores(fit.beta[None], each)[0] for each in (None, trend))
        information = robust.products(trending - constant @ fit.covariance @ crossed)
    tests = []
    for name, columns in [*design.terms.items(), ("GLOBAL", list(range(len(score))))]:
        chosen = [column for column in columns if testable[column]]
        tests.append((name, score_test(score[chosen], information[np.ix_(chosen, chosen)], len(chosen))))
    return chi_square_table(["term"], tests)


def schoenfeld_tables(
    fit: CoxFit, design: Design, clock: FloatArray, margins: FloatArray
) -> dict[str, pd.DataFrame]:
    """Scaled residuals of evenly spread events, and a natural spline through those of all events.

    `margins` are the half-widths of the coefficients' limits.
    """
    layout = fit.sets.layout
    failed = np.flatnonzero(layout.event)
    shown = failed[
        np.argsort(fit.sets.time[failed], kind="stable")[evenly_spaced(len(failed), PLOTTED_POINTS)]
    ]
    shown_times = layout.stop[shown] - 1
    points = _by_term(
        fit,
        design,
        time=fit.sets.time[shown, None],
        transformed_time=clock[shown_times, None],
        residual=scaled_schoenfeld(fit, schoenfeld(fit, shown)),
        count=fit.sets.count[shown, None].astype(np.int64),
    )

    distinct, position = np.unique(clock[shown_times], return_index=True)
    steps = np.linspace(distinct[0], distinct[-1], _CURVE_POINTS)
    grid = shown_times[position[np.unique(np.searchsorted(distinct, steps))]]
    basis = _natural_spline(clock, distinct)
    sums = np.array([weighted_schoenfeld_sum(fit, curve) for curve in basis])
    inverse = invert_information(np.array([basis @ (curve * layout.events) for curve in basis]))
    at_grid = basis[:, grid].T
    estimate = scaled_schoenfeld(fit, at_grid @ inverse @ sums)
    leverage = ((at_grid @ inverse) * at_grid).sum(axis=1)
    margin = np.sqrt(leverage * layout.events.sum())[:, None] * margins
    curves = _by_term(
        fit,
        design,
        time=fit.sets.time[layout.event_row[grid], None],
        transformed_time=clock[grid, None],
        estimate=estimate,
        lower=estimate - margin,
        upper=estimate + margin,
    )
    return {"schoenfeld": points, "coefficient_curves": curves}


def _standardised(clock: FloatArray, events: FloatArray) -> FloatArray:
    span = np.ptp(clock)
    return (clock - np.average(clock, weights=events)) / span if span else np.zeros(len(clock))


def _natural_spline(values: FloatArray, distinct: FloatArray) -> FloatArray:
    """One row per basis function, with knots at quantiles of `distinct`, or fewer where those are few."""
    ones = np.ones(len(values))
    if len(distinct) < 2:
        return ones[None]
    knots = np.quantile(distinct, np.linspace(0, 1, min(_SPLINE_KNOTS, len(distinct))))
    values, knots = ((part - knots[0]) / np.ptp(knots) for part in (values, knots))
    cubics = [np.maximum(values - knot, 0) ** 3 / (1 - knot) for knot in knots[:-1]]
    return np.array([ones, values, *(cubic - cubics[-1] for cubic in cubics[:-1])])


def _by_term(fit: CoxFit, design: Design, **columns: np.ndarray) -> pd.DataFrame:
    """A long table from arrays that broadcast to one column per coefficient."""
    names, *values = np.broadcast_arrays(np.array(design.columns, dtype=object), *columns.values())
    # The residuals of a coefficient of one period say nothing about it at the times of the others.
    shown = fit.determined if fit.sets.periods is None else fit.determined & ~fit.sets.periods.varying
    long = [part[:, shown].T.ravel() for part in (names, *values)]
    return pd.DataFrame(dict(zip(["term", *columns], long, strict=True))).astype({"term": "str"})
