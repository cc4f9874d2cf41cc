"""The sections of `pla` and `lvpla`."""

from functools import partial

import numpy as np
import pandas as pd

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Note, Section, Table, column, tabulate
from survpipe.reports.sections.common import (
    MOST_NAMED,
    cause_clause,
    estimate,
    sound_rows,
)
from survpipe.reports.sections.fitted import (
    hypothesis_table,
    parameter_table,
)
from survpipe.reports.sections.mixtures.charts import (
    assignment_chart,
    membership_chart,
    mixture_chart,
    population_curves,
    population_profiles,
)
from survpipe.reports.sections.mixtures.covariates import (
    covariate_blocks,
    covariate_clauses,
    covariate_findings,
    has_covariates,
    term_words,
)
from survpipe.reports.sections.mixtures.firmness import firmness_blocks
from survpipe.reports.wording import (
    ci,
    family_name,
    in_words,
    interval_method,
    stated,
    subjects,
)

_ADVICE = (
    "LVPLA treats its best assignment as if it were known, so its estimates can be biased however large "
    "the sample, and its intervals can be too narrow. The bias is to be expected when the populations "
    "differ in size or random censoring is heavy. Base estimates and limits on PLA, and use LVPLA to see "
    "the likeliest assignment. Under heavy censoring at one fixed time, PLA’s Wald limits also cover less "
    "often than they claim."
)
_MOST_MAXIMA = 4
_NOT_MODES = (
    "A mixture takes each subject to belong to one population from the start, and to be safe from the "
    "others. That is not a set of competing failure modes, where every subject is exposed to all of them and "
    "the first to strike is recorded. If the labels are such modes, use the method “failure_modes”."
)
_SEARCHES = {
    "enumeration": "The optimum was found by enumeration",
    "branch and bound": "The search was by branch and bound",
    "none": "The search was heuristic",
}


def pla_section(result: Result) -> Section:
    summary = result.summary
    fit = None
    if numbers.exists(summary.get("loglik")):
        maxima = (
            "the same maximum"
            if summary["maxima"] == 1
            else f"{summary['maxima']} maxima, of which this is the highest"
        )
        fit = Note(
            f"{_unlabelled(result)} The log-likelihood is {numbers.fixed(summary['loglik'], 2)}, and the "
            f"AIC {numbers.fixed(summary['aic'], 1)}. The fits from "
            f"{counted(summary['starts'], 'starting point')} reached {maxima}."
        )
    return Section(
        "Mixture by PLA",
        findings=[*_proportions(result), *_rival_finding(result), *covariate_findings(result)],
        results=[
            Note(_NOT_MODES, advice=True),
            fit,
            *covariate_blocks(result),
            _parameters(result),
            _maxima(result),
            hypothesis_table(result),
            *population_curves(result),
            membership_chart(result),
        ],
        diagnostics=[mixture_chart(result), population_profiles(result)],
        methods=(
            f"{_model(result)} PLA maximises the ordinary likelihood, in which a row of unknown population "
            "contributes the probability of its region under the mixture. "
            f"{interval_method(result)}{cause_clause(result)}"
        ),
    )


def lvpla_section(result: Result) -> Section:
    found = numbers.exists(result.summary.get("objective"))
    proportions = " The proportions enter the objective too." if result.options.get("proportions") else ""
    return Section(
        "Mixture by LVPLA",
        findings=_assignment_finding(result) if found else [],
        results=[
            Note(_ADVICE, advice=True),
            Note(_NOT_MODES, advice=True),
            Note(f"{_unlabelled(result)} {_certificate(result)}") if found else None,
            *covariate_blocks(result),
            _comparison(result) or _parameters(result),
            hypothesis_table(result),
            assignment_chart(result),
            *firmness_blocks(result),
            _latent_intervals(result),
            _runners_up(result),
            *population_curves(result),
        ],
        diagnostics=[mixture_chart(result), population_profiles(result)],
        methods=(
            f"{_model(result)} LVPLA treats the unknown populations as parameters, and maximises over them "
            f"and the populations’ laws together.{proportions} "
            f"{_SEARCHES.get(result.summary.get('proof', 'none'), 'Nothing was searched')}. "
            f"{interval_method(result)} They are conditional on the assignment, and a proportion’s limits "
            f"are from an equal mixture of two beta laws.{cause_clause(result)}"
        ),
    )


def _model(result: Result) -> str:
    families = {population: family_name(name) for population, name in result.summary["families"].items()}
    laws = in_words([f"{name} for “{population}”" for population, name in families.items()])
    laws = f"each {next(iter(families.values()))}" if len(set(families.values())) == 1 else laws
    return f"The data were taken to come from {len(families)} populations, {laws}.{covariate_clauses(result)}"


def _unlabelled(result: Result) -> str:
    summary = result.summary
    text = (
        f"The population is unknown for {numbers.whole(summary['unlabelled'])} of "
        f"{subjects(result, summary['n'])}."
    )
    if exact := summary.get("unlabelled_exact"):
        text += (
            f" That includes {numbers.whole(exact)} with an exact time. Whether such a row lost its label is "
            "taken to be unrelated to its population."
        )
    return text


def _proportions(result: Result) -> list[str]:
    parameters = result.tables["parameters"]
    rows = sound_rows(result, parameters[parameters["term"] == "proportion"].dropna(subset="estimate"))
    shares = [
        f"{stated(result, row['estimate'], row['lower'], row['upper'], '%')} for “{row['population']}”"
        for row in rows
    ]
    where = " at the mean of the covariates" if "membership_coefficients" in result.tables else ""
    return [f"The estimated proportion{where} was {in_words(shares, MOST_NAMED)}."] if rows else []


