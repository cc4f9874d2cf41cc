"""The effects by period, and the tests that a term's effect is the same in all its periods."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from survpipe.core.result import Result
from survpipe.formulas.design import Design
from survpipe.inference.hypotheses import ChiSquare, chi_square, likelihood_ratio_test
from survpipe.inference.inference import Inference
from survpipe.inference.tables import chi_square_table
from survpipe.models.cox.fit import CoxFit, fit_cox
from survpipe.models.cox.periods import Breaks, Periods
from survpipe.models.cox.risk_sets import Rows, arrange
from survpipe.observations.cautions.few_events import advice_to, behind_coefficients
from survpipe.observations.data import Observations
from survpipe.observations.record import Evidence

Maxima = dict[str, tuple[float, int]]
"""For each term, the log-likelihood and the number of coefficients of a model."""


def without_breaks(design: Design, rows: Rows, breaks: Breaks, ties: str) -> Maxima:
    """The fits in which one term at a time has the same effect throughout."""

    def maximum(term: str) -> tuple[float, int]:
        others = {name: own for name, own in breaks.items() if name != term}
        return _maximum(fit_cox(arrange(rows, Periods.of(design, others) if others else None), ties))

    return {term: maximum(term) for term in breaks}


def _maximum(fit: CoxFit) -> tuple[float, int]:
    return np.nan if fit.unsettled.any() else fit.loglik, int((~fit.aliased).sum())


def period_effects(periods: Periods, design: Design, coefficients: pd.DataFrame) -> pd.DataFrame:
    """The rows of `coefficients` that hold for a period. `design` has the formula's own columns."""
    data = design.data
    events = np.bincount(periods.at(data.lower), data.count * data.exact, len(periods.ends)) @ periods.active
    from_zero = data.lower.min() >= 0 and periods.ends[0] >= 0
    table = pd.DataFrame(
        {
            "term": pd.array(design.columns, dtype="str").take(periods.source),
            "start": np.maximum(periods.start, 0.0 if from_zero else -np.inf),
            "end": periods.end,
            "events": events.astype(np.int64),
            **coefficients.drop(columns="term"),
            "coefficient": coefficients["term"],
        }
    )
    return table[periods.varying].reset_index(drop=True)


def period_tests(
    fit: CoxFit, inference: Inference, periods: Periods, design: Design, steady: Maxima
) -> pd.DataFrame:
    """`design` has the formula's own columns. A term that is in `steady` gets the likelihood ratio too."""
    tests, (loglik, size) = [], _maximum(fit)
    for term, columns in design.terms.items():
        copies = [np.flatnonzero(periods.source == column) for column in columns]
        if term in steady:
            ratio = likelihood_ratio_test(loglik, steady[term][0], size - steady[term][1])
            tests.append((term, "likelihood_ratio", ratio))
        if len(copies[0]) > 1:
            tests.append((term, "wald", _all_equal(fit, inference, np.array(copies))))
    return chi_square_table(["term", "test"], tests)


def _all_equal(fit: CoxFit, inference: Inference, copies: np.ndarray) -> ChiSquare:
    """Wald's test that the coefficients in each row of `copies` are equal, of those that are estimated."""
    pairs = [pair for own in copies for pair in pairwise(own[~fit.aliased[own]])]
    # A coefficient that has taken in an aliased one means something else than in the other periods.
    mixed = {partner for column in np.flatnonzero(fit.aliased).tolist() for partner in fit.partners(column)}
    if not pairs or mixed.intersection(copies.flat):
        return chi_square(np.nan, len(pairs))
    earlier, later = fit.coefficients[np.transpose(pairs)]
    return inference.wald_tests(later - earlier, np.zeros(len(pairs)), [range(len(pairs))])[0]


def behind_all_effects(data: Observations, result: Result) -> Iterator[Evidence]:
    """The `evidence` of the whole fit, and of each period."""
    if result.summary["errors"] == "none":
        # A penalty is how one fits more terms than the events would bear.
        yield Evidence(result.summary["events"], advice_to())
        return
    yield from behind_coefficients(data, result)
    if (table := result.tables.get("periods")) is not None:
        advice = advice_to("take out a break in `periods`")
        for _, rows in table.dropna(subset="estimate").groupby(["start", "end"]):
            events, name = rows[["events", "coefficient"]].iloc[0]
            yield Evidence(int(events), advice, len(rows), name, f" in the period of {name}")
