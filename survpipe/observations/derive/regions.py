"""Censoring regions: unions of intervals (a, b], as a config writes them."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf, isnan
from typing import Annotated, Any

from pydantic import AfterValidator

from survpipe.core.errors import InputError

Pieces = list[tuple[float, float]]
_Ends = tuple[float | None, float | None]


def parse_region(region: Sequence[Any]) -> Pieces:
    """The sorted, disjoint pieces of `[a, b]` or `[[a, b], [c, d], ...]`. None is an open end."""
    if not len(region):
        raise InputError("a region needs at least one interval, such as [0.2, 1].")
    intervals = region if hasattr(region[0], "__len__") else [region]
    pieces: Pieces = []
    for start, end in sorted((-inf if a is None else a, inf if b is None else b) for a, b in intervals):
        if isnan(start) or isnan(end) or start >= end:
            raise InputError(f"the interval [{start:g}, {end:g}] is empty. Write the smaller end first.")
        if pieces and start <= pieces[-1][1]:
            pieces[-1] = (pieces[-1][0], max(float(end), pieces[-1][1]))
        else:
            pieces.append((float(start), float(end)))
    return pieces


def parse_regions(items: Sequence[Any]) -> list[Pieces]:
    """The pieces of regions that are observed apart, so that no value may lie in two of them."""
    regions = [parse_region(item) for item in items]
    for first, second in pairwise(sorted(piece for pieces in regions for piece in pieces)):
        if second[0] < first[1]:
            raise InputError(
                f"the regions {region_name([first])} and {region_name([second])} overlap. "
                "Separate them, or nest them in one list to make a union."
            )
    return regions


def region_name(pieces: Pieces) -> str:
    """'(0.2, 1] or (3, inf)'."""
    return " or ".join(f"({start:.15g}, {end:.15g}{')' if end == inf else ']'}" for start, end in pieces)


def _with_null_ends(region: Any) -> Any:
    """JSON has no infinity, so an open end is kept as None."""
    parse_region(region)
    if isinstance(region, list):
        return [_with_null_ends(ends) for ends in region]
    return tuple(None if end in (-inf, inf) else end for end in region)


def _apart(items: list[Any]) -> list[Any]:
    if not parse_regions(items):
        raise InputError("list at least one region, such as [[0.2, 1]].")
    return items


Region = Annotated[_Ends | list[_Ends], AfterValidator(_with_null_ends)]
Regions = Annotated[list[Region], AfterValidator(_apart)]
