"""Rows that seem to share a subject, although no role says so."""

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.errors import name_lines
from survpipe.core.result import ResultWarning
from survpipe.observations.data import RIGHT, Observations
from survpipe.observations.labels import label_text
from survpipe.observations.record import Options, Record
from survpipe.observations.subjects import overlapping_pair

_WHO = "u?subj|subject|patient|pat|participant|person|individual|animal|mouse|customer|user|serial"
_WHAT = "pt|unit|device|machine|engine|vehicle|specimen|item|case|record|loan|account|employee|member"
_NUMBER = "id|identifier|no|nr|num|number"
# An item's code or name is as often that of its model, so only people and animals are known by those.
_TAG = f"{_NUMBER}|code|key|name"
# Medical record numbers, and the identifiers of UK Biobank, NHANES and TCGA.
_SPECIAL = "mrn|eid|seqn|bcrpatientbarcode"
_NAME = re.compile(rf"p?id|{_SPECIAL}|({_WHO})({_TAG})?|({_WHAT})({_NUMBER})|id({_WHO}|{_WHAT})")
# If the subjects of n rows have two each, a sample of m rows holds about m^2 / 2n pairs: here 200.
_SAMPLE_PER_ROOT = 20
_SAMPLED_BEYOND = 10_000


def repeated_subjects(record: Record, data: Observations, options: Options) -> Iterator[ResultWarning]:
    """Start-stop rows that follow each other, with one event at most, are as good as one row."""
    if any(data.has(role) or role in options for role in ("id", "cluster")):
        return
    for name in identifiers(tuple(data.source_columns)):
        if _is_modelled(name, record, data, options):
            continue
        rows = _sample(len(data))
        codes, labels = pd.factorize(data.frame[data.source_columns[name]].array[rows])
        if not 1 < len(labels) < np.count_nonzero(codes >= 0):
            continue
        rows, codes = rows[codes >= 0], codes[codes >= 0]
        if (pair := overlapping_pair(data, rows, codes)) is not None:
            fault, remedy = "rows that overlap in time", "cluster"
        elif (pair := _two_events(data, rows, codes)) is not None:
            fault, remedy = "several events", "id"
        else:
            continue
        example = label_text(data.source_column(name).iloc[pair[0]])
        advice = (
            f"For robust errors, give {name} the role `{remedy}`."
            if "cluster" in record.uses
            else "This method has no robust errors."
        )
        yield ResultWarning(
            "repeated_subjects",
            f"Column {name!r} seems to name the subjects, and some have {fault}, such as {example} at "
            f"{name_lines(sorted(data.line[pair].tolist()))}. The rows were taken as independent lives, "
            f"which can make errors too small. {advice} If the rows are different endpoints, keep one with "
            "`include`. If they are different subjects, set `cluster: null` on the analysis.",
        )
        return


@lru_cache(maxsize=16)
def identifiers(columns: tuple[str, ...]) -> list[str]:
    keys = {name: re.sub(r"[\W_]", "", name.lower()) for name in columns}
    # In CDISC's tables SUBJID may start again at each site, and USUBJID does not.
    unique = [name for name, key in keys.items() if key == "usubjid"]
    return unique or [name for name, key in keys.items() if _NAME.fullmatch(key)]


def _is_modelled(name: str, record: Record, data: Observations, options: Options) -> bool:
    """As strata, groups or a covariate, the column is allowed for."""
    in_formula = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", options.get("formula") or "")
    return bool(in_formula) or any(name in data.columns_of(role) for role in record.uses)


def _sample(size: int) -> IntArray:
    if size <= _SAMPLED_BEYOND:
        return np.arange(size)
    wanted = min(size, max(_SAMPLED_BEYOND, int(_SAMPLE_PER_ROOT * size**0.5)))
    return np.sort(np.random.default_rng(0).choice(size, wanted, replace=False, shuffle=False))


def _two_events(data: Observations, rows: IntArray, codes: IntArray) -> IntArray | None:
    failed = data.kind[rows] != RIGHT
    events = np.bincount(codes[failed], minlength=1)
    return rows[failed & (codes == events.argmax())][:2] if events.max() > 1 else None
