"""Each subject's rows in order of time, and the state in which each row is spent."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, IntArray
from survpipe.core.errors import InputError, counted, listing, name_lines
from survpipe.core.result import ResultWarning
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.observations.data import Observations
from survpipe.observations.labels import as_labels

MOST_STATES = 20


@dataclass(frozen=True)
class Moves(Lifetimes):
    """A row is spent in the state `source`. If it ends in an event, `cause` is the state entered."""

    source: IntArray | None = None


@dataclass(frozen=True)
class Paths:
    states: list[str]
    source: IntArray
    target: IntArray
    warnings: list[ResultWarning]

    @classmethod
    def of(cls, data: Observations, initial: str, from_state: str | None) -> Self:
        require_own_rows(data, "multistate")
        if not data.has("cause"):
            raise InputError(
                f"{data.account.source}: multistate needs a `status`, whose event values are the states."
            )
        entered, previous = data.frame["cause"].array, previous_rows(data)
        stated = pd.Categorical.from_codes(np.zeros(len(data), int), [initial])
        if from_state is not None:
            stated = as_labels(data.source_column(from_state)).remove_unused_categories()
            data.refuse(
                (stated.codes < 0) & (previous < 0),
                f"a subject's first row has no state in column {from_state!r}",
                "Fill it in.",
            )
        first = [name for name in stated.categories if name not in entered.categories or from_state is None]
        states = pd.Index([*first, *entered.categories]).unique()
        if len(states) > MOST_STATES:
            raise InputError(
                f"{data.account.source} has {len(states):,} states ({listing(states.tolist(), 4)}), and "
                "multistate takes at most "
                f"{MOST_STATES}. Merge some with `recode`."
            )
        given, target = (
            np.append(states.get_indexer(each.categories), -1)[each.codes] for each in (stated, entered)
        )
        gap = (previous >= 0) & (data.lower[previous] != data.entry)
        anew = (previous < 0) | (gap & (given >= 0) & (from_state is not None))
        source = _carried(np.where(anew, given, target[previous]), previous)
        if from_state is not None:
            fault = f"column {from_state!r} differs from the state in which the subject's row before ended"
            data.refuse((given >= 0) & (given != source), fault, "Record the move as the status of that row.")
        # The states in which nobody is followed come last.
        order = np.argsort(np.bincount(source, minlength=len(states)) == 0, kind="stable")
        place, doubts = np.append(np.argsort(order), -1), _doubts(data, gap & ~anew, source == target)
        return cls(states[order].tolist(), place[source], place[target], list(doubts))

    def by_group(self, data: Observations, start_time: float | None) -> Iterator[tuple[str | None, Moves]]:
        rows = Lifetimes.of(data)
        # The jackknife leaves out a subject, not one of their rows.
        rows = replace(
            rows, cause=self.target, cluster=rows.subject if rows.cluster is None else rows.cluster
        )
        moves = Moves(**{each.name: getattr(rows, each.name) for each in fields(rows)}, source=self.source)
        for group, own in moves.by_group(data):
            yield group, own.surviving(start_time, group)


def previous_rows(data: Observations) -> IntArray:
    """The position of each row's predecessor among its subject's rows, or -1."""
    previous = np.full(len(data), -1)
    if data.has("id") and data.subjects < len(data):
        subject = data.codes("id")
        order = np.lexsort((data.lower, subject))
        follows = subject[order[1:]] == subject[order[:-1]]
        previous[order[1:][follows]] = order[:-1][follows]
    return previous


def require_own_rows(data: Observations, method: str) -> None:
    if data.links_rows and not data.has("id") and not pd.Index(data.line).is_unique:
        raise InputError(
            f"{data.account.source}: {method} has no errors for rows with a `count` that `updates` has "
            "split. Give "
            "each subject a row and an `id` in place of the count."
        )


def require_one_event(data: Observations, method: str) -> None:
    """Competing events end a subject's follow-up."""
    require_own_rows(data, method)
    previous = previous_rows(data)
    fault = f"{method} follows a subject up to the first event of any cause, but some have rows after it"
    data.refuse((previous >= 0) & data.exact[previous], fault, "Leave those out, or use `multistate`.")


def _carried(states: IntArray, previous: IntArray) -> IntArray:
    """Fill each -1 from the rows before it. Each pass doubles the reach."""
    states, previous = states.copy(), previous.copy()
    while len(empty := np.flatnonzero(states < 0)):
        states[empty], previous[empty] = states[previous[empty]], previous[previous[empty]]
    return states


def _doubts(data: Observations, after_gap: BoolArray, stays: BoolArray) -> Iterator[ResultWarning]:
    def named(rows: BoolArray) -> str:
        return f"{counted(rows.sum(), 'row')} ({name_lines(data.line[rows].tolist(), limit=3)})"

    if after_gap.any():
        message = (
            f"There is a gap in follow-up before {named(after_gap)}, over which the subject was "
            "taken not to move. If the state is known, give it in `from_state`."
        )
        yield ResultWarning("state_assumed", message)
    if stays.any():
        message = (
            f"The status of {named(stays)} is the state that the subject is in already. Such a "
            "row counts as a transition, but moves no probability. A row's status is the state entered "
            "at its end, or else censored."
        )
        yield ResultWarning("state_repeated", message)
    if not data.has("id") and data.entry is not None:
        failures = data.lower[data.exact]
        late = data.entry > 0
        if late.sum() > 1 and np.isin(data.entry[late], failures).all():
            message = (
                "Every late row starts when another ends in an event, but with no `id` each was "
                "taken as a new subject. Name the subjects with the role `id`."
            )
            yield ResultWarning("repeated_subjects", message)
