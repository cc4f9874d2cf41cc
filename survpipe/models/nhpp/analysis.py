"""The power-law process (Crow-AMSAA), from observations to a result."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from survpipe.core.errors import InputError, name_lines
from survpipe.core.estimates import TEST, Found, Points, main_terms, table_rows
from survpipe.core.numerics import quietly
from survpipe.core.options import Interval, Level, Positive, Sides
from survpipe.core.result import Result, ResultWarning
from survpipe.inference.hypotheses import likelihood_ratio_test
from survpipe.inference.inference import Inference
from survpipe.inference.sandwich import Units
from survpipe.inference.tables import chi_square_table
from survpipe.inference.wald import Limits
from survpipe.likelihood.solve import Fit, Reason
from survpipe.models.nhpp.checks import Test, power_law_test, same_rate_test, trend_tests
from survpipe.models.nhpp.likelihood import PowerLaw, fit_power_law, tests_across_groups
from survpipe.models.nhpp.result import MEASURES, TERMS, NhppResult, Process
from survpipe.nonparametric.lifetimes import in_group
from survpipe.nonparametric.recurrent.histories import CountedCause, Fleet, counted_events
from survpipe.nonparametric.tables import Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import advice_to, profile_step
from survpipe.observations.cautions.repeats import identifiers
from survpipe.observations.data import Observations
from survpipe.observations.record import RIGHT_CENSORED, Evidence, Options

Ages = Annotated[
    Sequence[Positive], Field(description="Ages at which the mean number of events and the MTBF are given.")
]
Robust = Annotated[
    bool | None,
    Field(
        description="Sandwich errors, which hold when units differ in their rates. By default, with a "
        "`cluster`."
    ),
]
Checks = Annotated[bool, Field(description="The tests of fit, and the tables of the figures.")]

_FITTED_POINTS = 100
# A check that a user did not ask for warns only when it is this sure.
_ALARM = 0.001
_FAILURES = {
    Reason.NO_EVENTS: "there are no events",
    Reason.DRIFT: (
        "the events lie at the very start or end of observation, so the shape runs to 0 or infinity"
    ),
    Reason.STALLED: "the fit did not converge",
}


def _check(data: Observations, options: Options) -> None:
    counted_events(data, options["cause"])
    if options["interval"] == "bootstrap" and not data.has("id"):
        raise InputError(
            "nhpp: the bootstrap resamples whole units, and needs their `id`. Use `interval: profile`."
        )


def _behind_fits(data: Observations, result: Result) -> Iterator[Evidence]:
    for row in result.tables["groups"].dropna(subset="loglik").to_dict("records"):
        group = row.get("group")
        yield Evidence(row["events"], advice_to(*profile_step(result)), about=group, where=in_group(group))


def _tests(result: Result, everyone: str) -> Found:
    for name, suffix in (("trend_tests", "trend"), ("fit_tests", "fit")):
        if (tests := result.tables.get(name)) is not None:
            yield from table_rows(tests, tests["test"] + f"_{suffix}_{TEST}", everyone)


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="It needs the age of the unit at each event.",
    uses=("group", "cluster"),
    allows_overlap=True,
    counts_events=True,
    separates_causes=True,
    check=_check,
    evidence=_behind_fits,
    extrapolates=True,
    estimand="poisson_process",
    estimates=[main_terms, Points("landmarks", "mean"), Points("mtbf", "mtbf"), _tests],
    lean={"diagnostics": False},
    section="recurrent.nhpp",
)
def nhpp(
    data: Observations,
    *,
    times: Ages = (),
    level: Level = 0.95,
    sides: Sides = "two",
    interval: Interval = "wald",
    robust: Robust = None,
    diagnostics: Checks = True,
    cause: CountedCause = None,
) -> NhppResult:
    """The Poisson process with mean (t / characteristic_time) ^ shape, for repairable systems (Crow 1974)."""
    robust, limits = data.robust if robust is None else robust, Limits(level, sides, interval)
    if robust:
        limits.require_wald("robust: false")
    counts = counted_events(data, cause)
    if (at_zero := counts & (data.lower == 0)).any():
        raise InputError(
            f"{data.account.source}: a power law cannot have an event at age 0 "
            f"({name_lines(data.line[at_zero].tolist(), limit=3)}). Give it a small age with `zero_time`, "
            "leave "
            "it out, or use `mcf`."
        )
    fleet, tables, result = Fleet.of(data, counts), Tables(), NhppResult()
    fits = {group: fit_power_law(part) for group, part in fleet.groups.items()}
    for group, fit in fits.items():
        inference, windows = Inference.of(fit, limits), fit.likelihood.histories.windows
        if robust:
            units = Units(np.ones(len(windows.end)), windows.cluster)
            inference = inference.robust(fit, units)
            result.warnings += units.warnings(len(TERMS), "Set `robust: false`.")
        _add_estimates(tables, group, fit, inference, times)
        _add_tests(tables, group, "trend_tests", _trend(fit, inference, robust))
        if diagnostics:
            result.warnings += _add_diagnostics(tables, group, fit, inference, robust)
        if not fit.converged[0]:
            code = "not_converged" if fit.reason[0] == Reason.STALLED else "no_finite_estimate"
            message = f"There is no estimate{in_group(group)}, because {_FAILURES[fit.reason[0]]}. See `mcf`."
            result.warnings.append(ResultWarning(code, message, group))
    result.tables = tables.frames()
    if len(fits) > 1 and not robust:
        across = tests_across_groups([*fits.values()], fleet.everyone)
        rows = [(hypothesis, "likelihood_ratio", test) for hypothesis, test in across.items()]
        result.tables["group_tests"] = chi_square_table(["hypothesis", "test"], rows)
    loglik, everyone = sum(fit.loglik[0] for fit in fits.values()), fleet.everyone
    result.summary = {
        "n": everyone.units,
        "events": int(everyone.events.number.sum()),
        "loglik": loglik,
        "aic": 2 * (len(TERMS) * len(fits) - loglik),
        "errors": "cluster" if robust else "model",
        "shared_clusters": robust
        and sum(part.clusters for part in fleet.groups.values()) > everyone.clusters,
        "converged": all(fit.converged[0] for fit in fits.values()),
    }
    result.warnings += [*fleet.warnings, *_unnamed_units(data)]
    return result


@quietly
def _add_estimates(
    tables: Tables, group: str | None, fit: Fit[PowerLaw], inference: Inference, times: Sequence[float]
) -> None:
    likelihood, ages = fit.likelihood, np.array(times, float)
    process, terms = Process(inference, likelihood.natural), inference.estimates(likelihood.natural).exp()
    tables.add("parameters", {"term": np.array(TERMS), **terms.columns()}, group=group)
    size = terms.estimate[0]
    covariance = inference.linearise(likelihood.natural).covariance()[0] * np.outer(size, size)
    for measure in MEASURES:
        now = process.at(measure, np.array([likelihood.oldest]))
        tables.add("current", {"time": [likelihood.oldest], **now.columns()}, group=group, term=measure)
    if len(ages):
        for name, measure in (("landmarks", "mean"), ("mtbf", "mtbf")):
            tables.add(name, {"time": ages, **process.at(measure, ages).columns(measure)}, group=group)
    sizes = {
        "n": likelihood.histories.units,
        "events": int(likelihood.events),
        "exposure": likelihood.exposure,
    }
    tables.add(
        "groups", {**{name: [value] for name, value in sizes.items()}, "loglik": fit.loglik}, group=group
    )
    tables.add(
        "covariance", {"term": np.array(TERMS), **dict(zip(TERMS, covariance.T, strict=True))}, group=group
    )


def _trend(fit: Fit[PowerLaw], inference: Inference, robust: bool) -> dict[str, Test]:
    """The first test is the model's own, that the shape is 1."""
    if robust:
        own = {"robust_wald": Test(*inference.wald_tests(np.array([[0.0, 1.0]]), np.zeros(1), [[0]])[0])}
    else:
        own = {
            "likelihood_ratio": Test(
                *likelihood_ratio_test(fit.loglik[0], fit.likelihood.profile(0.0).loglik[0], 1)
            )
        }
    return own | trend_tests(fit.likelihood.histories)


