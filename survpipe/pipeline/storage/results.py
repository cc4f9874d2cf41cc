"""A result on disk: `summary.json`, one Parquet file per table, and one for a fitted model."""

import os
from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError
from survpipe.core.result import Result, ResultWarning
from survpipe.fits.result import FitResult
from survpipe.observations.analysis import result_type
from survpipe.observations.subsets.results import ResultsByLevel
from survpipe.pipeline.storage.data import EarlierFailure
from survpipe.pipeline.storage.files import DamagedFile, file_hash, write_bytes
from survpipe.pipeline.storage.levels import describe_levels, restore_levels
from survpipe.pipeline.storage.models import MODEL_FILE, read_models, write_models
from survpipe.pipeline.storage.parquet import read_parquet, to_arrow, write_parquet
from survpipe.pipeline.storage.strict_json import decode, encode
from survpipe.reports.inputs import StoredAnalysis


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The result that a run stored in `folder`, which is an analysis's or a study's.

    Raises InputError if the analysis failed. A fit can predict, unless an earlier release stored it.
    """
    stored = read_stored(Path(folder), with_model=True)
    if stored.result is None:
        raise InputError(f"{folder} holds no result, because the analysis failed: {stored.error}")
    return stored.result


def read_given_fit(summary: Path, name: str) -> Result:
    """The fit that a job needs, which the config calls `name`."""
    stored = read_stored(summary.parent, with_model=True)
    if stored.result is None:
        raise EarlierFailure(f"The fit {name} failed: {stored.error}")
    return stored.result


def read_stored(folder: Path, with_model: bool = False) -> StoredAnalysis:
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder} has no summary.json. Give the folder of one analysis or study.")
    document = decode(path.read_bytes(), path)
    for name, checksum in document.get("checksums", {}).items():
        if not (folder / name).is_file() or file_hash(folder / name) != checksum:
            raise DamagedFile(folder / name)
    result = _read_result(folder, document) if document["status"] == "ok" else None
    if result and with_model and document.get("model"):
        for fit, model in zip(_fits(result), read_models(folder / MODEL_FILE), strict=True):
            fit._model = model
    return StoredAnalysis(folder.name, document["method"], result, document["error"], document["provenance"])


def _read_result(folder: Path, document: dict[str, Any]) -> Result:
    kind, levels = result_type(document["method"]), document.get("levels")
    result = (ResultsByLevel if levels else kind)(
        summary=document["summary"],
        tables={name: read_parquet(folder / f"{name}.parquet").to_pandas() for name in document["tables"]},
        warnings=[ResultWarning(**warning) for warning in document["warnings"]],
        method=document["method"],
        options=document["provenance"]["options"],
        roles=document["roles"],
        unit=document["unit"],
        selection=document.get("selection"),
    )
    if levels and isinstance(result, ResultsByLevel):
        restore_levels(result, levels, kind)
    return result


def _fits(result: Result) -> list[FitResult]:
    results = [each for _, each in result.fitted()] if isinstance(result, ResultsByLevel) else [result]
    return [each for each in results if isinstance(each, FitResult)]


def write_stored(folder: Path, stored: StoredAnalysis) -> list[Path]:
    """Write the summary last, so that it never names a table that is not there. Returns the files."""
    result = stored.result or Result()
    tables = {folder / f"{name}.parquet": table for name, table in result.tables.items()}
    for path, table in tables.items():
        write_parquet(path, to_arrow(table))
    files = list(tables)
    if (fits := _fits(result)) and all(fit.has_model for fit in fits):
        files.append(folder / MODEL_FILE)
        write_models(files[-1], [fit.model for fit in fits])
    document: dict[str, Any] = {
        "status": "failed" if stored.result is None else "ok",
        "error": stored.error,
        "method": stored.method,
        "summary": result.summary,
        "warnings": [vars(warning) for warning in result.warnings],
        "tables": list(result.tables),
        "model": MODEL_FILE if len(files) > len(tables) else None,
        "checksums": {path.name: file_hash(path) for path in files},
        "roles": result.roles,
        "unit": result.unit,
        "selection": result.selection,
        "levels": describe_levels(result) if isinstance(result, ResultsByLevel) else None,
        "provenance": stored.provenance,
    }
    write_bytes(folder / "summary.json", encode(document))
    return [*files, folder / "summary.json"]
