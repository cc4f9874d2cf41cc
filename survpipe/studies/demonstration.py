"""Planning a test that is to show a reliability at a confidence (Meeker and Escobar 1998, section 10.6)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, model_validator
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.core.numerics import quietly
from survpipe.core.options import Positive, Probability
from survpipe.core.result import Result
from survpipe.core.signatures import document
from survpipe.core.validation import Settings, validate
from survpipe.families import get_family
from survpipe.families.distribution import Distribution
from survpipe.records.settings import as_list

_MOST_UNITS = 10**12
_MOST_SCALE = 10
_BETTER = np.array([1.0, 2.0, 3.0, 5.0, 10.0])
_GOALS = ("reliability", "mean_life", "mtbf")


class Demonstration(Settings):
    reliability: Probability | None = None
    """The goal, as the share that must survive `time`, or pass a trial."""
    time: Positive | None = None
    """The time at which `reliability` is to hold."""
    mean_life: Positive | None = None
    """The goal, as the mean time to failure."""
    mtbf: Positive | None = None
    """The goal, as the mean time between failures at a constant rate. Failed units are repaired and go on."""
    confidence: Probability = 0.9
    """The one-sided confidence with which passing shows the goal."""
    failures: Annotated[
        Sequence[Annotated[int, Field(ge=0, le=10**6)]], BeforeValidator(as_list), Field(min_length=1)
    ] = (0, 1, 2)
    """The failures that a test may have and still pass. Each number gives a plan."""
    units: Annotated[int, Field(ge=1, le=_MOST_UNITS)] | None = None
    """The units on test. Left out, it is found."""
    test_time: Positive | None = None
    """How long each unit runs. Left out, it is found from `units`, or else is `time`."""
    family: Literal["weibull", "exponential", "lognormal", "loglogistic"] = "weibull"
    """The distribution of life, which is needed to test for another time than the goal's."""
    shape: Positive | None = None
    """The Weibull shape to assume."""
    scale: Positive | None = None
    """In place of `shape`, the sigma of log time to assume."""
    acceleration: Positive = 1.0
    """The time in use that one unit of test time stands for."""
    true_values: Annotated[Sequence[Positive], BeforeValidator(as_list)] = ()
    """True values of the goal at which the chance of passing is given. By default, five from the goal up."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(getattr(self, goal) is not None for goal in _GOALS) != 1:
            raise ValueError("state one goal: `reliability`, `mean_life` or `mtbf`.")
        if self.reliability is None and self.time is not None:
            raise ValueError("`time` goes with `reliability`. For the length of the test, give `test_time`.")
        if self.reliability and max(self.true_values, default=0) >= 1:
            raise ValueError("`true_values` are reliabilities here, so they must lie below 1.")
        if self.reliability and not self.time and (self.test_time or self.acceleration != 1 or self.assumed):
            raise ValueError("give the `time` at which the reliability is to hold.")
        if self.mtbf and (self.assumed or self.family not in ("weibull", "exponential")):
            raise ValueError("`mtbf` assumes a constant rate. With a family and a shape, use `mean_life`.")
        if self.scale and self.scale > _MOST_SCALE:
            raise ValueError(
                f"`scale` is the sigma of log time, which is 1 / `shape` for a Weibull life, so "
                f"{self.scale:g} is not credible. The characteristic life follows from the goal."
            )
        if self.mean_life and not (self.units or self.test_time):
            raise ValueError("give `units` or `test_time`, and the other is found.")
        if self.units and not self.mtbf and self.units <= max(self.failures):
            raise ValueError(f"`units` must exceed the `failures` allowed, here {max(self.failures)}.")
        return self

    @property
    def goal(self) -> str:
        return next(goal for goal in _GOALS if getattr(self, goal) is not None)

    @property
    def assumed(self) -> dict[str, float]:
        return {name: value for name in ("shape", "scale") if (value := getattr(self, name)) is not None}


@dataclass(frozen=True)
class _Lives:
    """Links a value of the goal, a time in use, and the chance that a unit fails by then."""

    plan: Demonstration

    @property
    def _unit_law(self) -> Distribution:
        """The assumed law, with the location 0."""
        plan, family = self.plan, get_family(self.plan.family)
        if family.size > 1 and not plan.assumed:
            raise InputError(
                "plan_demonstration: to relate the length of the test to the goal, assume a `shape`, or "
                "for a family other than weibull a `scale`, or set `family: exponential`."
            )
        return Distribution(family, family.parse({"location": 0.0, **plan.assumed}))

    def _life(self, value: FloatArray) -> FloatArray:
        """The exponential of the location."""
        law = self._unit_law
        if self.plan.time:
            return self.plan.time / law.family.quantile(value, law.theta, upper=True)
        if not np.isfinite(mean := law.mean()):
            raise InputError("plan_demonstration: with this `scale` the mean life is infinite.")
        return value / mean

    def failing(self, value: FloatArray, time: FloatArray | None) -> FloatArray:
        """A `time` of None is the goal's own, which needs no family."""
        return 1 - value if time is None else self._unit_law.cdf(time / self._life(value))

    def time_for(self, value: FloatArray, failing: FloatArray) -> FloatArray:
        return self._life(value) * self._unit_law.quantile(failing)

    def value_for(self, time: FloatArray | None, failing: FloatArray) -> FloatArray:
        if time is None:
            return 1 - failing
        law = self._unit_law
        life = time / law.quantile(failing)
        return law.survival(self.plan.time / life) if self.plan.time else life * law.mean()


