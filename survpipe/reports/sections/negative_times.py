"""A family on the whole line can fit lifetimes well enough, yet give a real chance to times before 0."""

import numpy as np

from survpipe.core.result import Result
from survpipe.families import get_family
from survpipe.observations.analysis import find_record
from survpipe.observations.data import Observations
from survpipe.observations.subsets.results import ResultsByLevel
from survpipe.reports.numbers import percent
from survpipe.reports.sections.common import MOST_NAMED, group_name, split
from survpipe.reports.wording import in_words

_WORTH_SAYING = 0.05


def negative_time_caveat(result: Result, data: Observations) -> list[str]:
    """A sentence for the findings of a distribution or a mixture, where no recorded time is negative."""
    if isinstance(result, ResultsByLevel):
        found = [(level, negative_time_caveat(own, data)) for level, own in result.fitted()]
        return [f"{level.name}: {caveat}" for level, caveats in found for caveat in caveats][:MOST_NAMED]
    estimand = find_record(result.method).estimand
    if estimand not in ("distribution", "mixture"):
        return []
    if any(((ends < 0) & np.isfinite(ends)).any() for ends in (data.lower, data.upper)):
        return []
    mixture, shares = estimand == "mixture", []
    for label, rows in split(result.tables["parameters"], "population" if mixture else "group").items():
        family = result.summary["families"][label] if mixture else result.summary["family"]
        if get_family(family).location_shifts != "time":
            continue
        theta = rows.set_index("term").loc[["location", "log_scale"], "estimate"].to_numpy(float)
        share = np.exp(get_family(family).log_cdf(np.zeros(1), theta))[0] if np.isfinite(theta).all() else 0
        if share > _WORTH_SAYING:
            name = f"“{label}”" if mixture else group_name(result, label)
            shares.append(f"{percent(share, 0)} of lifetimes" + (f" for {name}" if name else ""))
    if not shares:
        return []
    return [
        f"The fit puts {in_words(shares, MOST_NAMED)} before time 0, although no recorded time is negative. "
        "If none can be, a family on log time, such as the Weibull, would suit better."
    ]
