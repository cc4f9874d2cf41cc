"""The one kind of analysis: `method(observations, **options) -> Result`."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial, wraps
from typing import Annotated, Any, TypeVar, get_type_hints

from pydantic import BaseModel, Field, create_model
from pydantic.fields import FieldInfo

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError
from survpipe.core.registry import METHODS, get_method
from survpipe.core.result import Result, plain
from survpipe.core.signatures import document
from survpipe.core.validation import Settings, validate
from survpipe.observations.bootstrap.options import BOOTSTRAP, BOOTSTRAP_OPTIONS, with_bootstrap
from survpipe.observations.bootstrap.refitting import on_resamples
from survpipe.observations.cautions.ignored import ignored_options
from survpipe.observations.cautions.outcome import split_by_outcome
from survpipe.observations.cautions.review import review
from survpipe.observations.data import Observations
from survpipe.observations.given_fit import MODEL, with_fit_for
from survpipe.observations.record import Options, Record
from survpipe.observations.replicates import BatchedFit, Pattern
from survpipe.observations.subjects import by_subject
from survpipe.observations.subsets.as_groups import groups_as_levels, levels_as_groups
from survpipe.observations.subsets.options import SUBSET_OPTIONS
from survpipe.observations.subsets.rows import level_columns
from survpipe.observations.subsets.run import run_on_subset
from survpipe.observations.subsets.stacks import Together

SomeResult = TypeVar("SomeResult", bound=Result)
Method = Callable[..., Result]

LABEL_ROLES = ("group", "strata", "cluster")
_Columns = Annotated[
    str | list[str] | None,
    Field(description="A column, or several, in place of the dataset's; null turns the role off."),
]
_Cause = Annotated[
    str | int | float | None,
    Field(description="The one event value that counts as an event. Other causes are censored."),
]
_Weight = Annotated[
    str | None, Field(description="A column of weights, in place of the dataset's; null turns the role off.")
]
ROLE_OPTIONS = {**dict.fromkeys((*LABEL_ROLES, "id"), _Columns), "weight": _Weight}
SHARED_OPTIONS = {**ROLE_OPTIONS, "cause": _Cause, **SUBSET_OPTIONS}


@dataclass(frozen=True, kw_only=True)
class analysis(Record):
    """A record that is also the decorator of its `function(data, *, option: Type = default, ...)`.

    The method checks its options against their annotations and the data against the record. It accepts
    SHARED_OPTIONS as well, and passes on the data's warnings.
    """

    def __call__(self, function: Callable[..., SomeResult]) -> Callable[..., SomeResult]:
        own = _own_options(function)

        @wraps(function)
        def method(data: Observations, **options: Any) -> Any:
            if not isinstance(data, Observations):
                raise InputError(
                    f"{function.__name__} takes what survpipe.load returns, not a {type(data).__name__}."
                )
            checked = check_options(method, options)
            result = run_on_subset(partial(once, checked), data, checked, partial(_together, method, checked))
            if self.reads_outcome:
                result.warnings += split_by_outcome(data, "for_each", level_columns(data, checked))
            return result

        def once(checked: Any, data: Observations) -> SomeResult:
            if MODEL in own:
                data, checked = with_fit_for(data, checked, self.separates_causes)
            given, data = data, rows_for(method, data, checked)
            options = {name: getattr(checked, name) for name in own}
            if resampled := getattr(checked, "interval", None) == BOOTSTRAP:
                options |= {name: _defaults(function)[name] for name in {"interval", "draws"} & {*own}}
            result = function(data, **options)
            _describe(function, checked, data, result)
            result.summary = plain(result.summary)
            if resampled:
                from survpipe.observations.bootstrap.limits import bootstrap

                bootstrap(result, data, on_resamples(function, self, options, data))
            cautions = review(self, given, data, result, _defaults(function), own)
            result.warnings = list(dict.fromkeys([*data.warnings, *result.warnings, *cautions]))
            return result

        vars(method)["record"] = vars(function)["record"] = self
        fields = {
            name: FieldInfo.from_annotated_attribute(*typed) for name, typed in _fields(function).items()
        }
        document(method, "data", fields)
        return method


def _together(
    method: Method, checked: Any, data: Observations, members: Sequence[IntArray]
) -> Together | None:
    """The levels of `for_each` in one batch. Any doubt leaves them to be analysed one by one."""
    record, function = record_of(method), inspect.unwrap(method)
    if record.each_group is None or checked.cause is not None:
        return None
    try:
        data = rows_for(method, data, checked)
        grouped = levels_as_groups(data, members)
        if grouped is None or (groups := record.each_group(grouped, dict(checked))) is None:
            return None
    except InputError:
        return None
    cautions = partial(
        review, record, grouped, grouped, usual=_defaults(function), own=_own_options(function)
    )
    return groups_as_levels(groups, partial(_describe, function, checked, data), cautions)


def _describe(function: Method, checked: Any, data: Observations, result: Result) -> None:
    resampled = getattr(checked, "interval", None) == BOOTSTRAP
    spelt_out = {
        *_own_options(function),
        *checked.model_fields_set,
        *(BOOTSTRAP_OPTIONS if resampled else ()),
    }
    result.method, result.options = function.__name__, plain(checked.model_dump(include=spelt_out))
    result.roles, result.unit = dict(data.roles), data.unit


@cache
def _own_options(function: Method) -> list[str]:
    return list(inspect.signature(function).parameters)[1:]


def record_of(method: Method) -> Record:
    return vars(method)["record"]


def takes_fit(name: str | None) -> bool:
    return name in METHODS and MODEL in _fields(inspect.unwrap(get_method(name)))


def gives_fit(name: str) -> bool:
    return hasattr(result_type(name), "has_model")


def find_record(name: str | None) -> Record:
    """What is no registered method, such as a user's function, gets a record that claims nothing."""
    return record_of(get_method(name)) if name in METHODS else Record()


