"""The analyses of a dataset whose config names none."""

from typing import Any

from survpipe.core.errors import InputError
from survpipe.core.registry import METHODS
from survpipe.observations.analysis import find_record
from survpipe.observations.data import Observations
from survpipe.observations.record import Default

_MOST_ROWS_DRAWN, _MOST_SUBJECTS_DRAWN = 1000, 20_000

Analyses = dict[str, tuple[str, dict[str, Any]]]


def default_analyses(data: Observations) -> Analyses:
    """Each analysis's name, with its method and options."""
    offers: dict[int, tuple[str, Default]] = {}
    for method in METHODS:
        record = find_record(method)
        if record.by_default is None or (offer := record.by_default(data)) is None:
            continue
        try:
            record.require_rows(method, data)
        except InputError:
            continue
        offers.setdefault(offer.place, (method, offer))
    chosen: Analyses = {}
    for _, (method, offer) in sorted(offers.items()):
        chosen[offer.name] = method, dict(offer.options)
        if offer.few_events and _can_draw(data):
            calibrated = {**offer.options, "interval": "calibrated", **find_record(method).lean}
            chosen[f"{offer.name}_calibrated"] = method, calibrated
    return chosen


def _can_draw(data: Observations) -> bool:
    """Soundly, and in a few seconds."""
    from survpipe.resampling.censoring import Censoring

    if len(data) > _MOST_ROWS_DRAWN or data.subjects > _MOST_SUBJECTS_DRAWN:
        return False
    try:
        Censoring.of(data)
    except InputError:
        return False
    return True
