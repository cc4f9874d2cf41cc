"""What each status value means. It is declared, or plain; it is never guessed."""

import re
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from survpipe.core.arrays import BoolArray
from survpipe.core.errors import InputError, listing
from survpipe.observations.account import StatusCount
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.levels import Levels, levels_of, sorted_order
from survpipe.observations.labels import label_text, tally
from survpipe.records.cells.text import MOST_LABELS, names_unknown, spelling_key
from survpipe.records.cells.units import words_of
from survpipe.records.names import name_key

_NAMES_CENSORING = re.compile(
    r"cnsr|cens|zensi|suspen|^susp$|alive|living|surviv(ed|or|ing)|running|working|active|ongoing|lost|withdr"
    r"|^survival$|runout|free$|^(no|not|non)(event|fail|dead)"
)
_UNKNOWN = re.compile(r"[.?]|#.*[!?]|#n/a|n/?a|nan|<na>|null|[+-]?inf(inity)?")
_SERIAL = re.compile(r"[a-z]|[ivx]+")
_NEGATION = re.compile(r"^(no|not|non|un|in)[ _-]?|\d")
_DENIAL = re.compile(r"no|not|non|un|without|w|free|never|neg(ative)?|censored|alive|kein|nicht|sans|sin")
_CODE_PREFIX = re.compile(r"^\d+ ?[:=] ?")
_SYNONYMS = {
    word: words[0]
    for words in map(
        str.split,
        (
            "dead died death deaths deceased expired",
            "failed fail fails failure failures",
            "relapse relapsed",
            "progression progressed",
            "recurrence recurred",
            "broken broke",
            "yes y",
        ),
    )
    for word in words
}
_NUMBER = re.compile(r"[-+\d.e]+")
CENSORED_WORDS = re.compile(
    r"alive|living|(right.?)?censor(ed)?|suspen(ded|sion)|running|surviv(ed|ing)|working|ok|intact|run.?out"
    r"|lost( to follow.?up)?|withdrawn|in service|no event|not failed"
)
_CENSORED, _UNLISTED, _EMPTY = -1, -2, -3


@dataclass(frozen=True)
class Statuses:
    levels: Levels
    meaning: np.ndarray
    """For each level, and last for a missing status: its position in `causes`, or a negative code."""
    by_row: np.ndarray
    """The meaning of each row's status."""
    left_levels: list[int]
    causes: list[str]

    @property
    def event(self) -> BoolArray:
        return self.by_row >= 0

    @property
    def censored(self) -> BoolArray:
        return (self.by_row == _CENSORED) | (self.by_row == _UNLISTED)

    @property
    def surely_censored(self) -> BoolArray:
        """The rows whose status is declared right-censored, or plainly says so."""
        plain = [_is_plainly_censored(text) for text in self.levels.texts[:MOST_LABELS]]
        return (self.by_row == _CENSORED) | (self.censored & self.levels.rows(np.flatnonzero(plain).tolist()))

    @property
    def left(self) -> BoolArray:
        return self.levels.rows(self.left_levels)

    def counts(self, kept: BoolArray) -> list[StatusCount]:
        rows = tally(self.levels.codes if kept.all() else self.levels.codes[kept], len(self.levels.values))
        listed = [level for level in np.flatnonzero(rows).tolist() if self.meaning[level] != _UNLISTED]
        others = np.flatnonzero((rows > 0) & (self.meaning[:-1] == _UNLISTED))
        counts = [
            StatusCount(self.levels.texts[level], self._describe(level), int(rows[level]))
            for level in sorted([*listed, *others[:MOST_LABELS].tolist()])
        ]
        if self.meaning[-1] == _CENSORED and (empty := int((self.levels.codes[kept] < 0).sum())):
            counts.append(StatusCount("empty", "censored", empty))
        rest = int(rows[others[MOST_LABELS:]].sum())
        return [*counts, StatusCount("any other", "censored", rest)] if rest else counts

    def _describe(self, level: int) -> str:
        return (
            "left-censored"
            if level in self.left_levels
            else "event"
            if self.meaning[level] >= 0
            else "censored"
        )


def names_censoring(name: str) -> bool:
    """Whether a column's name says that 1 may mean censored."""
    return _NAMES_CENSORING.search(name_key(name)) is not None


def plain_event(levels: Levels) -> int | bool | None:
    """The event value of a column that is 0/1 or true/false throughout."""
    if len(levels.values) > MOST_LABELS:
        return None
    if {text.lower() for text in levels.texts} <= {"true", "false"}:
        return True
    return 1 if set(levels.numbers.tolist()) <= {0, 1} else None


