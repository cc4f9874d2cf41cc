"""The description of a study, as the config gives it.

A grid may supply any setting, so few keys are required here. `scenarios` checks each finished design.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, JsonValue, Tag
from pydantic.json_schema import SkipJsonSchema

from survpipe.core.options import Finite, Positive, Probability
from survpipe.core.user_function import FunctionPath
from survpipe.core.validation import Settings
from survpipe.observations.derive.regions import Regions
from survpipe.studies.design.fit_source import FitSource

MAX_REPLICATES = 1_000_000_000
MAX_SIZE = 10_000_000
MAX_VALUES = 100_000_000
"""Of one replicate: its size times the number of covariates."""
MAX_SCENARIOS = 10_000
MAX_POPULATIONS = 100
MAX_COVARIATES = 200
MAX_ANALYSES = 200
MAX_VISITS = 1_000
MAX_LOOKS = 20


def _as_text(value: Any) -> Any:
    """YAML reads the key of `1: {...}` as a number."""
    return str(value) if type(value) in (int, float) else value


def _as_whole(value: Any) -> Any:
    """1e4 is a count, but true is not."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


_WHOLE = BeforeValidator(_as_whole)
Label = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Name = Annotated[str, BeforeValidator(_as_text), Field(pattern=r"^[A-Za-z0-9_-]+$")]
ColumnName = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")]
Size = Annotated[int, Field(ge=1, le=MAX_SIZE, strict=True), _WHOLE]


class StudyPart(Settings):
    """An option may be infinite, which plain JSON would turn into null."""

    model_config = ConfigDict(ser_json_inf_nan="constants")


class LawSettings(StudyPart):
    """A distribution: a family and its parameters."""

    family: str | None = None
    """Any family that can be fitted, or `uniform`, `piecewise` (hazard) or `power` (hazard)."""
    location: Finite | None = None
    """Mu of a location-scale family; on log time for lognormal, loglogistic, weibull and exponential."""
    scale: Positive | None = None
    """Sigma of a location-scale family. For the Weibull scale in hours, see `characteristic_life`."""
    log_scale: Finite | None = None
    """In place of `scale`."""
    shape: Finite | None = None
    """Of `weibull`, `gamma`, `gompertz` and `pareto`."""
    characteristic_life: Positive | None = None
    """Of `weibull`: the time by which 63.2% fail."""
    threshold: Finite | None = None
    """Of `weibull`: the time before which nothing fails."""
    rate: Positive | None = None
    """Of `exponential`, `gamma`, `gompertz` and `power`."""
    mu: Finite | None = None
    """Of `generalized_gamma`."""
    sigma: Positive | None = None
    """Of `generalized_gamma`."""
    Q: Finite | None = None
    """Of `generalized_gamma`."""
    minimum: Finite | None = None
    """Of `pareto` and `uniform`."""
    maximum: Finite | None = None
    """Of `uniform`."""
    mean: Positive | None = None
    """Of `poisson` and `exponential`."""
    power: Annotated[Finite, Field(gt=-1)] | None = None
    """Of `power`, whose hazard is rate * t^power."""
    breaks: list[Positive] | None = None
    """Of `piecewise`: the increasing times at which the hazard changes."""
    rates: list[Annotated[Finite, Field(ge=0)]] | None = None
    """Of `piecewise`: the hazard before, between and after the breaks."""


class Population(LawSettings):
    """The lifetimes of one population, for a subject whose covariates are all 0."""

    size: Size | None = None
    """A fixed number of subjects. Give it for every population, or give the study a `size`."""
    proportion: Probability | None = None
    """Its share of the study's `size`. Populations without one split what is left equally."""


class Cause(LawSettings):
    """One of several competing causes. Its law gives its cause-specific hazard where all covariates are 0."""

    coefficients: dict[ColumnName, Finite] = Field(default_factory=dict)
    """The effects of covariates on this cause, in place of their own `coefficient`."""
    incidence: Probability | None = None
    """For one cause, Fine and Gray's design: the chance of this cause where all covariates are 0. Its law is
    then that of its times, and covariates act on its subdistribution hazard."""


class Frailty(StudyPart):
    """An unseen factor on the hazard, which the subjects of a cluster share."""

    family: Literal["gamma", "lognormal"] = "gamma"
    """A gamma frailty has mean 1, and a lognormal one has median 1."""
    variance: Annotated[float, Field(gt=0, le=10)]
    """Of a gamma frailty, or of the logarithm of a lognormal one."""
    cluster_size: Size = 1
    """The subjects in each cluster. The column `cluster` numbers the clusters."""


class Recurrence(StudyPart):
    """Subjects stay at risk after each event. They have start-stop rows, with an `id` and an `episode`."""

    clock: Literal["total", "gap"]
    """The law's hazard is the rate of events by `total` time, or starts anew for each `gap`."""


