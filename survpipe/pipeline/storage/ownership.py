"""Which files in a results folder survpipe wrote. It replaces, moves and deletes no other."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from survpipe.core.errors import InputError, listing
from survpipe.pipeline.storage.files import read_state
from survpipe.pipeline.storage.layout import NAME_PATTERN, JobName, Layout
from survpipe.pipeline.storage.receipts import read_receipt

# The outline of the icon in the head of every page.
_PAGE_MARK = "d='M1 2h4v4h4v5h3v3h3'"
_LINKED_FILE = re.compile(rf'href="((?:{NAME_PATTERN}/)?[^"/#:]+\.(?:csv|svg|png|pdf|docx|xlsx))"')
_FURTHER_RECORDS = re.compile(r"records\.\w+\.\d+\.parquet")
# A job's log ends with its time, and Snakemake's starts with its profile.
_LOG_MARK = re.compile(rb"\A\Z|Took [\d.]+ s\n\Z|^Using (workflow specific )?profile", re.MULTILINE)


class InTheWay(InputError):
    def __init__(self, paths: list[Path]) -> None:
        super().__init__(
            f"The run would overwrite what survpipe did not write: {listing(paths)}. "
            "Move that elsewhere, or choose another folder for the results."
        )


def files_of(layout: Layout, job: JobName, output: Path) -> set[str]:
    """The files that a job wrote, by their paths in the results. `output` is its first declared one."""
    receipt = read_receipt(layout, job)
    # The results may have been copied without their hidden folder, and so without receipts.
    recognised = [] if receipt.key else _recognise(output)
    return {*receipt.files, *map(layout.name_of, recognised)}


def is_foreign_log(path: Path) -> bool:
    return os.path.lexists(path) and not (path.is_file() and _LOG_MARK.search(path.read_bytes()))


def _recognise(output: Path) -> list[Path]:
    """`output` and the files that it names, if its content shows that survpipe wrote it."""
    if not output.is_file():
        return []
    folder = output.parent
    if output.suffix == ".html":
        page = output.read_text(errors="replace")
        linked = [folder / unquote(name) for name in _LINKED_FILE.findall(page) if "%2" not in name]
        return [output, *linked, *_recognise(folder / "labels.json")] if _PAGE_MARK in page else []
    if output.suffix == ".parquet":
        return _recognise_parquet(output)
    document = read_state(output)
    if not {"format_version", "non_finite"} <= set(document):
        return []
    names = [*(f"{table}.parquet" for table in document.get("tables", ())), *document.get("checksums", ())]
    chosen = [name for name in document.get("analyses", ()) if re.fullmatch(NAME_PATTERN, name)]
    return [
        output,
        *(folder / name for name in names if "/" not in name),
        *(file for name in chosen for file in _recognise(folder / name / "summary.json")),
    ]


def _recognise_parquet(output: Path) -> list[Path]:
    # Imported here, since a run with nothing to do must not wait for Arrow and pandas.
    from survpipe.pipeline.storage.parquet import open_parquet

    try:
        with open_parquet(output) as file:
            if b"survpipe" not in (file.metadata.metadata or {}):
                return []
    except InputError:
        return []
    if output.name == "observations.parquet":
        return [output, output.with_name("dropped.parquet")]
    if output.name == "records.parquet":
        further = (path for path in output.parent.iterdir() if _FURTHER_RECORDS.fullmatch(path.name))
        return [output, *(file for path in further for file in _recognise(path))]
    return [output]
