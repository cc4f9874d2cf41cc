"""A second formula, whose covariates act on a parameter other than the location."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.core.state import stored_as
from survpipe.formulas.columns import Scaling
from survpipe.formulas.design import Design, build_design
from survpipe.formulas.recipe import Recipe
from survpipe.observations.data import Observations


class SecondDesign(NamedTuple):
    name: str
    """It begins the names of the option and of the tables, as in `scale_formula`."""
    position: int
    """Among the family's working parameters."""
    design: Design


@stored_as("predictor")
@dataclass(frozen=True, eq=False)
class Predictor:
    """What a stored model keeps of a `SecondDesign`."""

    name: str
    position: int
    recipe: Recipe
    columns: list[str]
    scaling: Scaling

    def covariates(self, rows: pd.DataFrame) -> FloatArray:
        """Standardised. They are NaN where collinearity leaves the parameter open."""
        return self.scaling.for_new(self.recipe.for_new(rows)[0])


def build_designs(
    data: Observations, formula: str, name: str, position: int, second_formula: str
) -> tuple[Design, SecondDesign]:
    """Both have the rows that lack no covariate of either."""
    second = build_design(data, second_formula)
    if second.offset is not None:
        raise InputError(f"`{name}_formula` takes no offset. Take it out, or put it in `formula`.")
    design = second if formula == second_formula else build_design(second.data, formula)
    if len(design.data) < len(second.data):
        second = build_design(design.data, second_formula)
    return design, SecondDesign(name, position, second)