def plan_demonstration(**options: Any) -> Result:
    """The units or the time needed to show a goal at a confidence, and the chance of passing that test.

        plan_demonstration(reliability=0.95, time=1000, confidence=0.9, units=20, shape=2)

    The table `plans` has a row for each number of `failures`, and `passing` has its chance of being passed.
    """
    plan = validate(Demonstration, options, "plan_demonstration")
    goal, failures = getattr(plan, plan.goal), np.unique(plan.failures)
    usual = 1 - (1 - goal) / _BETTER if plan.reliability else goal * _BETTER
    values = np.array([goal, *(plan.true_values or usual)])[:, None]
    columns, shown, passing = (_repaired if plan.mtbf else _not_replaced)(plan, failures, values)
    plans = pd.DataFrame({"failures": failures, **columns, "confidence": 1 - passing[0], plan.goal: shown})
    chances = {
        "failures": np.repeat(failures, len(values) - 1),
        plan.goal: np.tile(values[1:, 0], len(failures)),
        "chance": passing[1:].T.ravel(),
    }
    return Result(
        summary={plan.goal: goal, "confidence": plan.confidence},
        tables={"plans": plans, "passing": pd.DataFrame(chances)},
        method="plan_demonstration",
        options=plan.model_dump(),
    )


document(plan_demonstration, None, Demonstration.model_fields)

_Plans = tuple[dict[str, Any], FloatArray, FloatArray]
"""The sizes of the tests, the values that they show, and the chance of passing each at each true value."""


@quietly
def _not_replaced(plan: Demonstration, failures: np.ndarray, values: FloatArray) -> _Plans:
    """The failures are binomial."""
    lives, goal, units = _Lives(plan), values[0], plan.units
    time = np.array([plan.test_time * plan.acceleration]) if plan.test_time else None
    time = None if time is not None and time[0] == plan.time else time
    sizes = (
        np.full(len(failures), units) if units else _fewest_units(failures, lives.failing(goal, time), plan)
    )
    most_failing = special.betaincinv(failures + 1, sizes - failures, plan.confidence)
    if units and not plan.test_time and (plan.time or plan.mean_life):
        time = lives.time_for(goal, most_failing)
    test_time = ((plan.time or np.nan) if time is None else time) / plan.acceleration
    passing = special.betaincc(failures + 1, sizes - failures, lives.failing(values, time))
    columns = {"units": sizes, "test_time": test_time * np.ones(len(sizes)), "total_time": test_time * sizes}
    return columns, lives.value_for(time, most_failing), passing


def _fewest_units(failures: np.ndarray, failing: FloatArray, plan: Demonstration) -> np.ndarray:
    def suffice(units: np.ndarray) -> np.ndarray:
        # The allowance keeps rounding error from adding a unit where the confidence is met exactly.
        return special.betainc(failures + 1, units - failures, failing) >= plan.confidence * (1 - 1e-13)

    too_few, enough = failures, np.full(len(failures), _MOST_UNITS)
    if not suffice(enough).all():
        raise InputError("plan_demonstration: no number of units could show that. Lengthen `test_time`.")
    while (enough - too_few > 1).any():
        middle = (too_few + enough + 1) // 2
        too_few, enough = np.where(suffice(middle), (too_few, middle), (middle, enough))
    return enough


def _repaired(plan: Demonstration, failures: np.ndarray, values: FloatArray) -> _Plans:
    """The failures are Poisson, so only the total time matters."""
    most_expected = special.gammaincinv(failures + 1, plan.confidence)
    total = most_expected * values[0] / plan.acceleration
    units = np.full(len(total), plan.units or 1)
    if plan.test_time:
        units = units if plan.units else np.ceil(total / plan.test_time).astype(np.int64)
        total = units * plan.test_time
    in_use = total * plan.acceleration
    columns = {"units": units, "test_time": total / units, "total_time": total}
    return columns, in_use / most_expected, special.gammaincc(failures + 1, in_use / values)
