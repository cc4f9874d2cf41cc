"""Finding the modules that hold the user's own functions."""

import ast
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path

from survpipe.core.config_folder import set_config_folder
from survpipe.pipeline.storage.files import file_hash


def allow_imports_from(folder: Path) -> None:
    """Last on the path, so that a stray `numpy.py` beside the config hides nothing."""
    set_config_folder(folder)
    location = str(folder.absolute())
    if location not in sys.path:
        sys.path.append(location)


def module_hashes(names: Iterable[str], folder: Path) -> dict[str, str]:
    """The hash of each module's file, and of every file in `folder` that they import, however indirectly."""
    specs = [find_spec(name) for name in names]
    waiting = [Path(spec.origin) for spec in specs if spec and spec.has_location and spec.origin]
    hashes: dict[str, str] = {}
    for file in waiting:
        if str(file) not in hashes:
            hashes[str(file)] = file_hash(file)
            waiting += _imported_files(file, folder)
    return hashes


def script_hashes(commands: Iterable[list[str]], folder: Path) -> dict[str, str]:
    """The hash of each file that a command names. An installed program is not one of the user's files."""
    names = [
        name for command in commands for i, name in enumerate(command) if i or not Path(name).is_absolute()
    ]
    files = (os.path.abspath(folder / name) for name in names)  # noqa: PTH100
    # Path.is_file would raise for an argument that is too long to be a name.
    return {file: file_hash(Path(file)) for file in files if os.path.isfile(file)}  # noqa: PTH113


def can_run(program: str, folder: Path) -> bool:
    return shutil.which(folder.absolute() / program if os.sep in program else program) is not None


def edited_modules(hashes: dict[str, str]) -> list[str]:
    return [file for file, old in hashes.items() if not Path(file).is_file() or file_hash(Path(file)) != old]


def _imported_files(file: Path, folder: Path) -> Iterator[Path]:
    """Read from the source, since an import inside a function has not happened yet."""
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _files_along(folder, alias.name)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(file.parents):
            start = file.parents[node.level - 1] if node.level else folder
            for alias in node.names:
                yield from _files_along(start, f"{node.module or ''}.{alias.name}")


def _files_along(place: Path, dotted: str) -> Iterator[Path]:
    for part in filter(None, dotted.split(".")):
        # A config at the top of a checkout has survpipe beside it, whose code is followed elsewhere.
        if part == "survpipe":
            return
        place /= part
        yield from filter(Path.is_file, (place.with_name(f"{part}.py"), place / "__init__.py"))
