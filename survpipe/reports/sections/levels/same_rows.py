"""Which analyses saw the same rows. Only those may share a table or a figure."""

from collections import defaultdict
from collections.abc import Mapping

from survpipe.core.result import Result
from survpipe.observations.subsets.results import ResultsByLevel

Results = dict[str, Result]


def by_rows(results: Mapping[str, Result]) -> list[Results]:
    """Those with the same filters and the same `for_each` go together."""
    found = defaultdict[object, Results](dict)
    for name, result in results.items():
        columns = tuple(result.columns) if isinstance(result, ResultsByLevel) else ()
        found[(result.selection or {}).get("rule"), columns][name] = result
    return list(found.values())


def by_level(alike: Results) -> dict[tuple[str, ...], Results]:
    """One set of `by_rows`, by the labels of each level. Without `for_each` the one level has none."""
    found = defaultdict[tuple[str, ...], Results](dict)
    for name, result in alike.items():
        if isinstance(result, ResultsByLevel):
            for level, own in result.fitted():
                found[level.labels][name] = own
        else:
            found[()][name] = result
    return found
