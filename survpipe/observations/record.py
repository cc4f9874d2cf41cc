"""A method's description of itself. The check, the defaults, the studies and the report all read it."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from survpipe.core.errors import InputError
from survpipe.core.estimates import USUAL, Reader
from survpipe.core.result import Result
from survpipe.observations.data import KINDS, Observations
from survpipe.observations.replicates import BatchedFit
from survpipe.observations.subsets.stacks import Together

Options = Mapping[str, Any]

Estimand = Literal[
    "curve",
    "incidence",
    "group_test",
    "distribution",
    "distributions",
    "mixture",
    "location_effects",
    "hazard_effects",
    "hazard_ratios",
    "rank_effects",
    "incidence_ratios",
    "modes",
    "mean_count",
    "poisson_process",
]
"""What a method estimates. studies/truths derives the true values of each."""


class Accepts(NamedTuple):
    """Rows that a method can use together."""

    kinds: Collection[str] = KINDS
    late_entry: bool = True
    right_truncation: bool = False


ANY_ROWS = Accepts(right_truncation=True)
RIGHT_CENSORED = Accepts(("exact", "right"))


class Cost(NamedTuple):
    """Rough seconds per replicate, and per subject. They only size a study's batches."""

    fixed: float = 1e-2
    each: float = 2e-6


@dataclass(frozen=True)
class Batched:
    """A method's form for many replicates."""

    prepare: Callable[..., BatchedFit | None]
    """Takes a `Pattern`, and by keyword the options that it covers. None says that it cannot serve."""
    ignores: Collection[str] = ()
    """Options that change no estimate. Any other must be at its default."""
    cost: Cost = field(default=Cost(5e-6, 5e-7))

    @property
    def covers(self) -> list[str]:
        return list(inspect.signature(self.prepare).parameters)[1:]


class Default(NamedTuple):
    """An analysis for a dataset whose config names none."""

    place: int
    """In the report. Of the methods that offer one place, the first in the registry has it."""
    name: str
    options: Options = MappingProxyType({})
    few_events: bool = False
    """Whether its Wald limits would be too narrow, so that the same fit follows with calibrated ones."""


class Evidence(NamedTuple):
    """The events behind some large-sample limits or tests."""

    events: int
    advice: str
    """What to do if they are few."""
    coefficients: int = 0
    about: str | None = None
    where: str = ""
    """Follows "3 events", as " in group a" does."""


@dataclass(frozen=True, kw_only=True)
class Record:
    accepts: Sequence[Accepts] = (ANY_ROWS,)
    """The data must fit one of these."""
    instead: str = ""
    """A sentence that names what takes other rows."""
    uses: Collection[str] = ()
    """The label roles that it reads. Rows with no label in one of them are dropped, with a warning."""
    partly_uses: Collection[str] = ()
    """The label roles that only a part of its result reads. It drops rows with no label itself."""
    needs: Mapping[str, str] = field(default_factory=dict)
    """The roles that it cannot do without, each with the rest of a sentence that starts with its name."""
    weighted: bool = False
    """Whether it reads the role `weight`. Otherwise weighted data are refused."""
    joins_rows: bool = False
    """Whether a subject's start-stop rows are to be joined into one, as far as no covariate changes."""
    covariates: Callable[[Options], Sequence[str]] = lambda options: ()
    """The columns that it reads, if it `joins_rows`."""
    allows_overlap: bool = False
    """Whether the rows of one `id` may overlap in time. Otherwise they may only in different `strata`."""
    counts_events: bool = False
    """Whether a row may be just one event of its `id`. Several at one time are a `count`, or further rows."""
    separates_causes: bool = False
    """Whether it sees every cause, and reads `cause` itself. Otherwise causes but that one are censored."""
    check: Callable[[Observations, Options], object] | None = None
    """Refuses options that do not suit the data's columns or labels. It must not look at the times."""

    idle: Callable[[Observations, Options], Mapping[str, str]] | None = None
    """The options that would change nothing here, each with advice. Giving one brings `option_ignored`."""
    reads_outcome: bool = True
    """Whether its result is about the lifetimes. Splitting rows by those then brings `outcome_in_formula`."""
    evidence: Callable[[Observations, Result], Iterable[Evidence]] | None = None
    """What its limits and tests rest on, if they need a large sample. Too little brings `few_events`."""
    extrapolates: bool = False
    """Whether it has quantiles and survival past the data's times. Those far out bring `extrapolated`."""

    estimand: Estimand | None = None
    estimates: Sequence[Reader] = USUAL
    """Where `result.estimates()` finds its rows."""
    landmarks: Literal["times", "breaks"] | None = None
    """The option without which it has no estimates, so that a study fills it in."""
    lean: Options = field(default_factory=dict)
    """Options that leave out tables which only a report reads. They are a study's defaults."""
    model_in_bootstrap: Literal["kept", "refitted"] | None = None
    """For a method that takes a fit. With None it has no `interval: bootstrap`."""
    batched: Batched | None = None
    each_group: Callable[[Observations, Options], Together | None] | None = None
    """For `for_each`: the results that the groups would have alone, from one batch, where it can serve."""
    cost: Cost = field(default=Cost())

    by_default: Callable[[Observations], Default | None] | None = None
    section: str | None = None
    """A module in reports/sections, and `:name` unless its function is `section`. None lists the tables."""

    def require_rows(self, name: str, data: Observations) -> None:
        if data.has("weight") and not self.weighted:
            raise InputError(
                f"{data.account.source}: {name} cannot use weights ({data.roles['weight']}). Choose a method "
                "that can, or for a result of the unweighted rows, set `weight: null` on this analysis."
            )
        refusals = []
        for rows in self.accepts:
            try:
                limits = {"entry": rows.late_entry, "truncated_after": rows.right_truncation}
                return data.require(name, rows.kinds, **limits, instead=self.instead)
            except InputError as refusal:
                refusals.append(refusal)
        raise refusals[0]