def _add_tests(tables: Tables, group: str | None, name: str, tests: dict[str, Test]) -> None:
    for test, values in tests.items():
        tables.add(
            name, {key: [float(value)] for key, value in values._asdict().items()}, group=group, test=test
        )


def _add_diagnostics(
    tables: Tables, group: str | None, fit: Fit[PowerLaw], inference: Inference, robust: bool
) -> list[ResultWarning]:
    likelihood, histories = fit.likelihood, fit.likelihood.histories
    risk, process = histories.risk, Process(inference.with_wald(), likelihood.natural)
    # Where no unit was watched the model stands in, so that the two curves stay comparable.
    observed = np.cumsum(risk.events / risk.at_risk) + _unseen(fit, risk.time)
    tables.add("observed", {"time": risk.time, "events": risk.events, "mean": observed}, group=group)
    if likelihood.oldest > 0:
        first = histories.events.time.min(initial=likelihood.oldest / 2)
        ages = np.union1d(
            *(space(first, likelihood.oldest, _FITTED_POINTS // 2) for space in (np.linspace, np.geomspace))
        )
    else:
        ages = np.zeros(0)
    for measure in ("mean", "mtbf"):
        tables.add(
            "fitted", {"time": ages, **process.at(measure, ages).columns()}, group=group, measure=measure
        )
    tests = {"cramer_von_mises": power_law_test(histories)}
    if histories.units > 1:
        tests["same_rate"] = same_rate_test(histories, likelihood.expected(fit.estimate)[0])
    _add_tests(tables, group, "fit_tests", tests)
    warnings = []
    if tests["cramer_von_mises"].p_value < _ALARM:
        message = (
            f"A power law does not describe the ages of the events{in_group(group)} (Cramér-von Mises test, "
            f"p < {_ALARM}), so the shape and the MTBF can mislead. Look at `mcf`, and fit each phase on "
            "its own."
        )
        warnings.append(ResultWarning("poor_fit", message, group))
    if not robust and tests.get("same_rate", Test()).p_value < _ALARM:
        message = (
            f"The units{in_group(group)} differ in their numbers of events by more than one Poisson process "
            f"allows (p < {_ALARM}), so the limits are too narrow. Set `robust: true`, or use `mcf`."
        )
        warnings.append(ResultWarning("units_differ", message, group))
    return warnings


def _unseen(fit: Fit[PowerLaw], times: np.ndarray) -> np.ndarray:
    """The fitted mean over the ages before each of `times` at which no unit was watched."""
    start, end = fit.likelihood.histories.gaps
    log_mean, log_shape = fit.estimate[0]
    before, after = np.exp(log_mean) * (np.array([start, end]) / fit.likelihood.oldest) ** np.exp(log_shape)
    return np.append(0.0, np.cumsum(after - before))[np.searchsorted(end, times)]


def _unnamed_units(data: Observations) -> list[ResultWarning]:
    """Without `id` the rows are one system's, which a column of names would belie."""
    names = [] if data.has("id") else identifiers(tuple(data.source_columns))
    return [
        ResultWarning(
            "repeated_subjects",
            f"With no `id`, all the rows were taken as one system's, but column {name!r} seems to name "
            "several. If so, the rate per system is overstated: give it the role `id`.",
        )
        for name in names
        if data.source_column(name).nunique() > 1 and name not in data.columns_of("group")
    ]
