"""Life-stress laws, each of which makes log life linear in a transform of the stress."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from survpipe.core.errors import InputError, name_lines
from survpipe.core.options import Finite
from survpipe.core.validation import Settings
from survpipe.formulas.design import Design, build_design
from survpipe.observations.data import Observations

BOLTZMANN = 8.617333262e-5  # eV per kelvin

_THERMAL = ("arrhenius", "eyring")
# Kelvin is (value + the first) * the second.
_TO_KELVIN = {"celsius": (273.15, 1.0), "kelvin": (0.0, 1.0), "fahrenheit": (459.67, 5 / 9)}
_PARAMETERS = {"inverse_power": "exponent", "exponential": "slope"}


class Stress(Settings):
    law: Literal["arrhenius", "eyring", "inverse_power", "exponential"]
    """Life is proportional to exp(E / kT), exp(E / kT) / T, 1 / stress^n or exp(-b stress)."""
    use: Finite
    """The stress in use, in the column's own unit."""
    unit: Literal["celsius", "kelvin", "fahrenheit"] | None = None
    """The unit of a temperature. `arrhenius` and `eyring` need it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.thermal and self.unit is None:
            raise ValueError(
                f"the {self.law} law needs the temperature's `unit`: celsius, kelvin or fahrenheit."
            )
        if self.unit is not None and not self.thermal:
            raise ValueError(f"the {self.law} law takes the stress as it stands. Leave `unit` out.")
        if self.use <= self.floor:
            raise ValueError(f"`use` must be above {self.floor:g} under the {self.law} law.")
        return self

    @property
    def thermal(self) -> bool:
        return self.law in _THERMAL

    @property
    def floor(self) -> float:
        """The stress at which the law breaks down."""
        if self.unit is not None:
            return 0.0 - _TO_KELVIN[self.unit][0]
        return 0.0 if self.law == "inverse_power" else -np.inf

    @property
    def parameter(self) -> str:
        return _PARAMETERS.get(self.law, "activation_energy")

    def term(self, column: str) -> str:
        return {"inverse_power": f"log({column})", "exponential": column}.get(
            self.law, f"{self.law}({column})"
        )

    def axis(self, value: str) -> str:
        """The transform of `value`, as a formula writes it."""
        if self.thermal:
            return f"1 / ({BOLTZMANN!r} * {self.kelvin(value)})"
        return f"log({value})" if self.law == "inverse_power" else value

    def kelvin(self, value: str) -> str:
        shift, degree = _TO_KELVIN[str(self.unit)]
        return f"(({value} + {shift!r}) * {degree!r})"


def stress_design(data: Observations, stresses: Mapping[str, Stress], interaction: bool) -> Design:
    """One column for each stress, and one for their product."""
    if interaction and len(stresses) < 2:
        raise InputError("life_test: `interaction` needs two stresses.")
    for column, stress in stresses.items():
        _check_values(data, column, stress)
    axes = {column: stress.axis(f"`{column}`") for column, stress in stresses.items()}
    terms = {stress.term(column): f"I({axes[column]})" for column, stress in stresses.items()}
    if interaction:
        centred = [
            f"({axes[column]} - {stress.axis(repr(stress.use))})" for column, stress in stresses.items()
        ]
        terms[":".join(terms)] = f"I({' * '.join(centred)})"
    offsets = [
        f"offset(-log({s.kelvin(f'`{column}`')}))" for column, s in stresses.items() if s.law == "eyring"
    ]
    design = build_design(data, " + ".join([*terms.values(), *offsets]))
    for column, (lowest, highest) in design.recipe.ranges.items():
        if lowest == highest:
            raise InputError(
                f"{data.account.source}: {column} is {lowest:g} in every row, and a life-stress law needs "
                "at least two levels. Take it out of `stresses`, or use `parametric`."
            )
    return replace(design, columns=list(terms), terms={name: [k] for k, name in enumerate(terms)})


def _check_values(data: Observations, column: str, stress: Stress) -> None:
    given = data.source_column(column)
    values = given.to_numpy(np.float64, na_value=np.nan) if given.dtype.kind in "fiu" else None
    if values is None:
        words = (given.notna() & pd.to_numeric(given.astype(object), errors="coerce").isna()).to_numpy()
        where = (
            f" ({given[words].iloc[0]!r} at {name_lines(data.line[words].tolist(), 3)})"
            if words.any()
            else ""
        )
        raise InputError(f"{data.account.source}: the stress {column} must be a column of numbers{where}.")
    if (low := values <= stress.floor).any():
        raise InputError(
            f"{data.account.source}: the {stress.law} law needs {column} above {stress.floor:g}, but it is "
            f"{values[low][0]:g} at {name_lines(data.line[low].tolist(), 3)}. "
            "Check the values, the law and its unit."
        )
