"""The options that a method gains for the bootstrap."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from survpipe.core.options import DRAWS, DrawCount, Seed

BOOTSTRAP = "bootstrap"
_MEANING = "`bootstrap` takes percentile limits from resamples of the subjects, or of the clusters."

BOOTSTRAP_OPTIONS: dict[str, Any] = {
    "interval": (Annotated[Literal["bootstrap"] | None, Field(description=_MEANING)], None),
    "draws": (DrawCount, DRAWS),
    "seed": (Seed, 0),
}
"""Each one's annotation and default, where the method has no such option of its own."""


def with_bootstrap(fields: dict[str, Any]) -> dict[str, Any]:
    fields = fields | {name: field for name, field in BOOTSTRAP_OPTIONS.items() if name not in fields}
    kind, default = fields["interval"]
    if kind is not BOOTSTRAP_OPTIONS["interval"][0]:
        choices, own = get_args(kind)
        wider: Any = Literal[(*get_args(choices), BOOTSTRAP)]
        fields["interval"] = (Annotated[wider, Field(description=f"{own.description} {_MEANING}")], default)
    return fields
