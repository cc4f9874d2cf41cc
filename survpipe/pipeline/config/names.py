"""Names that become files and folders."""

import re
from collections.abc import Iterable

from survpipe.core.errors import InputError
from survpipe.pipeline.storage.layout import NAME_PATTERN

_LONGEST_NAME = 100


def check_names(names: Iterable[object]) -> None:
    """They must be safe and distinct on every file system, including those that ignore case."""
    seen: dict[str, str] = {}
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name) or len(name) > _LONGEST_NAME:
            raise InputError(
                f"{name!r} cannot be a name. Use up to {_LONGEST_NAME} letters, digits, '_' and '-'."
            )
        if name.lower() in seen:
            raise InputError(f"the names {seen[name.lower()]!r} and {name!r} are too alike. Rename one.")
        seen[name.lower()] = name