def read_statuses(disposition: Disposition, name: str, needed: BoolArray) -> Statuses:
    """`needed` marks the rows that must have a status."""
    settings, levels = disposition.settings, levels_of(disposition, name)
    events = settings.event_values or [_undeclared_event(disposition, levels)]
    labels = list({spelling_key(text): text for text in map(label_text, reversed(events))}.values())
    if levels.verbatim:
        labels = list(dict.fromkeys(map(label_text, events)))
    causes = [labels[position] for position in sorted_order(pa.array(labels, pa.string()))]

    meaning: np.ndarray = np.full(
        len(levels.values) + 1, _UNLISTED, dtype=np.int8 if len(causes) < 100 else np.int32
    )
    meaning[-1] = _CENSORED if "" in (settings.censored_values or []) else _EMPTY
    if levels.values.dtype.kind not in "biu" and len(levels.values) <= MOST_LABELS:
        meaning[:-1][[bool(_UNKNOWN.fullmatch(text.lower())) for text in levels.texts]] = _EMPTY
    declared = {
        "event_values": {
            level: code for code, cause in enumerate(causes) for level in levels.meant_by(cause)
        },
        "censored_values": dict.fromkeys(_meant(levels, settings.censored_values), _CENSORED),
        "left_censored_values": dict.fromkeys(_meant(levels, settings.left_censored_values), 0),
    }
    owners: dict[int, str] = {}
    for key, codes in declared.items():
        for level, code in codes.items():
            if owners.setdefault(level, key) != key:
                raise InputError(
                    f"the status {levels.texts[level]!r} is in both `{owners[level]}` and `{key}`. List it "
                    "once; if letter case tells statuses apart, name the column in `text_columns`."
                )
            meaning[level] = code

    by_row = levels.spread(meaning)
    advice = ""
    if (meaning[:-1] >= 0).all():
        advice = (
            "Every other row is an event, so leaving these out would bias the results. "
            "If an empty status means censored, set `censored_values: ['']`."
        )
    disposition.refuse_empty((by_row == _EMPTY) & needed, f"the status (column {name!r})", advice, [name])
    _check_unlisted(disposition, levels, meaning[:-1], causes)
    _check_listed(disposition, levels, meaning[:-1])
    if name_key(name) == "cnsr" and (meaning[levels.meant_by(0)] < 0).any():
        message = (
            f"In ADaM data, {name} is 0 for an event, but `event_values` is {listing(causes)}. Check it."
        )
        disposition.warn("status_doubtful", message)
    return Statuses(levels, meaning, by_row, list(declared["left_censored_values"]), causes)


def _meant(levels: Levels, values: list[Any] | None) -> list[int]:
    return [level for value in values or [] for level in levels.meant_by(value)]


def _undeclared_event(disposition: Disposition, levels: Levels) -> Any:
    """The whole column decides, since a filter could leave only the 1s of a status coded 1 and 2."""
    event, name, censored = plain_event(levels), levels.name, disposition.settings.censored_values
    if event is None:
        firsts = pd.Series(levels.codes).drop_duplicates()
        rows = np.zeros(len(levels.codes), dtype=bool)
        rows[firsts.index[firsts >= 0]] = True
        raise InputError(
            f"the status (column {name!r}) is not plainly 0/1 or true/false: its values first occur at "
            f"{disposition.places(rows, [name])}. List those that mean an event in `event_values`."
        )
    if not censored and names_censoring(name):
        raise InputError(
            f"the name of column {name!r} suggests that 1 may mean censored, so nothing is assumed. "
            "Set `event_values: [0]` if it does, as in ADaM's CNSR, or else `event_values: [1]`."
        )
    other = type(event)(0)
    if any(spelling_key(label_text(value)) in ("1", "true") for value in censored or []):
        event, other = other, event
    disposition.notes.append(f"In column {name!r}, {event} was read as an event and {other} as censored.")
    return event


