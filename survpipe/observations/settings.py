"""The keys of a dataset that say what its records mean."""

from datetime import datetime
from math import isfinite, isnan
from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    field_validator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from survpipe.core.options import Finite, Positive
from survpipe.core.validation import Settings
from survpipe.observations.computed.syntax import parse_expression
from survpipe.observations.derive.regions import Region, Regions
from survpipe.records.settings import NEVADA_COLUMNS, ReadSettings, Text, as_list, as_text

_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 7 * 86400}
_COMPARISONS = ("above", "at_least", "below", "at_most")


def _as_value(value: Any) -> Any:
    """A cell's value in a form that JSON can hold."""
    value = value.item() if hasattr(value, "dtype") and value.ndim == 0 else value
    if isinstance(value, float) and not isfinite(value):
        return None if isnan(value) else str(value)
    if not (value is None or isinstance(value, str | int | float) or hasattr(value, "isoformat")):
        raise ValueError(f"should be a number, a word or a date, not {repr(value)[:60]}.")
    return value.isoformat() if hasattr(value, "isoformat") else value


def _as_names(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else as_text(value)


Value = Annotated[bool | int | float | str, BeforeValidator(_as_value)]
Cell = Annotated[bool | int | float | str | None, BeforeValidator(_as_value)]
Values = Annotated[list[Value], BeforeValidator(as_list)]
Unit = Annotated[str, Field(min_length=1)]
Names = Annotated[str | Annotated[list[Text], Field(min_length=1)], BeforeValidator(_as_names)]


class Comparison(Settings):
    """A range of numbers, or of dates written as 2024-01-31."""

    above: Value | None = None
    """Matches values greater than this."""
    at_least: Value | None = None
    """Matches this value and greater ones."""
    below: Value | None = None
    """Matches values less than this."""
    at_most: Value | None = None
    """Matches this value and lesser ones."""

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if all(getattr(self, key) is None for key in _COMPARISONS):
            raise ValueError(f"give one of {', '.join(_COMPARISONS)}.")
        return self


def _as_condition(value: Any) -> Any:
    if isinstance(value, dict) and (unknown := [key for key in value if key not in _COMPARISONS]):
        raise ValueError(f"unknown key {unknown[0]!r}. Choose from: {', '.join(_COMPARISONS)}.")
    return value if isinstance(value, dict | Comparison) else as_list(value)


Condition = Annotated[list[Cell] | Comparison, BeforeValidator(_as_condition)]
Filter = Annotated[list[Annotated[dict[Text, Condition], Field(min_length=1)]], BeforeValidator(as_list)]


def _as_pairs(value: Any) -> Any:
    """A name, or a list of names, pairs each with itself."""
    names = [] if isinstance(value, dict) else list(map(as_text, as_list(value)))
    return {name: name for name in names} if names and all(isinstance(n, str) for n in names) else value


def _as_path(value: Any) -> Any:
    return fspath(value) if isinstance(value, PathLike) else value


def _checked_expression(text: str) -> str:
    parse_expression(text)
    return text


Expression = Annotated[Text, AfterValidator(_checked_expression)]
NamePairs = Annotated[
    dict[Text, Text],
    Field(min_length=1),
    BeforeValidator(_as_pairs, json_schema_input_type=str | list[str] | dict[str, str]),
]
DateOrder = Literal["day-first", "month-first", "year-first"]


class FurtherFile(ReadSettings):
    """A table whose rows are matched to the dataset's."""

    file: Annotated[str | SkipJsonSchema[InstanceOf[pd.DataFrame]], BeforeValidator(_as_path)]
    """The table, relative to the config file. In Python it may be a DataFrame."""
    on: NamePairs
    """The column, or columns, of the key. Where the names differ, `{name in the dataset: name here}`."""
    columns: NamePairs | None = None
    """The columns to take, or `{new name: name here}`."""
    include: Filter = Field(default_factory=list)
    """Use only the rows of this file that match an item."""
    exclude: Filter = Field(default_factory=list)
    """Leave out the rows of this file that match an item."""
    date_order: DateOrder | None = None
    """How to read this file's dates. By default, as the dataset's."""
    allow_unmatched: bool = False
    """Whether rows of the dataset are expected to have no match here, so that they need no warning."""

    @model_validator(mode="before")
    @classmethod
    def _with_on_spelt_out(cls, values: Any) -> Any:
        """Most YAML readers turn the key `on` into true."""
        if not isinstance(values, dict):
            return values
        return {"on" if key is True or key == "true" else key: value for key, value in values.items()}


class Join(FurtherFile):
    """A table with one row for each key. By default it adds all the columns that are new."""


class Update(FurtherFile):
    """A long table of measurements. Each value holds from its time until the next."""

    time: Text
    """The column of the times, on the dataset's scale. With a `start_date`, it may hold dates."""
    time_unit: Unit | None = None
    """The unit of those times, where it is not that of the dataset's file."""
    baseline: Annotated[list[Text], BeforeValidator(as_list)] = Field(default_factory=list)
    """The updated columns whose value in the dataset itself holds until the first measurement."""
    keep_last: bool = False
    """Whether the last of several values for one key and time counts. Otherwise they are refused."""


class Columns(Settings):
    """The source column that plays each role. Letter case and spaces in a name do not matter."""

    time: Names | None = None
    """Time to the event or to censoring. `<0.5` is left-censored and `>100` right-censored.
    Of several columns, the first that is filled counts."""
    status: Text | None = None
    """Whether the row ended in an event; see `event_values`. Without it, every time is an event."""
    entry: Text | None = None
    """The time, or with `start_date` the date, at which observation began (late entry)."""
    truncated_after: Text | None = None
    """The time, or date, after which an event would have kept the row out of the data."""
    lower: Text | None = None
    """The last time, or date, known to be before the event. Empty means left-censored."""
    upper: Text | None = None
    """The first time, or date, by which the event had happened. Empty means right-censored."""
    region: Text | None = None
    """The name of the entry of `regions` that holds the lifetime. Empty where the time is given."""
    count: Text | None = None
    """The number of identical units that the row stands for."""
    id: Names | None = None
    """The subject, who may have several rows that follow each other. Several columns are crossed."""
    weight: Text | None = None
    """A sampling or propensity weight. It makes errors robust. For identical units, use `count`."""
    group: Names | None = None
    """The groups to compare. Several columns give a group for each combination."""
    strata: Names | None = None
    """The strata of rank tests and Cox models. Several columns are crossed."""
    cluster: Names | None = None
    """Rows that are not independent, such as those of one patient. Gives robust standard errors."""
    population: Text | None = None
    """The component of a mixture that the row belongs to."""
    start_date: Text | None = None
    """The date at which the row's clock starts."""
    end_date: Names | None = None
    """The date of the event, or of censoring. Of several columns, the first that is filled counts."""

    @model_validator(mode="after")
    def _one_source_of_times(self) -> Self:
        if (self.lower is None) != (self.upper is None):
            raise ValueError("`lower` and `upper` go together. Give both, or use `time`.")
        if self.end_date is not None and self.start_date is None:
            raise ValueError("`end_date` needs `start_date`, the date at which the clock starts.")
        given = [role for role in ("time", "lower", "end_date") if getattr(self, role) is not None]
        if len(given) > 1 or not (given or self.region):
            raise ValueError("give the times in one way: `time`, `lower` and `upper`, or two dates.")
        if self.time is not None and self.start_date is not None:
            raise ValueError("`time` is already a duration. Leave out `start_date`, or use `end_date`.")
        if self.status is not None and self.status in as_list(self.time):
            raise ValueError("`time` and `status` name the same column.")
        return self


class Scheme(Settings):
    """A censoring scheme for complete data."""

    time: Finite | None = None
    """Type I: observation ends at this time."""
    failures: Annotated[int, Field(ge=1)] | None = None
    """Type II: observation ends at this failure, or at `time` if that is given and comes first."""
    missed_failures: Annotated[int, Field(ge=1)] | None = None
    """Type II on the left: so many of the first failures are known only to precede the next one."""
    regions: Regions | None = None
    """Intervals (a, b] that hide the values in them. Each is observed apart; a nested list is a union."""

    @model_validator(mode="after")
    def _one_scheme(self) -> Self:
        if (self.regions is None) == (self.time is self.failures is self.missed_failures is None):
            raise ValueError(
                "give `time` (type I), `failures` (type II), `missed_failures` (type II on the left), "
                "several of those, or else `regions`."
            )
        return self


def _columns_or_nevada(schema: dict[str, Any]) -> None:
    schema["required"].remove("columns")
    schema["if"], schema["else"] = {"required": ["nevada"]}, {"required": ["columns"]}


class DatasetSettings(ReadSettings):
    """How a file's records become observations."""

    model_config = ConfigDict(json_schema_extra=_columns_or_nevada)

    columns: Columns
    """The source column of each role."""
    join: Annotated[list[Join], BeforeValidator(as_list)] = Field(default_factory=list)
    """Tables to add columns from, such as `{file: adsl.xpt, on: USUBJID}`."""
    derive: dict[Text, Expression] = Field(default_factory=dict)
    """New columns, such as `{bmi: weight / height**2, age_group: "cut(age, [65])"}`."""
    event_values: Values | None = None
    """The statuses that mean an event; several are competing causes. ADaM's CNSR takes `[0]`.
    It may be left out only where the status is plainly 0/1 or true/false."""
    censored_values: Values | None = None
    """The statuses that mean right-censored. With it, an unlisted status is refused; without, censored."""
    left_censored_values: Values = Field(default_factory=list)
    """The statuses that mean the event had already happened by the row's time."""
    include: Filter = Field(default_factory=list)
    """Keep only the rows that match an item, such as `{PARAMCD: OS, age: {at_least: 18}}`."""
    exclude: Filter = Field(default_factory=list)
    """Leave out the rows that match an item. A row matches when it matches in all of the item's columns."""
    for_each: Names | None = None
    """Run every analysis within each level of this column, such as an endpoint. Several are crossed."""
    recode: dict[Text, dict[Text, Cell]] = Field(default_factory=dict)
    """New labels for a column's values, such as `{arm: {1: placebo, 2: active}}`. null makes one missing."""
    order: dict[Text, Annotated[Values, Field(min_length=1)]] = Field(default_factory=dict)
    """The labels that come first in a column, after recoding. The very first is the reference."""
    updates: Annotated[list[Update], BeforeValidator(as_list)] = Field(default_factory=list)
    """Tables of covariates that change over time, such as `{file: labs.csv, on: patient, time: day}`."""
    labels: dict[Text, Annotated[Text, Field(min_length=1)]] = Field(default_factory=dict)
    """What documents call a column, such as `{AGE: Age in years}`. By default, the file's own labels."""
    regions: dict[Text, Region] = Field(default_factory=dict)
    """Named unions of intervals (a, b], for the `region` role. null is an open end."""
    censored_populations_known: bool = False
    """Whether the `population` of a censored row is real. Otherwise it is set aside as a filler."""
    censoring: Scheme | None = None
    """A censoring scheme to apply to the data, which must be complete."""
    unit: Unit | None = None
    """The unit of time, such as hours or cycles. Durations from dates are converted to it (default days)."""
    time_unit: Unit | None = None
    """The unit of the numbers in the file, where they are to be converted to `unit`, or stand for dates."""
    days_per_month: Positive = 30.4375
    """The length of a month, where times are converted."""
    days_per_year: Positive = 365.25
    """The length of a year, where times are converted."""
    date_order: DateOrder | None = None
    """How to read a date such as 01/02/03. Needed where the file's own dates do not settle it."""
    cutoff: Text | None = None
    """The data cut-off, as 2024-01-31. Follow-up ends there, and rows that start later are left out."""
    add_one_day: bool = False
    """Whether a duration counts both its first and its last day, as ADaM's end - start + 1 does."""
    allow_negative: bool = False
    """Whether times below zero are allowed, as they are for measurements and log times."""
    zero_time: Positive | None = None
    """The time, in `unit`, that replaces 0 in an event at time zero, which no positive family can fit."""
    drop_incomplete: bool = False
    """Whether rows with an empty time, date, status or count are dropped with a warning, not refused."""

    @model_validator(mode="before")
    @classmethod
    def _with_nevada_columns(cls, values: Any) -> Any:
        if not isinstance(values, dict) or values.get("nevada") in (None, False):
            return values
        if values.get("time_unit"):
            raise ValueError("a Nevada table's times stay in the unit of its periods. Leave `time_unit` out.")
        given = values.get("columns") or {}
        if not isinstance(given, dict):
            return values
        if given.get("time"):
            raise ValueError("a Nevada table gives the times itself. Leave `time` out of `columns`.")
        mode = values["nevada"].get("mode") if isinstance(values["nevada"], dict) else None
        return values | {"columns": NEVADA_COLUMNS | ({"status": mode} if mode else {}) | given}

    @field_validator("event_values")
    @classmethod
    def _some_event(cls, values: list[Any] | None) -> list[Any] | None:
        if values is not None and not any(str(value).strip() for value in values):
            raise ValueError("list the statuses that mean an event, such as [1] or [died].")
        return values

    @field_validator("cutoff")
    @classmethod
    def _iso_date(cls, text: str | None) -> str | None:
        try:
            if text is not None:
                datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"write the date as year-month-day, such as 2024-01-31, not {text!r}.") from None
        return text

    @model_validator(mode="after")
    def _keys_have_their_columns(self) -> Self:
        lists = ("event_values", "censored_values", "left_censored_values")
        # With `lower` and `upper` the bounds say what happened, so status values are merely unused.
        if self.columns.status is None and self.columns.lower is None:
            self._refuse_any(lists, "needs a `status` in `columns`. Without one, every time is an event")
        if self.columns.start_date is None:
            self._refuse_any(("cutoff", "add_one_day"), "needs a `start_date` in `columns`")
        if self.columns.region is None:
            self._refuse_any(("regions",), "needs a `region` in `columns`, to name each row's region")
        elif not self.regions:
            raise ValueError("the `region` column needs `regions`, such as {middle: [[2, 5]]}.")
        if self.for_each and self.censoring and self.censoring.failures:
            raise ValueError("`censoring.failures` would count across levels. Leave out `for_each`.")
        if self.event_values is None:
            self._refuse_any(("left_censored_values",), "needs `event_values` too")
        elif self.left_censored_values and len(self.event_values) > 1:
            raise ValueError("`left_censored_values` name no cause, so `event_values` may list only one.")
        if self.time_unit is not None or self.columns.start_date is not None:
            for unit in (self.time_unit, self.unit):
                self.seconds_in(unit or "days")
        return self

    @model_validator(mode="after")
    def _updates_fit(self) -> Self:
        if self.updates and (self.censoring or self.columns.truncated_after or self.columns.region):
            raise ValueError("`updates` cannot be combined with `censoring`, `truncated_after` or `region`.")
        for unit in filter(None, (entry.time_unit for entry in self.updates)):
            if not (self.unit or self.time_unit or self.columns.start_date):
                raise ValueError("a `time_unit` in `updates` needs the dataset's `unit`, to convert to.")
            self.seconds_in(unit)
            self.seconds_in(self.unit or "days")
        return self

    def _refuse_any(self, keys: tuple[str, ...], fault: str) -> None:
        for key in keys:
            if getattr(self, key):
                raise ValueError(f"`{key}` {fault}.")

    @property
    def further_files(self) -> dict[str, FurtherFile]:
        """By their place in the settings, such as `join.0`."""
        return {
            f"{key}.{n}": each for key in ("join", "updates") for n, each in enumerate(getattr(self, key))
        }

    def seconds_in(self, unit: str) -> float:
        """The length of a unit of calendar time, whose name may be singular."""
        lengths = _SECONDS | {"months": self.days_per_month * 86400, "years": self.days_per_year * 86400}
        name = unit.strip().lower().removesuffix("s") + "s"
        if name not in lengths:
            raise ValueError(f"times cannot be converted to or from {unit!r}. Use {', '.join(lengths)}.")
        return lengths[name]
