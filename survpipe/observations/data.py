"""The one kind of observation: a lifetime in (lower, upper], seen inside a truncation window."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, counted, did_you_mean, name_lines
from survpipe.core.result import ResultWarning
from survpipe.observations.account import Account
from survpipe.observations.file_values import FileValues
from survpipe.observations.labels import crossed_labels, label_text, tally, usual_labels
from survpipe.records.names import find_columns

KINDS = ("exact", "right", "left", "interval", "region")
EXACT, RIGHT, LEFT, INTERVAL, REGION = range(len(KINDS))
KIND_TYPE = pd.CategoricalDtype(KINDS)

KIND_NAMES = {
    "exact": "exact",
    "right": "right-censored",
    "left": "left-censored",
    "interval": "interval-censored",
    "region": "censored to a union of intervals",
}

_PLACES = {"id": "role_id", "weight": "role_weight"}


def place_of(role: str) -> str:
    """The column of `frame` that holds a role. A file's own `id` or `weight` keeps its name."""
    return _PLACES.get(role, role)


def is_weight(values: FloatArray) -> BoolArray:
    return (values >= 0) & (values < np.inf)


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Kept records, one per row of `frame`, in file order.

    `frame` always has `line`, `lower`, `upper` and `kind` (a Categorical over KINDS). Where the data has
    them, it also has `entry` (-inf for none), `truncated_after` (inf for none), `count` (whole, 1 or more),
    and the Categoricals of text `group`, `strata`, `cluster`, `population` (missing where unknown),
    `cause` (missing where right-censored) and `region`. Only a union of several intervals has the kind
    `region`; its `lower` and `upper` are the union's ends. Times within rounding error are already equal.
    The role `id` is the Categorical `role_id`, and `weight` the floats `role_weight`. Rows with a count have
    no such role, but once `updates` has split them, `role_id` holds each one's intervals together.
    """

    frame: pd.DataFrame
    roles: Mapping[str, str] = field(default_factory=dict)
    """The source column behind each role, for messages and labels."""
    source_columns: Mapping[str, str] = field(default_factory=dict)
    """Each source column's name in `frame`."""
    regions: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    """The sorted, disjoint pieces of each named region."""
    unit: str | None = None
    account: Account = field(default_factory=Account)
    warnings: tuple[ResultWarning, ...] = ()
    text_columns: Sequence[str] = ()
    """The source columns whose labels are to stay as they are written."""
    column_labels: Mapping[str, str] = field(default_factory=dict)
    """What documents call a source column. One with no label is not listed."""
    for_each: Sequence[str] = ()
    """The source columns within whose levels an analysis runs, unless it names its own."""
    derived_from: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The columns that each derived column was computed from, in the order of deriving."""
    file_values: FileValues = field(default_factory=FileValues)

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        rows = self.frame.to_string(index=False, max_rows=10, max_cols=12)
        return "\n".join([self.headline, *(f"warning {warning}" for warning in self.warnings), rows])

    @property
    def headline(self) -> str:
        totals = np.bincount(self.kind, self.outcomes, len(KINDS))
        kinds = [f"{n:,.0f} {KIND_NAMES[kind]}" for kind, n in zip(KINDS, totals, strict=True) if n]
        whose = f" of {counted(self.subjects, 'subject')}" if self.links_rows else ""
        return f"{counted(len(self), 'row')}{whose} from {self.account.source}: {', '.join(kinds)}"

    @cached_property
    def line(self) -> IntArray:
        return self.frame["line"].to_numpy(np.int64)

    @cached_property
    def lower(self) -> FloatArray:
        return self.frame["lower"].to_numpy(np.float64)

    @cached_property
    def upper(self) -> FloatArray:
        return self.frame["upper"].to_numpy(np.float64)

    @cached_property
    def kind(self) -> np.ndarray:
        """EXACT, RIGHT, LEFT, INTERVAL or REGION for each row."""
        return self.frame["kind"].array.codes

    @cached_property
    def exact(self) -> BoolArray:
        return self.kind == EXACT

    @property
    def last_seen(self) -> FloatArray:
        """The time by which a row had failed, or else at which it was censored."""
        return np.where(self.upper < np.inf, self.upper, self.lower)

    @cached_property
    def count(self) -> FloatArray:
        return self.frame["count"].to_numpy(np.float64) if self.has("count") else np.ones(len(self))

    @cached_property
    def weight(self) -> FloatArray | None:
        return self.frame[place_of("weight")].to_numpy(np.float64) if self.has("weight") else None

    @cached_property
    def mass(self) -> FloatArray:
        """What each row counts for in an estimate: its count times its weight."""
        return self.count if self.weight is None else self.count * self.weight

    @property
    def robust(self) -> bool:
        """Whether errors must be sandwich errors, since a likelihood's own do not hold."""
        return self.has("cluster") or self.has("weight")

    @property
    def without_robust(self) -> str:
        """For messages, the options that would turn robust errors off."""
        by_id = self.has("id") and self.roles["id"] == self.roles.get("cluster")
        roles = ["id"] if by_id else []
        return ", ".join(f"{role}: null" for role in (*roles, *filter(self.has, ("cluster", "weight"))))

    @property
    def links_rows(self) -> bool:
        """Whether `codes("id")` says which rows belong together, as it may without the role."""
        return place_of("id") in self.frame.columns and place_of("id") not in self.source_columns.values()

    @cached_property
    def subjects(self) -> int:
        plain = not (self.links_rows or self.has("count"))
        return len(self) if plain else self.subjects_among(slice(None))

    def subjects_among(self, rows: BoolArray | IntArray | slice) -> int:
        """The distinct values of `id`. A row with none is as many subjects as its count."""
        if not self.has("id"):
            once = np.unique(self.line[rows], return_index=True)[1] if self.links_rows else slice(None)
            return int(self.count[rows][once].sum())
        codes = self.frame[place_of("id")].array.codes[rows].astype(np.int64)
        # Sorting is the quicker way for a small part of a large dataset, such as one of many groups.
        few = 20 * len(codes) < codes.max(initial=0)
        known = codes[codes >= 0]
        distinct = len(np.unique(known)) if few else np.count_nonzero(np.bincount(known))
        return int(distinct + self.count[rows][codes < 0].sum())

    @cached_property
    def outcomes(self) -> FloatArray:
        """Each row's count; but 0 for a censored row after which its subject is seen again."""
        if not self.links_rows or self.entry is None:
            return self.count
        subject = self.codes("id")
        last_entry = np.full(subject.max(initial=0) + 1, -np.inf)
        np.maximum.at(last_entry, subject[subject >= 0], self.entry[subject >= 0])
        return self.count * ((self.kind != RIGHT) | (subject < 0) | (self.lower > last_entry[subject]))

    @cached_property
    def events(self) -> int:
        """The failures that are known to have happened, however vague the time."""
        failed = self.kind != RIGHT
        return int(self.count @ failed if self.has("count") else np.count_nonzero(failed))

    @cached_property
    def entry(self) -> FloatArray | None:
        return self.frame["entry"].to_numpy(np.float64) if self.has("entry") else None

    @cached_property
    def truncated_after(self) -> FloatArray | None:
        return self.frame["truncated_after"].to_numpy(np.float64) if self.has("truncated_after") else None

    @cached_property
    def source(self) -> pd.DataFrame:
        """The source columns under their own names, as formulas see them."""
        return self.frame[list(self.source_columns.values())].set_axis(list(self.source_columns), axis=1)

    def has(self, role: str) -> bool:
        """Whether `frame` has the column of this role, and not a source column of the same name."""
        if role in _PLACES:
            return role in self.roles
        return role in self.frame.columns and (role in self.roles or role not in self.source_columns.values())

    def columns_of(self, role: str, roles: Mapping[str, str] | None = None) -> list[str]:
        """The source columns behind a role: among these rows' own roles, or among a fit's `roles`."""
        text = (self.roles if roles is None else roles).get(role, "")
        return [text] if text in self.source_columns else [name for name in text.split(", ") if name]

    def codes(self, role: str) -> IntArray:
        """A number for each row's label, -1 if missing. It stays the same in any part of the rows."""
        return self.frame[place_of(role)].array.codes.astype(np.int64)

    def labels(self, role: str) -> tuple[IntArray, list[str]]:
        """Each row's position (-1 if missing) among the sorted labels that occur, and those labels."""
        column = self.frame[place_of(role)].array
        codes = column.codes.astype(np.int64)
        occurs = tally(column.codes, len(column.categories)) > 0
        if not occurs.all():
            codes = np.append(np.cumsum(occurs) - 1, -1)[codes]
        return codes, column.categories[occurs].tolist()

    def totals_by(self, role: str, rows: BoolArray) -> dict[str, int]:
        """For each label of a role, how many of its units are among `rows`."""
        labels = self.frame[place_of(role)].array
        totals = np.bincount(labels.codes[rows] + np.int64(1), self.count[rows], len(labels.categories) + 1)
        return dict(zip(labels.categories, totals[1:].astype(np.int64).tolist(), strict=True))

    def by_group(self) -> Iterator[tuple[str | None, Self]]:
        """Each group's label and rows; or None and all the rows, where there are no groups."""
        if not self.has("group"):
            yield None, self
            return
        codes, names = self.labels("group")
        order = np.argsort(codes, kind="stable")
        edges = np.searchsorted(codes[order], np.arange(len(names) + 1))
        for position, name in enumerate(names):
            yield name, self.take(order[edges[position] : edges[position + 1]])

    def take(self, rows: BoolArray | IntArray) -> Self:
        return replace(self, frame=self.frame.iloc[rows].reset_index(drop=True))

    def without(self, rows: BoolArray, reason: str, code: str = "rows_dropped") -> Self:
        """Drop `rows` with a warning. `reason` follows "because"."""
        if not rows.any():
            return self
        if rows.all():
            raise InputError(f"{self.account.source}: no row is left to analyse, because {reason}.")
        dropped = counted(rows.sum(), "row")
        message = f"{dropped} left out because {reason}: {self._name_lines(rows)}."
        return replace(self.take(~rows), warnings=(*self.warnings, ResultWarning(code, message)))

    def refuse(self, rows: BoolArray | IntArray, fault: str, advice: str, limit: int = 3) -> None:
        """Raise an error that names the lines of `rows`, if there are any."""
        if rows.any() if rows.dtype == np.bool_ else len(rows):
            lines = self._name_lines(rows, limit=limit)
            raise InputError(f"{self.account.source}: {fault} ({lines}). {advice}")

    def _name_lines(self, rows: BoolArray | IntArray, **shown: int) -> str:
        """Each once, although `updates` may have made several rows of it."""
        return name_lines(pd.unique(self.line[rows]).tolist(), **shown)

    def with_labels_known(self, roles: Collection[str]) -> Self:
        data = self
        for role in filter(self.has, roles):
            missing = data.frame[place_of(role)].array.codes < 0
            data = data.without(missing, f"the {role} ({self.roles.get(role, role)}) is missing")
        return data

    def with_weights_known(self) -> Self:
        if self.weight is None:
            return self
        data = self.without(np.isnan(self.weight), f"the weight ({self.roles['weight']}) is missing")
        return data.without(data.mass == 0, f"the weight ({self.roles['weight']}) is 0")

    def with_subjects_as_clusters(self) -> Self:
        if self.has("cluster"):
            return self
        data = self.with_roles({"cluster": None})
        frame = data.frame.assign(cluster=data.frame[place_of("id")])
        return replace(data, frame=frame, roles={**data.roles, "cluster": data.roles["id"]})

    def with_roles(self, columns: Mapping[str, str | Sequence[str] | None]) -> Self:
        """Take labels or weights from other source columns; None turns a role off."""
        if not columns:
            return self
        named = {
            role: [each] if isinstance(each, str) else list(each or []) for role, each in columns.items()
        }
        data = self.with_usual_spellings([*named.get("group", []), *named.get("strata", [])])
        frame, roles, sources = data.frame.copy(deep=False), dict(self.roles), dict(self.source_columns)
        for role, names in named.items():
            place = place_of(role)
            if sources.get(place) == place:
                sources[place] = f"source_{place}"
                frame[sources[place]] = frame[place]
            frame = frame.drop(columns=place, errors="ignore")
            roles.pop(role, None)
            if names:
                given = [data.source_column(name) for name in names]
                frame[place] = data._weights(*given) if role == "weight" else crossed_labels(given)
                roles[role] = ", ".join(names)
        return replace(data, frame=frame, roles=roles, source_columns=sources)

    def _weights(self, column: pd.Series) -> FloatArray:
        values = pd.to_numeric(
            column.astype(object) if column.dtype == "category" else column, errors="coerce"
        )
        weights = values.to_numpy(np.float64, na_value=np.nan)
        if (unfit := column.notna().to_numpy() & (~is_weight(weights) | (column.dtype.kind in "mM"))).any():
            raise InputError(
                f"{self.account.source}: the weight (column {column.name!r}) is not a number of 0 or more at "
                f"{name_lines(self.line[unfit].tolist(), limit=3)}. Correct it, or name another column."
            )
        return weights

    def with_usual_spellings(self, names: Collection[str]) -> Self:
        """Read `Placebo` and `placebo` alike in these source columns, as `load` does in a role's."""
        data = self
        for name in names:
            column = self.source_column(name)
            if column.dtype in ("str", "category") and name not in self.text_columns:
                column, message = usual_labels(column)
                if message:
                    frame = data.frame.copy(deep=False)
                    frame[self.source_columns[name]] = column
                    warning = ResultWarning("labels_doubtful", message)
                    data = replace(data, frame=frame, warnings=(*data.warnings, warning))
        return data

    def find(self, names: str | Sequence[str] | None, key: str) -> tuple[str, ...]:
        """The source columns that the setting `key` names, whatever their letter case."""
        try:
            found = find_columns(
                [names] if isinstance(names, str) else names or [], list(self.source_columns), key
            )
        except InputError as error:
            raise InputError(f"{self.account.source}: {error}") from None
        return tuple(dict.fromkeys(found))

    def source_column(self, name: str) -> pd.Series:
        if name not in self.source_columns:
            raise InputError(
                f"{self.account.source} has no column {name!r}. {did_you_mean(name, self.source_columns)}"
            )
        column = self.frame[self.source_columns[name]]
        return column if column.name == name else column.rename(name)

    def for_cause(self, cause: Any) -> Self:
        """Keep the events of one cause, and censor the others at their time."""
        causes = self.frame["cause"].array.categories.tolist() if self.has("cause") else []
        if label_text(cause) not in causes:
            advice = did_you_mean(cause, causes) or "List the causes in `event_values`."
            raise InputError(f"{self.account.source} has no cause {cause!r}. {advice}")
        other = (self.frame["cause"] != label_text(cause)).to_numpy() & (self.kind != RIGHT)
        if (unplaced := other & ~self.exact).any():
            raise InputError(
                f"{self.account.source}: an event of another cause can be censored only at an exact time, "
                f"which is not known at {name_lines(self.line[unplaced].tolist())}. Leave `cause` out."
            )
        frame = self.frame.assign(
            upper=np.where(other, np.inf, self.upper),
            kind=pd.Categorical.from_codes(np.where(other, RIGHT, self.kind), dtype=KIND_TYPE),
            cause=self.frame["cause"].mask(other),
        )
        return replace(self, frame=frame)

    def require(
        self,
        method: str,
        kinds: Collection[str],
        *,
        entry: bool = True,
        truncated_after: bool = False,
        instead: str,
    ) -> None:
        """Refuse data that `method` cannot use. `instead` is a sentence that names what can."""
        unfit = {KIND_NAMES[kind]: self.kind == code for code, kind in enumerate(KINDS) if kind not in kinds}
        if not entry and self.entry is not None:
            # Entry at 0 hides nothing, unless times can be negative.
            origin = -np.inf if (self.entry[np.isfinite(self.entry)] < 0).any() else 0.0
            unfit["left-truncated (late entry)"] = self.entry > origin
        if not truncated_after and self.truncated_after is not None:
            unfit["right-truncated"] = np.isfinite(self.truncated_after)
        for name, rows in unfit.items():
            self.refuse(rows, f"{method} cannot use rows that are {name}", instead)
