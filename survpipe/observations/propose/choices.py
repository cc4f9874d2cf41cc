"""The lines of a starter config, each with a remark for the person who confirms it."""

from dataclasses import dataclass, field
from typing import Any

from survpipe.core.errors import listing

UNDECIDED = "CHOOSE_A_COLUMN"

REMARKS = {
    "time": "the time to the event or to censoring",
    "status": "whether the row ended in an event",
    "lower": "the last time before the event; empty means left-censored",
    "upper": "the first time after the event; empty means right-censored",
    "entry": "the time at which observation began, on the same clock as `time`",
    "start_date": "the date at which the clock starts",
    "end_date": "the date of the event or of censoring",
    "count": "the number of identical units in the row",
    "group": "the groups to compare",
    "population": "the component of a mixture; it is set aside in censored rows",
    "strata": "the strata of rank tests and Cox models",
    "cluster": "rows that are not independent",
}
_OTHER_WAYS = {
    "time": "Where events have a column of their own, list it first: [days_to_death, days_to_last_contact]. "
    "For inspection intervals, give `lower` and `upper` in its place.",
    "end_date": "Where events have a column of their own, list it first: [death_date, last_contact].",
}


@dataclass(frozen=True)
class Choice:
    value: Any
    remark: str
    active: bool = True
    """Otherwise it is only a suggestion, written as a comment."""


@dataclass
class Proposal:
    roles: dict[str, Choice] = field(default_factory=dict)
    keys: dict[str, Choice] = field(default_factory=dict)

    def settings(self) -> dict[str, Any]:
        columns, keys = (
            {k: c.value for k, c in part.items() if c.active} for part in (self.roles, self.keys)
        )
        return {"columns": columns, **keys}

    def free(self, names: list[str]) -> list[str]:
        taken = [choice.value for choice in self.roles.values() if choice.active]
        return [name for name in names if name not in taken]

    def choose(self, role: str, candidates: list[str], sure: bool = True, active: bool = True) -> None:
        """The first candidate gets the role, unless the choice is not `sure` and so left to the user."""
        sure = sure and bool(candidates)
        others = candidates[1:] if sure else candidates
        lead = "Other candidates" if sure else "It may be one of"
        remark = f"CONFIRM: {REMARKS[role]}." + (f" {lead}: {listing(others)}." if others else "")
        if not sure and role in _OTHER_WAYS:
            remark += f" {_OTHER_WAYS[role]}"
        self.roles[role] = Choice(candidates[0] if sure else UNDECIDED, remark, active)
