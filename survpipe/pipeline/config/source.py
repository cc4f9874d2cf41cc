"""Where a config comes from: a file, or the `config` that a user's Snakefile gives to the module."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

from survpipe.core.errors import InputError
from survpipe.pipeline.storage.files import file_hash

if TYPE_CHECKING:
    from survpipe.pipeline.config.settings import Config

TOP_KEYS = ("datasets", "studies", "report")

NO_STORAGE = (
    "survpipe cannot use Snakemake's storage plugins, since its jobs write files that Snakemake does not "
    "know of. Keep the data and the results on a shared file system, and copy them with rules of your own."
)


@dataclass(frozen=True)
class ConfigFile:
    path: Path

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent

    def fingerprint(self) -> Any:
        try:
            return [str(self.path.absolute()), file_hash(self.path)]
        except OSError:
            return None

    def read(self, find_files: bool) -> "Config":
        from survpipe.pipeline.config.settings import read_config

        return read_config(self.path, find_files)


class ConfigValues:
    """A workflow's `config`, with paths relative to the working directory."""

    def __init__(self, config: Mapping[Any, Any]) -> None:
        self.folder = Path.cwd()
        self.values = {key: _plain(value) for key, value in config.items() if _is_ours(key, config)}

    def fingerprint(self) -> Any:
        return [str(self.folder), repr(self.values)]

    def read(self, find_files: bool) -> "Config":
        from survpipe.pipeline.config.settings import check_values

        return check_values(self.values, self.folder, find_files)


ConfigSource = ConfigFile | ConfigValues


def is_file(path: str | Path) -> bool:
    """Unlike Path.is_file, it does not raise for a name that is too long or a folder that is closed."""
    return os.path.isfile(path)  # noqa: PTH113


def missing_file(key: str, file: str, folder: Path) -> str:
    return (
        f"{key}: there is no file {file!r}. Paths are relative to the config's folder, {folder.absolute()}."
    )


def _is_ours(key: Any, config: Mapping[Any, Any]) -> bool:
    """Other keys are the workflow's own. One that looks like a slip is kept, so that it is refused."""
    if not isinstance(config[key], Mapping):
        return key in ("datasets", "studies")
    missing = [name for name in TOP_KEYS if name not in config]
    return key in TOP_KEYS or bool(get_close_matches(str(key), missing, cutoff=0.8))


def _plain(value: Any, in_list: bool = False) -> Any:
    """The values that survpipe's own YAML reader would give."""
    if isinstance(value, Mapping):
        plain = {key: _plain(item) for key, item in value.items()}
        if in_list and "file" in plain:
            # Snakemake's YAML reader turns the key `on`, of a further file, into true.
            return {"on" if key is True else key: item for key, item in plain.items()}
        return plain
    if isinstance(value, list | tuple | range):
        return [_plain(item, in_list=True) for item in value]
    if isinstance(value, str) and getattr(value, "flags", {}).get("storage_object"):
        raise InputError(NO_STORAGE)
    if isinstance(value, str | Path | date):
        return str(value)
    return _plain(value.tolist()) if hasattr(value, "tolist") else value
