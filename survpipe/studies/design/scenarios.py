"""A study's grid, crossed into checked scenarios."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from itertools import product
from math import floor, log10, prod
from typing import Any

from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.validation import validate
from survpipe.studies.design.settings import (
    MAX_SCENARIOS,
    Design,
    Experiment,
    Looks,
    Name,
    StudyAnalysis,
    StudyPart,
    StudySettings,
    TargetMcse,
)

_BATCH_SECONDS = 10.0
_BATCH_ROWS = 500_000
_NO_GRID = "base"
_RESERVED_AXES = (
    "scenario",
    "n",
    "replicates",
    "target_share",
    "censored_share",
    "solved_for",
    "solved_value",
)

Level = tuple[Any, dict[str, Any]]
"""What the label shows of one level of an axis, and the dotted keys that it sets."""


class Scenario(StudyPart):
    """One cell of the grid. Its estimates depend on nothing else."""

    label: str
    levels: dict[str, bool | int | float | str]
    """Its place on each axis of the grid."""
    seed: int
    design: Design
    analyses: dict[Name, StudyAnalysis]
    looks: Looks | None = None
    target_mcse: TargetMcse | None = None


def scenarios(study: StudySettings) -> list[Scenario]:
    """Every scenario, in the grid's order. Raises an InputError that starts with the key at fault."""
    from survpipe.studies.running.analyses import prepare
    from survpipe.studies.trials.size_search import check_search

    axes = {name: _levels(name, axis) for name, axis in study.grid.items()}
    if (total := prod(map(len, axes.values()))) > MAX_SCENARIOS:
        raise InputError(f"grid: it makes {total:,} scenarios, and the limit is {MAX_SCENARIOS:,}.")
    base = study.model_dump(include=set(Experiment.model_fields), exclude_unset=True)
    # Solving a design is far slower than reading it, so every scenario is read first.
    made = [_scenario(base, dict(zip(axes, cell, strict=True))) for cell in product(*axes.values())]
    if len({scenario.label for scenario in made}) < len(made):
        raise InputError("grid: two scenarios have the same label. Rename a level.")
    for scenario in made:
        with _naming(scenario.label):
            prepare(scenario)
            if study.find_size:
                check_search(scenario, study.find_size)
    return made


def _scenario(base: dict[str, Any], cell: dict[str, Level]) -> Scenario:
    levels = {name: shown for name, (shown, _) in cell.items()}
    label = ", ".join(f"{name}={_text(shown)}" for name, shown in levels.items()) or _NO_GRID
    with _naming(label):
        experiment = validate(Experiment, _changed(base, tuple(cell.values())))
        if experiment.target_mcse and not experiment.target_mcse.errors:
            raise InputError("target_mcse: give the error to reach in `bias`, `rmse`, `coverage` or `power`.")
        design = Design(**experiment.model_dump(include=set(Design.model_fields), exclude_defaults=True))
    return Scenario(
        label=label,
        levels=levels,
        seed=experiment.seed,
        design=design,
        analyses=experiment.analyses,
        looks=experiment.looks,
        target_mcse=experiment.target_mcse,
    )


@contextmanager
def _naming(label: str) -> Iterator[None]:
    """Say in which scenario an error arose."""
    try:
        yield
    except InputError as error:
        where = "" if label == _NO_GRID else f" (In the scenario {label}.)"
        raise InputError("\n".join(line + where for line in str(error).splitlines())) from None


def cost_of_a_replicate(scenario: Scenario) -> tuple[float, int]:
    """Its seconds, from a rough model and not from a clock, and its rows of estimates."""
    from survpipe.studies.running.analyses import prepare

    analyses = prepare(scenario)
    seconds = analyses[0].sampler.seconds + sum(each.seconds for each in analyses)
    return seconds, sum(each.rows for each in analyses)


def default_batch_size(scenario: Scenario) -> int:
    """Replicates that take some seconds."""
    seconds, rows = cost_of_a_replicate(scenario)
    return round_size(min(_BATCH_SECONDS / seconds, _BATCH_ROWS / rows))


def round_size(most: float) -> int:
    """1, 2 or 5 times a power of ten."""
    most = max(most, 1)
    power = 10 ** floor(log10(most))
    return max(step * power for step in (1, 2, 5) if step * power <= most)


def user_modules(scenario: Scenario) -> list[str]:
    """The modules that hold the user's own generator and estimators."""
    functions = [scenario.design.generator, *(each.function for each in scenario.analyses.values())]
    return sorted({function.partition(":")[0] for function in functions if function})


def _levels(name: str, axis: list[Any] | dict[str, dict[str, Any]]) -> list[Level]:
    levels: list[Level]
    if isinstance(axis, dict):
        levels = list(axis.items())
    else:
        levels = [(_shown(value), {name: value}) for value in axis]
    if isinstance(axis, dict) and name in _RESERVED_AXES:
        raise InputError(f"grid.{name}: the table of scenarios uses this name itself. Choose another.")
    if not levels:
        raise InputError(f"grid.{name}: list at least one value.")
    seen = set()
    for shown, changes in levels:
        if _text(shown) in seen:
            raise InputError(f"grid.{name}: {_text(shown)} is listed twice.")
        seen.add(_text(shown))
        for key in changes:
            if (head := key.partition(".")[0]) not in Experiment.model_fields:
                advice = did_you_mean(head, Experiment.model_fields)
                raise InputError(f"grid.{name}: {head!r} is not a setting that a grid can vary. {advice}")
    return levels


def _shown(value: Any) -> bool | int | float | str:
    if isinstance(value, bool | int | float | str):
        return value
    return json.dumps(value, default=str, ensure_ascii=False).replace('"', "")


def _text(shown: Any) -> str:
    return f"{shown:.15g}" if isinstance(shown, float) else str(shown)


def _changed(base: dict[str, Any], cell: tuple[Level, ...]) -> dict[str, Any]:
    values = deepcopy(base)
    for key, value in _in_order(cell):
        *parents, last = key.split(".")
        owner = values
        for depth, parent in enumerate(parents):
            if depth == 1 and parents[0] not in ("censoring", "parameters") and parent not in owner:
                raise InputError(
                    f"grid: {key} names nothing in `{parents[0]}`. {did_you_mean(parent, owner)}"
                )
            if owner.get(parent) is None:
                owner[parent] = {}
            owner = owner[parent]
            if not isinstance(owner, dict):
                raise InputError(f"grid: {key} cannot be set, as `{parent}` has no keys. Vary it as a whole.")
        owner[last] = deepcopy(value)
    return values


def _in_order(cell: tuple[Level, ...]) -> Iterator[tuple[str, Any]]:
    """A whole mapping is set before the keys inside it, whatever the order of the axes."""
    changes = [change for _, level in cell for change in level.items()]
    for key, times in Counter(key for key, _ in changes).items():
        if times > 1:
            raise InputError(f"grid: two axes set {key}. Keep one of them.")
    return iter(sorted(changes, key=lambda change: change[0].count(".")))
