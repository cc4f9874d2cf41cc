"""The events behind each group's fitted distribution."""

from collections.abc import Iterator

from survpipe.core.result import Result
from survpipe.families import get_family
from survpipe.nonparametric.lifetimes import in_group
from survpipe.observations.cautions.few_events import advice_to, profile_step
from survpipe.observations.data import RIGHT, Observations
from survpipe.observations.record import Evidence


def behind_groups(data: Observations, result: Result) -> Iterator[Evidence]:
    """With the shape assumed, `bounds` holds however few the events are."""
    family, groups = get_family(result.summary["family"]), result.tables["groups"]
    assumed = (result.options["shape"], result.options["scale"]) != (None, None)
    if assumed and "bounds" in result.tables:
        return
    steps = [] if family.peaks_at_edge else profile_step(result)
    if not assumed:
        names = {term.name for term in (*family.terms, *family.aliases)}
        known = [name for name in ("shape", "scale") if name in names and family.size == 2]
        steps += [f"state the `{name}` if earlier data give it" for name in known[:1]]
    labels = groups["group"].tolist() if "group" in groups else [None]
    advice, counts = advice_to(*steps), groups["events"].tolist()
    for group, events, converged in zip(labels, counts, groups["converged"].tolist(), strict=True):
        if converged:
            yield Evidence(events, advice, about=group, where=in_group(group))


def behind_ranking(data: Observations, result: Result) -> Iterator[Evidence]:
    if result.summary["best"] is None:
        return
    advice = "They cannot tell families apart. Choose one from experience, and fit it with `parametric`."
    if not data.has("group"):
        yield Evidence(data.events, advice)
        return
    for group, events in data.totals_by("group", data.kind != RIGHT).items():
        yield Evidence(events, advice, about=group, where=in_group(group))
