"""The reader's names for columns, and the reader's words for the subjects and their event."""

import re
from collections import Counter
from collections.abc import Iterable

from survpipe.reports.conventions import conventions
from survpipe.reports.settings import Noun

_OUR_WORDS = re.compile(
    r"\b(?P<article>an? )?(?P<word>(?:observation|subject|event)s?|survival(?: time)?)\b",
    re.IGNORECASE,
)
# In a term: a level, a quoted text or a function, all of which stay; or else a column.
_TOKEN = re.compile(
    r"""\[[^\]]*\]|'[^']*'|"[^"]*"|[\w.]+(?=\(|=(?!=))|`(?P<quoted>[^`]*)`|(?P<bare>[\w.]+)"""
)
_BARE_WORD = re.compile(r"`[^`]*`|(?<!\S)\w+(?=[,.:;]?(?:\s|$))")
_SETTING = re.compile(r"(?:^|(?<=[,;] ))([^=,;]+?) ?= ?")


def label_of(column: str) -> str:
    """As it is written inside a sentence. A role of several columns has the name 'a, b'."""
    labels = conventions().labels
    names = column.split(", ")
    if column in labels or labels.keys().isdisjoint(names):
        return labels.get(column, column)
    *others, last = (labels.get(name, name) for name in names)
    return f"{', '.join(others)} and {last}"


def heading_of(column: str) -> str:
    """As it heads a row or a column. A name stays as it is in the file."""
    return column if (label := label_of(column)) == column else sentence_case(label)


def distinct_headings(columns: Iterable[str]) -> dict[str, str]:
    """By column. Those that share a label also get their names, or a table would run their rows together."""
    headings = {column: heading_of(column) for column in columns}
    uses = Counter(headings.values())
    return {column: f"{text} ({column})" if uses[text] > 1 else text for column, text in headings.items()}


def sentence_case(text: str) -> str:
    """'Age', but 'eGFR'."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text


def labelled_expression(expression: str) -> str:
    """'log(positive nodes)' for 'log(NODES)'."""

    def relabel(token: re.Match[str]) -> str:
        name = token["quoted"] or token["bare"]
        return conventions().labels.get(name, name) if name else token[0]

    return _TOKEN.sub(relabel, expression)


def labelled_settings(text: str) -> str:
    """'age = 60, treatment = b' for 'AGE=60, TRT=b', which is how profiles and crossed groups are named."""
    labels = conventions().labels
    return _SETTING.sub(lambda found: f"{labels[found[1]]} = " if found[1] in labels else found[0], text)


def labelled_message(message: str) -> str:
    """'differentiation (DIFFER)' for a column's first mention. Its name stays, for whoever mends the config.

    A name that could be an ordinary word, such as `time`, is left alone.
    """
    labels, seen = conventions().labels, set()

    def relabel(found: re.Match[str]) -> str:
        name = found[0]
        if name not in labels or name in seen or len(name) < 3 or (name.isalpha() and not name.isupper()):
            return name
        seen.add(name)
        return f"{labels[name]} ({name})"

    return _BARE_WORD.sub(relabel, message)


def worded(text: str) -> str:
    """Our own text, with the reader's words for 'subject', 'observation', 'event' and 'survival'.

    Give it no text of the user's, in which those words must stay.
    """
    words = conventions().settings.vocabulary

    def reword(found: re.Match[str]) -> str:
        ours = found["word"].lower()
        if ours.startswith("survival"):
            of_time = ours != "survival" or text[: found.start()].lower().endswith(("median ", "mean "))
            theirs = (
                words.life
                if of_time and words.life
                else words.survival and ours.replace("survival", words.survival)
            )
        else:
            theirs = _form(words.event if ours.startswith("event") else words.subject, ours.endswith("s"))
        if not theirs:
            return found[0]
        if found["article"]:
            theirs = f"{'an' if re.match('[aeio]|u(?!ni|s[ae])', theirs) else 'a'} {theirs}"
        return sentence_case(theirs) if found[0][0].isupper() else theirs

    return _OUR_WORDS.sub(reword, text)


def _form(noun: Noun | None, plural: bool) -> str | None:
    if not isinstance(noun, str):
        return noun and noun[plural]
    if not plural:
        return noun
    if re.search(r"[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return f"{noun}es" if noun.endswith(("s", "x", "ch", "sh")) else f"{noun}s"
