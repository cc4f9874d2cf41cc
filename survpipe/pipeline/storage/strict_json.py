"""Strict JSON that still gives back every NaN and infinity."""

import json
import math
from typing import Any

from survpipe.core.errors import InputError

FORMAT_VERSION = 1


def encode(document: dict[str, Any]) -> bytes:
    """Values that JSON lacks become null, and `non_finite` lists their places."""
    places: list[dict[str, Any]] = []

    def strict(value: Any, place: list[str | int]) -> Any:
        if isinstance(value, dict):
            return {str(key): strict(item, [*place, str(key)]) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item, [*place, position]) for position, item in enumerate(value)]
        if isinstance(value, float) and not math.isfinite(value):
            places.append({"at": place, "value": str(value)})
            return None
        return value

    stored = {"format_version": FORMAT_VERSION, **strict(document, []), "non_finite": places}
    return (json.dumps(stored, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()


def decode(content: bytes, source: object) -> dict[str, Any]:
    try:
        document = dict(json.loads(content))
        version = document["format_version"]
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{source} is damaged, or was not written by survpipe.") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, and this survpipe reads up to {FORMAT_VERSION}. "
            "Upgrade survpipe."
        )
    for entry in document.pop("non_finite"):
        *parents, last = entry["at"]
        holder: Any = document
        for key in parents:
            holder = holder[key]
        holder[last] = float(entry["value"])
    return document
