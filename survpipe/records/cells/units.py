"""The unit of time that a name, a label or a cell states."""

import re

_SPELLINGS = {
    "seconds": "seconds|secs",
    "minutes": "minutes?|mins",
    "hours": "hours?|hrs?",
    "days": "days?",
    "weeks": "weeks?|wks?",
    "months": "months?|mos|mths?",
    "years": "years?|yrs?",
}
# These are units only where they stand alone: `t_min` is a minimum.
_ABBREVIATIONS = {
    **dict.fromkeys(("s", "sec", "second"), "seconds"),
    **{"min": "minutes", "h": "hours", "d": "days", "mo": "months", "y": "years"},
}
_SCALE = re.compile(
    r"\d.*|[kmx]|(kilo|mega|giga|centi|milli|micro|nano|hundred|thousand|million).*"
    r"|tens|dozens|log|ln|sqrt|half|per"
)


def words_of(name: str) -> list[str]:
    """Of `timeToDeath_days2`: time, to, death, days, 2."""
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_scaled(name: str) -> bool:
    """Whether a name has a number, a multiple or a transform, as `hours (x1000)` and `log_days` do."""
    return any(_SCALE.fullmatch(word) for word in words_of(name))


def unit_in(text: str) -> str | None:
    """The one unit among a text's words. With a number, as in `5-year survival`, it is not the values'."""
    words = words_of(text)
    if len(words) == 1 and words[0] in _ABBREVIATIONS:
        return _ABBREVIATIONS[words[0]]
    units = {unit for unit, spelt in _SPELLINGS.items() for word in words if re.fullmatch(spelt, word)}
    return units.pop() if len(units) == 1 and not is_scaled(text) else None


def unit_in_label(label: str) -> str | None:
    """Of a phrase such as `Overall survival (months)` or `Time in days since month of entry`."""
    stated = re.search(r"[(\[]([^)\]]*)[)\]]|\bin (\w+s)\b", label)
    return unit_in(stated[1] or stated[2] or "") if stated else None
