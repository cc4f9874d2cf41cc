"""What the reader must know about a regression, term by term."""

from collections.abc import Sequence
from dataclasses import replace

from survpipe.core.errors import listing
from survpipe.core.result import ResultWarning
from survpipe.formulas.design import Design
from survpipe.likelihood.diagnosis import fit_warnings
from survpipe.likelihood.solve import Reason
from survpipe.models.regression.fit import Regression
from survpipe.observations.data import LEFT, RIGHT


def diagnose(model: Regression, unestimated: Sequence[str]) -> list[ResultWarning]:
    """`unestimated` names the reported terms that are NaN."""
    found = [warning for design in model.designs for warning in design.data.warnings]
    found += model.scaling.warnings(model.design.columns)
    collinear = {warning.about for warning in found}
    if model.second is not None:
        found += [
            replace(warning, message=f"In `{model.second.name}_formula`, {warning.message}", about=name)
            for warning in model.second.scaling.warnings(model.second.columns)
            for name in [f"{model.second_names[0]}[{warning.about}]"]
        ]
    if model.fit.reason[0] == Reason.SEPARATION:
        others = collinear | set(model.second_names)
        found += _separation(model, [term for term in unestimated if term not in others])
    elif not model.fit.converged[0]:
        found += fit_warnings(model.fit)
        if model.fit.reason[0] in (Reason.DRIFT, Reason.STALLED):
            found += [
                ResultWarning("no_finite_estimate", level_advice(design, factor), factor)
                for design in model.designs
                for factor in one_sided_factors(design)
            ]
    advice = "Put the cluster in the formula instead, as C(column), and set `cluster: null`."
    return found + model.units.warnings(len(model.point), advice)


def _separation(model: Regression, diverging: Sequence[str]) -> list[ResultWarning]:
    design, one_sided, found = model.design, one_sided_factors(model.design), []
    for name in diverging:
        causes = [
            factor
            for factor in one_sided
            if name == "Intercept" or name in (design.columns[k] for k in design.columns_involving(factor))
        ]
        others = [other for other in diverging if other not in (name, "Intercept")]
        subject = f"Together with {listing(others)}, it" if others else "It"
        cause = "separates rows with events from rows without"
        if model.sample.truncated:
            cause += ", or picks out rows whose truncation windows show only a tail of the distribution"
        advice = " ".join(level_advice(design, factor) for factor in causes) or (
            f"{subject} {cause}. Take it out of the formula, or merge its rare values with others."
        )
        message = (
            f"{name} has no finite estimate: the likelihood keeps rising as it runs to infinity. {advice}"
        )
        found.append(ResultWarning("no_finite_estimate", message, name))
    return found


def one_sided_factors(design: Design) -> list[str]:
    return [factor for factor in design.factors if any(_empty_levels(design, factor).values())]


def _empty_levels(design: Design, factor: str) -> dict[str, list[str]]:
    return {
        description: design.levels_without(factor, design.data.kind != kind)
        for description, kind in (("no events", RIGHT), ("only left-censored rows", LEFT))
    }


def level_advice(design: Design, factor: str) -> str:
    facts = [
        f"There are {description} where {factor} is {listing([repr(level) for level in levels])}."
        for description, levels in _empty_levels(design, factor).items()
        if levels
    ]
    return f"{' '.join(facts)} Merge such a level with another, or leave its rows out."
