"""What a reader calls the levels of `for_each`, and the rows that an analysis's filters keep."""

import re

from survpipe.core.result import Result
from survpipe.observations.subsets.results import ResultsByLevel
from survpipe.reports.conventions import conventions
from survpipe.reports.vocabulary import heading_of, label_of
from survpipe.reports.wording import speaks_for_itself

_COLUMN = re.compile(r"\S+(?= is )")
_FLAG = re.compile(r"(?P<column>\S+) is (y|yes|true)", re.IGNORECASE)


def level_header(stacked: ResultsByLevel) -> str:
    return " and ".join(label_of(name) for name in stacked.columns)


def level_heading(stacked: ResultsByLevel) -> str:
    """`level_header` at the head of a column."""
    return " and ".join([heading_of(stacked.columns[0]), *map(label_of, stacked.columns[1:])])


def level_title(stacked: ResultsByLevel, labels: tuple[str, ...]) -> str:
    """'Overall survival', but 'Line 7'."""
    return ", ".join(
        label if speaks_for_itself(label) else f"{heading_of(name)} {label}"
        for name, label in zip(stacked.columns, labels, strict=True)
    )


def selection_title(result: Result) -> str:
    """A labelled flag, such as ADaM's ITTFL, names a population. Empty where there is no filter."""
    if result.selection is None:
        return ""
    flag = _FLAG.fullmatch(rule := str(result.selection["rule"]))
    labels = conventions().labels
    if flag and flag["column"] in labels:
        return heading_of(flag["column"])
    return f"Where {rule_in_words(rule)}"


def rule_in_words(rule: str) -> str:
    """A filter, with labels in place of its columns."""
    return _COLUMN.sub(lambda found: label_of(found[0]), rule)
