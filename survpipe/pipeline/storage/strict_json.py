"""Strict JSON that still gives back every NaN and infinity, and that shows when it is damaged."""

import json
import math
from typing import Any

from survpipe.core.errors import InputError
from survpipe.pipeline.storage.files import DamagedFile, content_key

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
    stored["checksum"] = content_key(stored)
    return (json.dumps(stored, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()


def decode(content: bytes, source: object) -> dict[str, Any]:
    try:
        document = dict(json.loads(content))
        version = document["format_version"]
    except (ValueError, TypeError, KeyError):
        raise DamagedFile(source) from None
    # Version 0.1 wrote no checksum.
    if (checksum := document.pop("checksum", None)) and checksum != content_key(document):
        raise DamagedFile(source)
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
