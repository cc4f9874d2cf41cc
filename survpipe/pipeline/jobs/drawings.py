"""A page's figures, kept for a run that changes only its headings."""

from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.storage.files import content_key, file_hash, read_state, write_state
from survpipe.pipeline.storage.provenance import code_hash
from survpipe.reports.parts import Drawing

# No figure shows these.
_HEADINGS = ("title", "description")
_AROUND_FIGURES = ("title", "appendix", "omit", "paper")


@contextmanager
def kept_drawings(job: Job, summaries: Sequence[Path]) -> Iterator[dict[str, Drawing]]:
    """Those of the last run if all that they rest on is unchanged, or else none. What is added is kept."""
    settings = {key: value for key, value in job.settings.items() if key not in _HEADINGS}
    settings["report"] = {
        key: value for key, value in settings["report"].items() if key not in _AROUND_FIGURES
    }
    sources = job.receipt.inputs, list(map(file_hash, summaries))
    key = content_key(settings, sources, code_hash(with_reports=True), version("matplotlib"))
    path = job.layout.drawings(*job.task.name)
    state = read_state(path)
    stored = state.get("drawings", {})
    if state.get("check") != content_key(key, stored):
        stored = {}
    drawings = {
        name: Drawing(width, height, {suffix: b64decode(text) for suffix, text in saved.items()})
        for name, (width, height, saved) in stored.items()
    }
    yield drawings
    if drawings.keys() != stored.keys():
        stored = {
            name: [width, height, {suffix: b64encode(content).decode() for suffix, content in saved.items()}]
            for name, (width, height, saved) in drawings.items()
        }
        write_state(path, {"check": content_key(key, stored), "drawings": stored})