class Covariate(LawSettings):
    """A column that formulas can use, drawn independently for each subject."""

    probability: Probability | None = None
    """In place of a family: the covariate is 1 with this probability, and otherwise 0."""
    values: Annotated[list[Finite], Field(min_length=1)] | None = None
    """In place of a family: fixed values, given to the subjects in rotation. Several such are crossed."""
    coefficient: Finite = 0.0
    """Its effect per unit: a log time ratio under `model: aft`, a log hazard ratio under `model: ph`."""
    per_cluster: bool = False
    """Whether it is drawn once for each of the `frailty`'s clusters."""


class Visits(StudyPart):
    """Inspections. A lifetime is known only to lie between the attended visits around it."""

    times: Annotated[list[Positive], Field(min_length=1, max_length=MAX_VISITS)]
    """The increasing times of the visits, counted from entry."""
    attendance: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The probability that a subject attends each visit."""
    jitter: Annotated[Finite, Field(ge=0)] = 0.0
    """Each visit is early or late by a uniform amount of up to this."""


def _dropout_form(value: Any) -> str:
    """So that a mistake is reported against the form that was meant."""
    nested = isinstance(value, dict) and any(isinstance(each, dict | LawSettings) for each in value.values())
    return "by population" if nested else "one law"


Dropout = Annotated[
    Annotated[LawSettings, Tag("one law")] | Annotated[dict[Label, LawSettings], Tag("by population")],
    Discriminator(_dropout_form),
]


class Cutoff(StudyPart):
    """When a trial is analysed. With both keys, at whichever comes first."""

    time: Positive | None = None
    """The calendar time, counted from the start of accrual."""
    events: Size | None = None
    """The event at which the analysis falls."""


class Censoring(StudyPart):
    """How lifetimes are hidden. With no keys, all are seen."""

    time: Finite | None = None
    """Type I: observation ends at this time."""
    failures: Size | None = None
    """Type II: observation ends at this many failures."""
    missed_failures: Size | None = None
    """Type II on the left: so many of the first failures are known only to precede the next one."""
    regions: Regions | None = None
    """Fixed regions `[a, b]`, each observed apart. A nested list is a union; null is an open end."""
    right: LawSettings | None = None
    """The law of a random right-censoring time, counted from entry."""
    left: LawSettings | None = None
    """The law of a random left-censoring time."""
    visits: Visits | None = None
    """Inspection visits, which make every lifetime censored."""
    entry: LawSettings | None = None
    """The law of a late entry time. Subjects who fail before it are never seen, and are replaced."""
    round_up_to: Positive | None = None
    """Lifetimes and random censoring times are recorded as the next multiple of this, which makes ties."""
    share: Probability | None = None
    """The expected share of censored rows to solve for; with `visits`, of right-censored rows."""
    solve: Literal["right", "left", "time"] = "right"
    """What is moved to reach `share`. Without a `right` law, an exponential one is used."""
    accrual: LawSettings | None = None
    """The law of the calendar time of enrolment, where a subject's clock starts. With `breaks`, the `rates`
    are subjects per unit of time. It needs a `cutoff`, and is not `entry`, which truncates."""
    cutoff: Cutoff | None = None
    """The end of a trial. Those not yet enrolled are left out."""
    dropout: Dropout | None = None
    """The law of the time to dropping out; or one for each population that has dropouts, by name."""
    coefficients: dict[ColumnName, Finite] = Field(default_factory=dict)
    """Log hazard ratios of `right` and `dropout`, by covariate. `log_frailty` counts as one."""


class StudyAnalysis(StudyPart):
    """What is run on every replicate. Any further key is an option of the method or function."""

    model_config = ConfigDict(extra="allow")

    method: str | None = None
    """A registered analysis."""
    function: FunctionPath | None = None
    """In place of `method`: your own importable function, as `my_module:my_estimator`."""
    command: list[str] | Any = None
    """In place of `method`: a program and its arguments, as a list. It is also given the paths of a CSV file
    of replicates, and of the one to write its estimates to."""
    truth: dict[Label, Finite | dict[Label, Finite]] = Field(default_factory=dict)
    """True values by term, or by population and then term. They replace any that the design implies."""

    @property
    def options(self) -> dict[str, Any]:
        """A function receives every key but its own name and `truth`."""
        own = {"command": self.command} if self.function and "command" in self.model_fields_set else {}
        return {**(self.model_extra or {}), **own}

    @property
    def program(self) -> list[str]:
        """The checked `command`, or else nothing."""
        return list(map(str, self.command)) if isinstance(self.command, list) and not self.function else []


class Design(StudyPart):
    """All that decides how a replicate's data is distributed."""

    populations: Annotated[dict[Label, Population], Field(max_length=MAX_POPULATIONS)] = Field(
        default_factory=dict
    )
    """The populations, or arms, by name. To `pla` and `lvpla`, a censored row's population is unknown."""
    causes: Annotated[dict[Label, Cause], Field(max_length=MAX_POPULATIONS)] = Field(default_factory=dict)
    """In place of `populations`: competing causes by name, each with its own hazard."""
    size: Size | None = None
    """The number of subjects in a replicate, where the populations have no `size` of their own."""
    allocation: Literal["random", "fixed"] = "random"
    """Whether each subject's population is drawn at random, or `size` is split by the proportions."""
    covariates: Annotated[dict[ColumnName, Covariate], Field(max_length=MAX_COVARIATES)] = Field(
        default_factory=dict
    )
    """The covariates, by name."""
    model: Literal["aft", "ph"] | None = None
    """Whether covariates multiply the lifetime (`aft`) or the hazard (`ph`)."""
    frailty: Frailty | None = None
    """A frailty, shared within clusters."""
    recurrent: Recurrence | None = None
    """Recurrent events."""
    censoring: Censoring = Field(default_factory=Censoring)
    """How lifetimes are hidden."""
    generator: FunctionPath | None = None
    """In place of all the above: your own function of `(rng, **parameters)`, which returns observations."""
    parameters: dict[str, JsonValue] = Field(default_factory=dict)
    """The arguments of `generator`."""
    like: str | None = None
    """In place of a design: draw from the fit `dataset/analysis`, with that dataset's covariates and
    censoring. It takes `size`, and `censoring.time` for another follow-up."""
    fits: SkipJsonSchema[dict[str, FitSource]] = Field(default_factory=dict)
    """What `like` may name. The config's check fills this in."""


