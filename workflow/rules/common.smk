import survpipe
from survpipe.pipeline.storage.layout import NAME_PATTERN

COMPRESSED = (".gz", ".bz2", ".xz", ".zip", ".zst", ".xlsx", ".xlsb", ".ods", ".parquet", ".zsav")


def __getattr__(name):
    """A module named `survpipe` hides the package in the user's Snakefile, so it answers for the package."""
    return getattr(survpipe, name)


def one_of(names):
    return "|".join(names) or "(?!)"


def memory(factor=0):
    """Megabytes: the interpreter's share, plus a multiple of the inputs. Each retry asks for more."""
    if not factor:
        return lambda wildcards, attempt: attempt * 1000
    return lambda wildcards, input, attempt: attempt * int(1000 + factor * input.size_mb)


def memory_to_read(wildcards, input, attempt):
    """Reading text takes up to ten times its size, and compression may have shrunk it five times."""
    factor = 50 if any(file.lower().endswith(COMPRESSED) for file in input) else 10
    return memory(factor)(wildcards, input, attempt)


def minutes(first_try):
    return lambda wildcards, attempt: attempt * first_try


wildcard_constraints:
    dataset=one_of(dag.datasets()),
    analysis=NAME_PATTERN,
    study=one_of(dag.studies),
    scenario="[0-9a-f]+",
    start="[0-9]+",
    stop="[0-9]+",
