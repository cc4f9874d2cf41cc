"""The options of `cox`, and which of them go together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from survpipe.core.errors import InputError
from survpipe.core.options import Finite, Positive, increasing_breaks
from survpipe.core.validation import Settings, validate
from survpipe.formulas.terms import find_term
from survpipe.inference.wald import Limits
from survpipe.models.cox.periods import MOST_BREAKS, Breaks, breaks_by_term
from survpipe.models.cox.subgroups import term_to_follow
from survpipe.observations.data import Observations
from survpipe.observations.record import Options

MOST_FOLDS = 100


class ElasticNet(Settings):
    """On the scale of R's glmnet, with standardised columns."""

    strength: Positive | None = None
    """glmnet's lambda. If left out, it is chosen by cross-validation."""
    l1_ratio: Annotated[float, Field(ge=0, le=1)] = 1.0
    """glmnet's alpha: 1 is the lasso, and 0 is ridge regression."""
    unpenalised: Sequence[str] = ()
    """Terms that are not shrunk, such as the treatment."""
    folds: Annotated[int, Field(ge=3, le=MOST_FOLDS)] | str = 10
    """The number of folds, or a column that gives each row's."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Fixes the random folds."""
    choose: Literal["minimum", "one_standard_error"] = "minimum"
    """The strength of least deviance, or the greatest within one standard error of that."""


def _firth_or_net(penalty: Any) -> Any:
    """A union would report the faults of a mapping as its not being `firth`."""
    if isinstance(penalty, dict):
        return validate(ElasticNet, penalty)
    if not isinstance(penalty, ElasticNet | None) and penalty != "firth":
        raise ValueError(
            "give `firth`; or for the elastic net, `{l1_ratio: 1}` (lasso) to `{l1_ratio: 0}` (ridge), with "
            f"a `strength` unless cross-validation is to choose it. {penalty!r} is neither."
        )
    return penalty


Ties = Annotated[
    Literal["efron", "breslow", "exact"], Field(description="The rule for events at the same time.")
]
Robust = Annotated[
    bool | None,
    Field(
        description="Sandwich standard errors. By default, with a `cluster`, a `weight`, or an `id` that has "
        "several events."
    ),
]
Diagnostics = Annotated[
    bool, Field(description="Concordance, the proportional-hazards test, and the tables of residuals.")
]
SubgroupColumns = Annotated[
    Sequence[str], Field(description="Columns within whose levels one term's effect is estimated.")
]
SubgroupTerm = Annotated[
    str | None, Field(description="The term that `subgroups` follows, or its column. By default, the first.")
]
BreaksByTerm = Annotated[
    dict[str, Annotated[Sequence[Finite], increasing_breaks(MOST_BREAKS)]] | None,
    Field(description="Terms whose effect differs by period, each with its breaks: `{arm: [90, 365]}`."),
]
Penalty = Annotated[
    Literal["firth"] | ElasticNet | None,
    BeforeValidator(_firth_or_net),
    Field(description="`firth`, or an elastic net: `{strength: 0.1, l1_ratio: 1}`."),
]
Frailty = Annotated[
    Literal["gamma"] | None, Field(description="A random factor on the hazard, shared within each `cluster`.")
]


@dataclass(frozen=True)
class Plan:
    """The options that every kind of Cox fit reads."""

    formula: str
    ties: str
    limits: Limits
    null_values: dict[str, float] | None
    diagnostics: bool
    ph_transform: str
    conf_type: str


def check(data: Observations, options: Options) -> None:
    formula, penalty = options["formula"], options["penalty"]
    for refusal in _clashes(data, options, breaks_by_term(formula, options["periods"] or {})):
        raise InputError(f"cox: {refusal}")
    for name in options["subgroups"]:
        data.source_column(name)
    if options["subgroups"]:
        term_to_follow(formula, options["subgroup_term"])
    if isinstance(penalty, ElasticNet):
        for name in penalty.unpenalised:
            find_term(formula, name, "penalty.unpenalised")
        if isinstance(penalty.folds, str):
            data.source_column(penalty.folds)


def _clashes(data: Observations, options: Options, breaks: Breaks) -> Iterator[str]:
    if breaks and options["subgroups"]:
        yield (
            "`subgroups` shows one effect for all of follow-up, so it cannot go with `periods`. Give it "
            "an analysis of its own, or fit the periods within each subgroup with `for_each`."
        )
    if options["frailty"]:
        yield from _against_frailty(data, options)
    elif isinstance(options["penalty"], ElasticNet):
        yield from _against_net(options)
    elif options["penalty"]:
        yield from _against_robust(data, options, "`penalty: firth`", "Leave `penalty` out")
    elif options["ties"] == "exact":
        yield from _against_robust(data, options, "`ties: exact`", "Use `ties: efron`")


def _against_robust(data: Observations, options: Options, name: str, instead: str) -> Iterator[str]:
    if data.has("weight"):
        yield f"{name} cannot use weights ({data.roles['weight']}). {instead}, or set `weight: null`."
    if data.robust if options["robust"] is None else options["robust"]:
        yield (
            f"{name} has no robust errors, which dependent rows need. {instead}; or if the rows are "
            f"independent, set `{'robust: false' if options['robust'] else data.without_robust}`."
        )


def _against_shared(options: Options, name: str) -> Iterator[str]:
    if options["ties"] == "exact":
        yield f"{name} cannot go with `ties: exact`. Use `efron` or `breslow`."
    if options["periods"]:
        yield f"{name} cannot go with `periods`. Give those an analysis of their own."
    if options["subgroups"]:
        yield f"{name} cannot go with `subgroups`. Fit it within each subgroup with `for_each`."


def _against_frailty(data: Observations, options: Options) -> Iterator[str]:
    if options["penalty"]:
        yield "`frailty` cannot go with a `penalty`. Leave one out."
    yield from _against_shared(options, "`frailty`")
    if not data.has("cluster") and not data.has("id"):
        yield "`frailty` is shared within each `cluster`. Name that column, such as a site or patient."
    if data.has("weight"):
        yield (
            f"`frailty` cannot use weights ({data.roles['weight']}). Leave it out, for errors that are "
            "robust to the clusters, or set `weight: null`."
        )
    if options["robust"]:
        yield "`frailty` models the dependence that `robust: true` would allow for. Leave one out."


def _against_net(options: Options) -> Iterator[str]:
    yield from _against_shared(options, "an elastic net")
    asked = {
        "robust: true": options["robust"],
        f"interval: {options['interval']}": options["interval"] != "wald",
        "null_values": options["null_values"],
    }
    for option in filter(asked.get, asked):
        yield f"an elastic net has no standard errors, limits or tests, so leave out `{option}`."


def idle(data: Observations, options: Options) -> dict[str, str]:
    found = {}
    if not options["diagnostics"]:
        found["ph_transform"] = "It serves the test of proportional hazards, which needs `diagnostics: true`."
    if options["robust"] is False and not options["frailty"]:
        found["cluster"] = "It serves robust errors, so leave out `robust: false`."
    if not options["subgroups"]:
        found["subgroup_term"] = "It is estimated within the columns of `subgroups`, so name those."
    if options["penalty"] not in (None, "firth"):
        unused = ("ph_transform", "conf_type", "level", "sides")
        found |= dict.fromkeys(unused, "An elastic net has no limits or tests.")
        found.pop("cluster", None)
    return found
