"""Differences in restricted means within strata, averaged with the strata's sizes as weights."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from survpipe.core.errors import counted, listing, name_lines
from survpipe.core.positions import rows_by_code
from survpipe.core.result import ResultWarning
from survpipe.nonparametric.curves.estimators import Curve, survival_curve
from survpipe.nonparametric.curves.restricted_mean import (
    Estimate,
    restricted_mean,
    usual_horizon,
    weighted_sum,
)
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.risk_sets import emptied_risk_sets
from survpipe.observations.data import Observations
from survpipe.observations.ties import just_before
from survpipe.observations.traits import label_count

MEASURE = "stratified_restricted_mean_difference"

# The variance of a mean of n is too small by about 1 / n, and in matched pairs it is 0.
_FEWEST_PER_CURVE = 5
_MOST_CURVES = 2000


def why_unstratified(data: Observations) -> str | None:
    """The reason, if restricted means cannot be compared within the strata."""
    groups, strata = label_count(data, "group"), label_count(data, "strata")
    if groups < 2 or strata < 2:
        return "there are not several groups in several strata"
    if groups * strata > _MOST_CURVES:
        return f"the groups and strata make over {_MOST_CURVES:,} curves"
    if data.subjects < _FEWEST_PER_CURVE * groups * strata:
        return f"a group has on average fewer than {_FEWEST_PER_CURVE} subjects in a stratum"
    return None


@dataclass(frozen=True)
class StratifiedMeans:
    data: Observations
    origin: float
    start_time: float | None
    stated_horizon: float | None

    @cached_property
    def samples(self) -> dict[str, dict[str, Lifetimes]]:
        """By stratum and group. A stratum with one group compares nothing, and is left out."""
        return {stratum: groups for stratum, groups in self._all_samples.items() if len(groups) > 1}

    @cached_property
    def horizon(self) -> float:
        if self.stated_horizon is not None:
            return self.stated_horizon
        return usual_horizon(self._curves.values()) if self._curves else np.nan

    @cached_property
    def means(self) -> dict[tuple[str, str], Estimate]:
        """By stratum and group. They count from `start_time` or 0, as the unstratified ones do."""
        areas = {
            key: restricted_mean(curve, self.origin, self.horizon) for key, curve in self._curves.items()
        }
        before = self.origin - (self.start_time or 0.0)
        return {key: area._replace(value=area.value + before) for key, area in areas.items()}

    @cached_property
    def sizes(self) -> dict[str, float]:
        """Each stratum's subjects, or their total weight."""
        return {stratum: sum(map(_size, groups.values())) for stratum, groups in self.samples.items()}

    def difference(self, group: str, reference: str) -> Estimate:
        """Over the strata that have both groups."""
        shared = [
            stratum for stratum, groups in self.samples.items() if group in groups and reference in groups
        ]
        if not shared:
            return Estimate(np.nan, np.nan)
        shares = np.array([self.sizes[stratum] for stratum in shared])
        means = [self.means[stratum, side] for side in (group, reference) for stratum in shared]
        return weighted_sum(means, np.append(shares, -shares) / shares.sum())

    def warnings(self) -> Iterator[ResultWarning]:
        data, subject = self.data, "The stratified difference in restricted means"
        if (unknown := data.codes("strata") < 0).any():
            rows = (
                f"{counted(unknown.sum(), 'row')} with no stratum: {name_lines(data.line[unknown].tolist())}"
            )
            yield ResultWarning("rows_dropped", f"{subject} leaves out {rows}.", MEASURE)
        groups = label_count(data, "group")
        if lacking := [stratum for stratum, own in self._all_samples.items() if len(own) < groups]:
            message = (
                f"{subject} uses only the strata that have both of its groups, and a group is absent from "
                f"{listing(lacking)}. To use every row, merge strata with `recode`."
            )
            yield ResultWarning("rows_dropped", message, MEASURE)
        ends = {key: curve.risk.time[-1] for key, curve in self._curves.items() if not curve.complete}
        if short := {key: end for key, end in ends.items() if end < just_before(self.horizon)}:
            (stratum, group), end = min(short.items(), key=lambda item: item[1])
            message = (
                f"{subject} assumes that nobody fails between the last censoring and {self.horizon:g} in "
                f"{counted(len(short), 'curve')}. That of group {group} in stratum {stratum} ends first, at "
                f"{end:g}. Set `horizon` to {end:.15g} or less, or merge small strata."
            )
            yield ResultWarning("extrapolated", message, MEASURE)
        for (stratum, group), curve in self._curves.items():
            if emptied := emptied_risk_sets(curve.risk, f"{group} of stratum {stratum}"):
                yield replace(emptied[0], about=MEASURE)
                break

    @cached_property
    def _all_samples(self) -> dict[str, dict[str, Lifetimes]]:
        data, everyone = self.data, Lifetimes.of(self.data)
        (stratum, strata), (group, groups) = data.labels("strata"), data.labels("group")
        start = -np.inf if self.start_time is None else just_before(self.start_time)
        kept = np.flatnonzero((stratum >= 0) & (everyone.time >= start))
        samples: dict[str, dict[str, Lifetimes]] = {}
        cells = rows_by_code((stratum * len(groups) + group)[kept], len(strata) * len(groups))
        for cell, rows in enumerate(cells):
            if len(rows):
                row, column = divmod(cell, len(groups))
                samples.setdefault(strata[row], {})[groups[column]] = everyone.take(kept[rows])
        return samples

    @cached_property
    def _curves(self) -> dict[tuple[str, str], Curve]:
        return {
            (stratum, group): survival_curve(sample)
            for stratum, groups in self.samples.items()
            for group, sample in groups.items()
        }


def _size(sample: Lifetimes) -> float:
    if sample.weight is None:
        return sample.subjects
    once = slice(None) if sample.subject is None else np.unique(sample.subject, return_index=True)[1]
    return float((sample.weight * sample.copies)[once].sum())