class Looks(StudyPart):
    """Interim analyses of a trial. The last look is always at its `cutoff`."""

    count: Annotated[int, Field(ge=1, le=MAX_LOOKS, strict=True), _WHOLE] | None = None
    """This many equally spaced looks, counting the last."""
    fractions: (
        Annotated[list[Annotated[float, Field(gt=0, le=1)]], Field(min_length=1, max_length=MAX_LOOKS)] | None
    ) = None
    """In place of `count`: increasing shares of the cut-off's `events`."""
    times: Annotated[list[Positive], Field(min_length=1, max_length=MAX_LOOKS)] | None = None
    """In place of `count`: increasing calendar times, where the cut-off is a `time`."""
    spending: Literal["obrien-fleming", "pocock"] = "obrien-fleming"
    """The Lan-DeMets function by which each test spends its level."""


class FindSize(StudyPart):
    """A search, by further simulation, for the size at which a test has some power."""

    power: Probability
    """The power to reach."""
    analysis: Name | None = None
    """By default the first."""
    term: str | None = None
    """Needed where the analysis has several tests."""
    vary: Literal["subjects", "events"] = "subjects"
    """`subjects` scales all the populations, and with them a cut-off's events. `events` moves those alone."""


class TargetMcse(StudyPart):
    """Monte Carlo standard errors to reach, in every term that has the measure."""

    bias: Positive | None = None
    """In the units of the estimate."""
    rmse: Positive | None = None
    """In the units of the estimate."""
    coverage: Probability | None = None
    """As a share: 0.005 is half a point."""
    power: Probability | None = None
    """As a share."""
    terms: list[str] | None = None
    """Only these terms count."""

    @property
    def errors(self) -> dict[str, float]:
        return self.model_dump(exclude={"terms"}, exclude_none=True)


class Experiment(Design):
    """The part of a study that a grid can vary."""

    seed: Annotated[int, Field(ge=0, strict=True), _WHOLE]
    """With the design and a replicate's number, it decides that replicate's data."""
    analyses: Annotated[dict[Name, StudyAnalysis], Field(min_length=1, max_length=MAX_ANALYSES)]
    """The analyses, by name. All see the same replicates."""
    looks: Looks | None = None
    """Interim analyses, at which each test may stop the trial."""
    target_mcse: TargetMcse | None = None
    """Replicates are added to a scenario until it is this precise. `replicates` is then the most to draw."""


class StudySettings(Experiment):
    """A simulation study."""

    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES, strict=True), _WHOLE]
    """The number of data sets per scenario."""
    batch_size: Annotated[int, Field(ge=1, le=1_000_000, strict=True), _WHOLE] | None = None
    """Replicates per job; by default, some seconds' worth. It never changes the results."""
    find_size: FindSize | None = None
    """Find the size that reaches a stated power, in each scenario."""
    title: str | None = None
    """The heading of the study's report."""
    grid: dict[Label, list[Any] | dict[Label, dict[str, Any]]] = Field(default_factory=dict)
    """Axes that are crossed into scenarios: a dotted key with a list of its values, or a name with named
    levels, each of which sets dotted keys."""
