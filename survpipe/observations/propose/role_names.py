"""The names that people give to the column of each role."""

import re

from survpipe.records.cells.units import unit_in, words_of
from survpipe.records.names import name_key

UNITS = "seconds|minutes|hours|days|weeks|months|years|cycles|miles|km"
_ENDPOINT = "os|pfs|dfs|rfs|efs|dss"
_ENDPOINT_WORDS = {
    "os": "overall|death|dead|died|deceased|vital|mortality",
    "pfs": "progress(ion|ed)?|prog|ttp",
    "rfs": "relapsed?|recur(red|rence)?",
}
_BOUND_WORDS = (
    *(("lower", "upper"), ("left", "right"), ("low", "high"), ("lo", "hi"), ("min", "max"), ("from", "to")),
    *(("lb", "ub"), ("l", "r"), ("l", "u"), ("earliest", "latest")),
)
_BESIDE_BOUNDS = rf"\w*({UNITS})|time|t|age|date|bound|limit|interval|inspection|censor\w*|of|in"
_CLOCK = f"(time|age|day|week|month|year|{UNITS})"

# For each role, patterns for a name without case, spaces or punctuation. The surest comes first.
_NAMES = {
    "time": (
        r"^(aval|tstop|stop)$",
        rf"^(time|futime|ageatexit|(exit|stop){_CLOCK}?|endtime|ageexit)$",
        r"^(surv|survival|os|followup|fu|life|failure|event)time|^timeto|^lifetime|^followup|^ttf$"
        r"|^duration(?!of(?!follow|surv|life|obs))",
        rf"^(time|{_ENDPOINT}|surv|survival|life|fu)?(in)?({UNITS})(to.*)?$",
        rf"^(t|tte|tenure|survival|zeit|{_ENDPOINT})$",
        rf"^(?!age).*(time|({UNITS})$)",
    ),
    "status": (
        r"^(cnsr|status|event|fustat)$",
        r"^(dead|died|death|deceased|fail|failed|failure|broken|delta|ereignis)$",
        r"^(outcome|state|cens|censor|censored)$",
        rf"^({_ENDPOINT}|vital|surv|survival|event|failure|final|fu|followup|unit)status$|event|cnsr|cens"
        r"|dead|death|died|fail|outcome|suspen|alive|surviv|relapse|recurrence|churn",
        r"^(d|e|observed)$",
        r"status",
    ),
    "lower": (r"^(lower|left|low|lo|l)(bound|time|limit|end)?$|^last(good|ok|pass|inspection|neg)",),
    "upper": (r"^(upper|right|high|hi|r|u)(bound|time|limit|end)?$|^first(bad|fail|pos)|^stateendtime$",),
    "entry": (
        r"^(entry|tstart|t0|enter|start)(time)?$",
        rf"^(entry|start|enter){_CLOCK}$|^age(at)?entry$|^(left)?trunc(ation)?(time)?$",
    ),
    "start_date": (
        r"^start(dt|date)?$|rand",
        r"start|enrol|entry|begin|install",
        r"diagnos|transplant|admi|surgery",
    ),
    "end_date": (r"^(adt|end|enddate)$", r"last|follow", r"end|stop|exit", r"event|death|fail"),
    "count": (
        r"^(count|counts|freq|frequency|qty|quantity)$",
        r"^(n|(n|no?of|num|numberof)?(units|items|specimens)|(no|num|number|qty|quantity)in(state|group|row))$",
    ),
    "group": (
        r"^(trt01p|trtp|group|arm|treatment|trt|rx)$",
        r"^(?!.*(duration|time$|days$|dur$))(.*group|arm|.*treat|trt)",
    ),
    "population": (r"^population$",),
    "strata": (r"^strat(a|um)$",),
    "cluster": (r"^cluster$",),
}


def bare_name(name: str) -> str:
    return re.sub(r"\W", "", name_key(name))


def ranked(role: str, names: list[str]) -> dict[str, int]:
    """The names that suggest a role, the surest first, each with its rank from 0."""
    keys, ranks = {name: bare_name(name) for name in names}, dict[str, int]()
    for rank, pattern in enumerate(_NAMES[role]):
        ranks |= {name: rank for name in names if name not in ranks and re.search(pattern, keys[name])}
    return ranks


def is_vague(role: str, name: str) -> bool:
    """Whether only the role's loosest pattern fits, as `status` does `marital_status`."""
    return ranked(role, [name]).get(name) == len(_NAMES[role]) - 1


def endpoint_of(name: str) -> str | None:
    """Such as `os`, for `OS_MONTHS` and for `died`."""
    words = words_of(name)
    if match := re.match(_ENDPOINT, bare_name(name)) or re.fullmatch(_ENDPOINT, words[-1] if words else ""):
        return match[0]
    spelt = _ENDPOINT_WORDS.items()
    return next((key for key, pattern in spelt for word in words if re.fullmatch(pattern, word)), None)


def bound_pairs(names: list[str]) -> list[tuple[str, str]]:
    """Names of times that differ only in a word for the side, as `Months Lower` and `Months Upper` do."""
    by_words = {tuple(words_of(name)): name for name in names}
    pairs = []
    for words, name in by_words.items():
        for low, high in (*_BOUND_WORDS, ("start", "end")):
            rest = [word for word in words if word != low]
            # Start and end are more often a row's time at risk.
            fits = low != "start" or "inspection" in rest
            partner = by_words.get(tuple(high if word == low else word for word in words))
            if low not in words or not partner or not fits:
                continue
            of_times = all(re.fullmatch(_BESIDE_BOUNDS, word) or unit_in(word) for word in rest)
            # With no other time in the file, `onset_lower` and `onset_upper` must be it.
            alone = low == "lower" and not set(ranked("time", names)) - {name, partner}
            if of_times or (alone and not {"ci", "cl"} & set(rest)):
                pairs.append((name, partner))
    return pairs


def may_count(name: str) -> bool:
    """Whether a name has a word for a number of things, though not surely of the row's units."""
    words = words_of(name)
    return any(
        re.fullmatch("n|no|nr|num|number|counts?|freq|frequency|qty|quantity|anzahl", w) for w in words
    )