def _check_unlisted(disposition: Disposition, levels: Levels, meaning: np.ndarray, causes: list[str]) -> None:
    """Unlisted values are censored, unless the settings forbid it or they look like a mistake."""
    name, unlisted = levels.name, meaning == _UNLISTED
    if not unlisted.any():
        return
    if disposition.settings.censored_values is not None:
        fault = f"the status (column {name!r}) is in neither `event_values` nor `censored_values`"
        disposition.refuse(levels.rows(unlisted), [name], fault, "Correct it, or add it to one of them.")
    elif not (meaning >= 0).any() and (unlisted.sum() > 1 or _of_another_type(levels, causes)):
        raise InputError(
            f"none of `event_values` ({listing(causes)}) is in column {name!r}, whose values are "
            f"{listing(levels.texts)}. Correct them. If there is truly no event, list `censored_values` too."
        )
    elif disposition.kept[-1] and unlisted[levels.codes[-1]] and _ends_in_total(disposition.frame, name):
        disposition.warn(
            "status_doubtful",
            f"The last row, line {disposition.records.line[-1]}, was read as censored, but it holds the "
            "sums of the rows above. Delete it if it is a total.",
        )
    elif len(meaning) <= MOST_LABELS and not levels.verbatim:
        doubtful = unlisted & [
            _resembles(text, causes) or _may_be_unknown(text, levels) for text in levels.texts
        ]
        if not _of_another_type(levels, causes) and np.isfinite(levels.numbers[meaning >= 0]).any():
            plain = np.array([bool(CENSORED_WORDS.fullmatch(spelling_key(text))) for text in levels.texts])
            doubtful |= unlisted & np.isnan(levels.numbers) & ~plain
        if doubtful.any() and (rows := levels.rows(doubtful) & disposition.kept).any():
            disposition.warn(
                "status_doubtful",
                f"The status at {disposition.places(rows, [name])} was read as censored, but may be a "
                "mistyped event or a code for an unknown status. Correct it, list it in `event_values` or "
                "`censored_values`, or leave the row out with `exclude`.",
            )


def _check_listed(disposition: Disposition, levels: Levels, meaning: np.ndarray) -> None:
    """A listed value that no row has may be in the file under another spelling, and so be censored."""
    settings, unlisted = disposition.settings, np.flatnonzero(meaning == _UNLISTED)[:MOST_LABELS]
    suspects = [text for level in unlisted.tolist() if not _is_plainly_censored(text := levels.texts[level])]
    if not suspects or settings.censored_values is not None:
        return
    for key in ("event_values", "left_censored_values"):
        if absent := [
            label_text(value) for value in getattr(settings, key) or [] if not levels.meant_by(value)
        ]:
            disposition.warn(
                "value_not_found",
                f"`{key}` names {listing(list(map(repr, absent)))}, which no row of column {levels.name!r} "
                f"has, while {listing(list(map(repr, suspects)))} was read as censored. Correct the list. "
                "If it is right, list `censored_values` too.",
            )


def _is_plainly_censored(text: str) -> bool:
    key = spelling_key(text)
    return key in ("0", "false", "no", "n", "s", "c") or bool(
        CENSORED_WORDS.fullmatch(key.removeprefix("0:"))
    )


def _ends_in_total(frame: pd.DataFrame, status: str) -> bool:
    """Whether the last status, and another number beside it, are the sums of their columns."""
    codes = frame[status].to_numpy()
    if len(codes) < 5 or codes.dtype.kind not in "iuf" or not 1 < codes[-1] == codes[:-1].sum():
        return False
    others = frame.drop(columns=status).select_dtypes(["integer", "floating"], exclude="timedelta")
    return any(
        column.iloc[-1] > 0 and np.isclose(column.iloc[-1], column.iloc[:-1].sum())
        for _, column in others.items()
    )


def _of_another_type(levels: Levels, causes: list[str]) -> bool:
    """Whether the config lists numbers for a column of words."""
    return all(cause.isdecimal() for cause in causes) and bool(np.isnan(levels.numbers).all())


def _may_be_unknown(text: str, levels: Levels) -> bool:
    """9 is such a code unless the causes are numbered that far, and -1 unless it stands for 0."""
    if names_unknown(text) or names_unknown(levels.aliases.get(text, "")):
        return True
    if re.fullmatch(r"-\d+", text) and 0 in levels.numbers:
        return True
    return bool(re.fullmatch("-?9+", text)) and 8 not in levels.numbers


def _is_decorated(text: str, cause: str) -> bool:
    """Whether a status names the event with marks, remarks or a synonym, and does not deny it."""
    words, wanted = (
        {_SYNONYMS.get(word, word) for word in words_of(_CODE_PREFIX.sub("", each))} for each in (text, cause)
    )
    return bool(wanted) and wanted <= words and not any(map(_DENIAL.fullmatch, words - wanted))


def _resembles(text: str, causes: list[str]) -> bool:
    key = spelling_key(text)[:100]
    if not _NUMBER.fullmatch(key) and any(_is_decorated(text[:100], cause) for cause in causes):
        return True
    for cause in map(spelling_key, causes):
        if key == cause[:1] and key.isalpha() and not _is_plainly_censored(text):
            return True
        # "Type B", "cause 2" and "unfailed" are not slips for "type A", "cause 1" and "failed".
        lettered = set(key.split()) ^ set(cause.split())
        if lettered and all(_SERIAL.fullmatch(word) for word in lettered):
            continue
        if not _NEGATION.search(key) and not _NEGATION.search(cause):
            same_letters = len(key) > 3 and sorted(key) == sorted(cause)
            if same_letters or SequenceMatcher(None, key, cause[:100]).ratio() >= 0.85:
                return True
    return False
