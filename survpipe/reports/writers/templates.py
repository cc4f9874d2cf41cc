"""The templates. Every value is escaped unless it is marked as markup."""

import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from survpipe.reports.writers.text import LIMITS, unbroken

_LONGEST_WORD = 24


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("survpipe.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(message=_message, prose=unbroken, cell=_cell)
    return environment


def _message(text: str) -> Markup:
    """A warning, an error or a note, in which backticks mark the names of options."""
    return Markup(re.sub(r"`([^`\n]+)`", r"<code>\1</code>", str(escape(text))))


def _cell(text: str) -> Markup:
    """Where a table is cramped, limits move under their estimate in one piece, and a long word breaks."""
    if max(map(len, text.split()), default=0) > _LONGEST_WORD:
        return Markup('<span class="unspaced">{}</span>').format(text)
    return Markup(LIMITS.sub(r'<span class="limits">\g<0></span>', str(escape(text))))
