"""A formula's columns for many replicates at once."""

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.errors import InputError
from survpipe.formulas.design import build_design, check_formula
from survpipe.observations.replicates import Pattern, Replicates


def fixed_columns(formula: str, pattern: Pattern) -> list[str] | None:
    """The formula's columns, unless it learns them from each data set, as it does a spline's knots."""
    design = build_design(pattern.probe, formula)
    return None if design.learns else design.columns


def stacked_design(
    replicates: Replicates, formula: str, columns: list[str]
) -> tuple[FloatArray, FloatArray | None, BoolArray]:
    """All the replicates' matrices and offsets, from one pass of the formula, and which have every level."""
    varied, shape = np.ones(len(replicates), dtype=bool), replicates.lower.shape
    if columns and set(columns) <= replicates.columns.keys() and not check_formula(formula).offsets:
        return np.stack([replicates.columns[name] for name in columns], axis=-1), None, varied
    design = build_design(replicates.observations(slice(None)), formula)
    if design.columns != columns:
        raise InputError("A level is in none of these replicates.")
    for codes, levels in design.factors.values():
        for level in range(len(levels)):
            varied &= (codes.reshape(shape) == level).any(axis=1)
    offset = None if design.offset is None else design.offset.reshape(shape)
    return design.matrix.reshape(*shape, len(columns)), offset, varied
