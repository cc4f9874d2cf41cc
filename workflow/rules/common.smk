# Each rule's settings reach it in an input, its order, and not as params: see survpipe/pipeline/jobs/orders.py.
from survpipe.pipeline.storage.layout import NAME_PATTERN


wildcard_constraints:
    dataset=NAME_PATTERN,
    analysis=NAME_PATTERN,
    study=NAME_PATTERN,
    scenario="[0-9a-f]+",
    start="[0-9]+",
    stop="[0-9]+",


def memory(factor):
    """Megabytes: the interpreter's share, plus a multiple of the inputs. Each retry asks for more."""
    return lambda wildcards, input, attempt: attempt * int(1000 + factor * input.size_mb)


def minutes(first_try):
    return lambda wildcards, attempt: attempt * first_try
