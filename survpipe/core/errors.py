"""The errors that users can mend, and help with wording them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_KEPT_CHARACTERS = 600


class InputError(ValueError):
    """Bad data or options. The message names the cause, the place and what to do."""

    def __init__(self, message: str = "") -> None:
        super().__init__("\n".join(map(_shortened, str(message).split("\n"))))


def _shortened(line: str) -> str:
    """A message may quote its input, which can be of any length. The cause and the advice are at its ends."""
    return (
        line
        if len(line) <= 3 * _KEPT_CHARACTERS
        else f"{line[:_KEPT_CHARACTERS]} … {line[-_KEPT_CHARACTERS:]}"
    )


class Unavailable(InputError, AttributeError):
    """A result lacks what was asked of it. `hasattr` is false for such a property."""


class ResultsInUse(Exception):
    """Another run is writing to the same results."""


def describe(error: BaseException) -> str:
    """An InputError is worded for the user. Any other needs its type to be understood."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def did_you_mean(name: object, valid: Iterable[object]) -> str:
    """A sentence that names the valid choice nearest to `name`, or lists the choices."""
    choices = {str(choice).casefold(): str(choice) for choice in valid}
    near = get_close_matches(str(name).casefold(), choices, n=1, cutoff=0.55)
    if near:
        return f"Did you mean {choices[near[0]]!r}?"
    return f"Choose from: {listing(list(choices.values()), limit=30)}." if choices else ""


def listing(items: Sequence[object], limit: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def in_part(role: str | None, label: str | None) -> str:
    """' in group a', or ' for a' in another role. Without a label a message concerns all the rows."""
    return "" if label is None else f" {'in group' if role == 'group' else 'for'} {label}"


def name_lines(lines: Iterable[int], limit: int = 8) -> str:
    """'line 4, line 9 and 12 more'."""
    numbers = list(lines)
    shown = ", ".join(f"line {line}" for line in numbers[:limit])
    return shown if len(numbers) <= limit else f"{shown} and {len(numbers) - limit:,} more"


def counted(number: float, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
