"""R's write.table starts each row with a name of its own, for which the header has no column name."""

import re
from collections.abc import Sequence
from typing import Literal

from survpipe.records.cells.units import words_of
from survpipe.records.formats.header import Row, is_value

_IDENTIFIER = re.compile(r".*id|n[or]?|num|number|obs|row|index|name|case|patient|subject|unit|serial|sample")


def names_identifier(name: str) -> bool:
    """A name with no word counts, as that of a column of row numbers often has none."""
    return all(map(_IDENTIFIER.fullmatch, words_of(name)[-1:]))


def has_row_names(header: Row, body: Sequence[Row], separator: str) -> Literal["yes", "no", "perhaps"]:
    """Rows that end in a spare separator are one cell longer than the header too, so more is needed."""
    if not body or any(len(row.cells) != len(header.cells) + 1 for row in body):
        return "no"
    firsts = [row.cells[0] for row in body]
    if len(set(firsts)) < len(firsts):
        return "no"
    numbered = len(body) > 1 and firsts == [str(number) for number in range(1, len(body) + 1)]
    # R quotes a row's name even where it is a number, and quotes no other number.
    quoted = all(row.text.startswith('"') for row in body) and any(
        map(is_value, body[0].text.split(separator)[1:])
    )
    identified = names_identifier(header.cells[0])
    if any(row.cells[-1].strip() for row in body):
        return "yes" if (quoted and header.text.startswith('"')) or (numbered and not identified) else "no"
    if identified:
        return "no"
    if quoted and all(map(str.isdecimal, firsts)):
        return "yes"
    # A subset of a table keeps the numbers that its rows had.
    rising = len(body) > 2 and all(first.isdecimal() and len(first) < 10 for first in firsts)
    rising = rising and firsts == sorted(firsts, key=int)
    return "perhaps" if numbered or rising or (quoted and not any(map(is_value, firsts))) else "no"