def _rival_finding(result: Result) -> list[str]:
    maxima = result.tables.get("maxima")
    if maxima is None or not maxima["rival"].any():
        return []
    rival = maxima[maxima["rank"] == maxima["rank"][maxima["rival"]].min()].reset_index()
    position = rival["difference"].abs().idxmax()
    row, best = rival.loc[position], maxima.iloc[position]
    return [
        f"The data do not rule out a second maximum, {numbers.number(best['loglik'] - row['loglik'], 2)} "
        f"lower in log-likelihood. There the {term_words(result, row['term'])} of “{row['population']}” "
        f"is {numbers.number(row['estimate'])} and not {numbers.number(best['estimate'])}."
    ]


def _maxima(result: Result) -> Table | None:
    """Side by side, the highest few and above all those that the data do not rule out."""
    if (maxima := result.tables.get("maxima")) is None:
        return None
    heads = maxima.drop_duplicates("rank")
    order = np.argsort(~(heads["rival"] | (heads["rank"] == 1)).to_numpy(), kind="stable")
    heads = heads.iloc[np.sort(order[:_MOST_MAXIMA])]
    wide, values = maxima[maxima["rank"] == 1][["population", "term"]], {}
    for rank, loglik, rival in heads[["rank", "loglik", "rival"]].itertuples(index=False):
        wide = wide.assign(**{f"at_{rank}": maxima["estimate"][maxima["rank"] == rank].to_numpy()})
        drop = numbers.number(maxima["loglik"].iloc[0] - loglik, 2)
        header = "Highest" if rank == 1 else f"No. {rank}, {drop} lower{'*' * rival}"
        values[header] = column(f"at_{rank}", numbers.number)
    return tabulate(
        "The estimates at each maximum, with how much lower its log-likelihood is.",
        wide,
        {"Population": "population", "Parameter": column("term", partial(term_words, result))},
        values,
        source="maxima",
        note="* Not ruled out by the likelihood ratio, and materially different."
        * bool(heads["rival"].any()),
    )


def _assignment_finding(result: Result) -> list[str]:
    summary = result.summary
    counts = result.tables["assignment"].groupby("population")["count"].sum()
    if not summary["unlabelled"]:
        return ["Every population is known, so there was nothing to assign."]
    given = in_words(
        [
            f"{numbers.whole(counts.get(population, 0))} to “{population}”"
            for population in summary["families"]
        ]
    )
    best = (
        "the proven best assignment"
        if summary["certified"]
        else "the best assignment found, which is not proven best,"
    )
    findings = [f"Of {subjects(result, summary['unlabelled'])} of unknown population, {best} gives {given}."]
    comparison = result.tables.get("comparison")
    if comparison is not None and comparison["difference"].notna().any():
        row = comparison.loc[comparison["difference"].abs().idxmax()]
        findings.append(
            f"LVPLA and PLA differ most, by {numbers.fixed(abs(row['difference']), 1)} standard errors, in "
            f"the {term_words(result, row['term'])} of “{row['population']}”: {numbers.number(row['lvpla'])} "
            f"against {numbers.number(row['pla'])}."
        )
    return [*findings, "LVPLA can be biased, so prefer PLA’s estimates."]


def _certificate(result: Result) -> str:
    summary = result.summary
    text = f"The objective is {numbers.fixed(summary['objective'], 4)}"
    if summary["certified"]:
        text += f", and no assignment exceeds it by more than {numbers.number(summary['tolerance'], 1)}."
    elif numbers.exists(summary["upper_bound"]):
        text += (
            f". A better assignment may exist, but none exceeds {numbers.fixed(summary['upper_bound'], 4)}."
        )
    else:
        text += ". A better assignment may exist."
    if numbers.exists(summary.get("agreement")):
        text += f" Of the repeated searches, {numbers.percent(summary['agreement'], 0)} reached this one."
    return text


def _parameters(result: Result) -> Table | None:
    caption = "The populations" + (", at the mean of the covariates." if has_covariates(result) else ".")
    return parameter_table(result, result.tables["parameters"], caption, {"Population": "population"})


def _comparison(result: Result) -> Table | None:
    comparison = result.tables.get("comparison")
    if comparison is None or comparison.empty:
        return None
    own = pd.concat([result.tables.get("coefficients"), result.tables["parameters"]])
    both = comparison.merge(own.drop_duplicates(["population", "term"]), on=["population", "term"])
    return tabulate(
        "The populations by LVPLA, and by PLA.",
        both,
        {"Population": "population", "Parameter": column("term", partial(term_words, result))},
        {
            f"LVPLA ({ci(result)})": estimate(result, "estimate"),
            f"PLA ({ci(result)})": estimate(result, "pla", "pla_"),
            "Difference, in SE": lambda row: numbers.fixed(row["difference"], 1),
        },
        source="comparison",
    )


def _runners_up(result: Result) -> Table | None:
    return tabulate(
        "The next best assignments. A likelihood ratio near 1 means that the data can hardly tell one from "
        "the best.",
        result.tables.get("runners_up"),
        {"Rank": column("rank", numbers.whole), "Rows moved": "changes"},
        {
            "Objective": lambda row: numbers.fixed(row["objective"], 4),
            "Likelihood ratio": column("likelihood_ratio", numbers.number),
            "Rank proven": lambda row: "yes" if row["proven"] else "no",
        },
        source="runners_up",
        limit=10,
    )


def _latent_intervals(result: Result) -> Table | None:
    return tabulate(
        "Rows given to each interval of a region.",
        result.tables.get("intervals"),
        {
            "Region": "region",
            "Interval": lambda row: f"{numbers.observed(row['lower'])} to {numbers.observed(row['upper'])}",
            "Population": "population",
        },
        {"Count": column("count", numbers.whole)},
        source="intervals",
    )
