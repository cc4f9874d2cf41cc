"""Options that change nothing."""

from collections.abc import Collection, Iterator

from survpipe.core.result import ResultWarning, plain
from survpipe.observations.bootstrap.options import BOOTSTRAP
from survpipe.observations.data import Observations
from survpipe.observations.record import Options, Record


def ignored_options(
    name: str, record: Record, data: Observations, options: Options, usual: Options, own: Collection[str]
) -> Iterator[ResultWarning]:
    """An option at its default counts as not given, since a stored result spells them all out.

    `own` are the options that the method's function takes.
    """
    idle = dict(record.idle(data, options)) if record.idle else {}
    for role, advice in _role_advice(record, options).items():
        if role not in (*record.uses, *record.partly_uses):
            idle[role] = advice
    if options.get("interval") == BOOTSTRAP:
        idle = {
            option: advice for option, advice in idle.items() if option not in ("draws", "seed", "cluster")
        }
    else:
        idle |= {key: "It serves `interval: bootstrap`." for key in ("draws", "seed") if key not in own}
    for option, advice in idle.items():
        if option in options and plain(options[option]) != plain(usual[option]):
            yield ResultWarning("option_ignored", f"`{option}` has no effect on this {name}. {advice}")


def _role_advice(record: Record, options: Options) -> dict[str, str]:
    if "formula" in options:
        apart = "For its effect, put that column in the formula, as C(column), and leave the option out."
    elif "group" in record.uses:
        apart = "To keep its levels apart, give that column as `group`, or among the columns of `group`."
    else:
        apart = "To keep its levels apart, analyse each level on its own."
    return {
        "group": f"The groups are pooled. {apart}",
        "strata": f"The strata are pooled. {apart}",
        "cluster": "The rows are taken as independent. Leave it out, or choose a method with robust errors.",
    }
