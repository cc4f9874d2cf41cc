"""Which code computed a result."""

import hashlib
import platform
from functools import cache
from pathlib import Path

import survpipe

_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "numba", "formulaic")
_SOURCE_SUFFIXES = {".py", ".html", ".css"}


@cache
def code_hash(with_reports: bool) -> str:
    """A hash of the installed source. Installs from git differ without the version number changing."""
    package = Path(survpipe.__file__).parent
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*")):
        name = path.relative_to(package)
        if path.suffix in _SOURCE_SUFFIXES and (with_reports or name.parts[0] != "reports"):
            digest.update(name.as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def versions() -> dict[str, str]:
    from importlib.metadata import version

    return {
        "survpipe": survpipe.__version__,
        "python": platform.python_version(),
        **{library: version(library) for library in _LIBRARIES},
    }
