"""The folder of the config that this process is checking or running."""

from pathlib import Path

_current = [Path()]


def config_folder() -> Path:
    return _current[0]


def set_config_folder(folder: Path) -> None:
    _current[0] = folder