def result_type(name: str) -> type[Result]:
    return get_type_hints(inspect.unwrap(get_method(name)))["return"] if name in METHODS else Result


def check_options(method: Method, options: Options, place: str = "") -> Any:
    """The options of an analysis, checked and with defaults filled in, as attributes."""
    given = {name: value.tolist() if hasattr(value, "tolist") else value for name, value in options.items()}
    return validate(options_model(method), given, place or method.__name__)


def rows_for(method: Method, data: Observations, checked: Any) -> Observations:
    """The data as the method sees them under its `checked` options. Refuses those that it cannot use."""
    name, record = method.__name__, record_of(method)
    overrides = {role: getattr(checked, role) for role in ROLE_OPTIONS if role in checked.model_fields_set}
    data = data.with_roles(overrides).with_labels_known([*record.uses, "id"])
    data = data.with_weights_known() if record.weighted else data
    if checked.cause is not None and not record.separates_causes:
        data = data.for_cause(checked.cause)
    data = by_subject(name, record, data, record.covariates(dict(checked)))
    record.require_rows(name, data)
    for role, need in record.needs.items():
        if not data.has(role):
            raise InputError(f"{data.account.source}: {name} {need}")
    if record.check:
        record.check(data, dict(checked))
    return data


def batched_fit(method: Method, pattern: Pattern, checked: Options) -> BatchedFit | None:
    """The method's batched form, if it gives what the method would with these options."""
    record = record_of(method)
    if (batched := record.batched) is None or any(
        map(pattern.probe.has, {*record.uses, "id", "weight"} & set(ROLE_OPTIONS))
    ):
        return None
    if checked.get("interval") == BOOTSTRAP:
        return None
    function = inspect.unwrap(method)
    usual, own = _defaults(function) | dict(record.lean), inspect.signature(function).parameters
    if any(ignored_options(method.__name__, record, pattern.probe, checked, usual, own)):
        return None
    others = set(checked) - {*batched.covers, *batched.ignores}
    if any(plain(checked[name]) != plain(usual[name]) for name in others):
        return None
    fit = batched.prepare(pattern, **{name: checked[name] for name in batched.covers})
    return fit if fit and len(set(fit.terms)) == len(fit.terms) > 0 else None


def formulas_among(checked: Options) -> dict[str, str]:
    """The options that hold a formula."""
    return {name: text for name, text in checked.items() if name.endswith("formula") and text is not None}


@cache
def options_model(method: Method) -> type[BaseModel]:
    """The keyword arguments of an analysis as a pydantic model."""
    return create_model(method.__name__, __base__=Settings, **_fields(inspect.unwrap(method)))


def _defaults(function: Method) -> dict[str, Any]:
    return {name: default for name, (_, default) in _fields(function).items()}


@cache
def _fields(function: Method) -> dict[str, Any]:
    """Each option's annotation and default."""
    hints = get_type_hints(function, include_extras=True)
    fields = {
        name: (hints[name], ... if parameter.default is parameter.empty else parameter.default)
        for name, parameter in list(inspect.signature(function).parameters.items())[1:]
    }
    if MODEL not in fields or record_of(function).model_in_bootstrap:
        fields = with_bootstrap(fields)
    return fields | {name: (kind, None) for name, kind in SHARED_OPTIONS.items() if name not in fields}
