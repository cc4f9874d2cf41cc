"""The options that choose the rows of one analysis."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from survpipe.core.validation import Settings, validate
from survpipe.observations.settings import Filter, Names


class Subset(Settings):
    include: Filter | None = None
    """As the dataset's key, for this analysis alone. It may also name the labels that `recode` gives."""
    exclude: Filter | None = None
    """As the dataset's key, for this analysis alone. It may also name the labels that `recode` gives."""
    for_each: Names | None = None
    """Run within each level of a column, or of several crossed. null turns off the dataset's."""


SUBSET_OPTIONS = {
    name: Annotated[field.rebuild_annotation(), Field(description=field.description)]
    for name, field in Subset.model_fields.items()
}


def split_subset(options: Mapping[str, Any], place: str) -> tuple[Subset, dict[str, Any]]:
    """The options that choose the rows, checked; and the others."""
    subset = validate(Subset, {key: options[key] for key in options.keys() & SUBSET_OPTIONS}, place)
    return subset, {key: value for key, value in options.items() if key not in SUBSET_OPTIONS}
