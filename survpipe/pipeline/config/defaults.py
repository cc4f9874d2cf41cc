"""The analyses of a dataset whose config names none."""

from typing import Any

from survpipe.core.errors import InputError
from survpipe.core.registry import METHODS
from survpipe.observations.analysis import find_record
from survpipe.observations.data import Observations
from survpipe.observations.record import Default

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
    return {offer.name: (method, dict(offer.options)) for _, (method, offer) in sorted(offers.items())}
