"""The group that the others are compared with."""

from collections.abc import Collection
from typing import Annotated

from pydantic import Field

from survpipe.core.errors import InputError, did_you_mean
from survpipe.observations.labels import label_text

Reference = Annotated[
    str | int | float | None,
    Field(description="The group that the others are compared with. By default, the first in sorted order."),
]


def reference_among(groups: Collection[str | None], reference: object, method: str) -> str | None:
    """The one group of data without the role is None."""
    if reference is None:
        return next(iter(groups))
    if label_text(reference) not in groups:
        advice = "The data have no `group`." if None in groups else did_you_mean(reference, groups)
        raise InputError(f"{method}: `reference` names no group: {reference!r}. {advice}")
    return label_text(reference)
