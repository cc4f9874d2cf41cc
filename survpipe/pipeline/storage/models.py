"""A fitted model on disk: its numbers in one Parquet column, and its structure as JSON in the metadata."""

from pathlib import Path

import pyarrow as pa

from survpipe.core.state import from_state, to_state
from survpipe.fits.model import Model
from survpipe.pipeline.storage.parquet import read_parquet, write_parquet
from survpipe.pipeline.storage.strict_json import decode, encode

MODEL_FILE = "fit.state.parquet"
"""No table's name has a dot."""

_KEY = b"survpipe"


def write_models(path: Path, models: list[Model]) -> None:
    """One, or with `for_each` one for each level that has a result."""
    structure, arrays = to_state(models)
    numbers = pa.chunked_array(arrays, pa.float64())
    write_parquet(path, pa.table({"number": numbers}, metadata={_KEY: encode({"models": structure})}))


def read_models(path: Path) -> list[Model]:
    table = read_parquet(path)
    return from_state(decode(table.schema.metadata[_KEY], path)["models"], table["number"].to_numpy())
