"""Each peer's own environment, built once, outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

HOME = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "survpipe-benchmark")

_CONTENDERS = Path(__file__).parent / "contenders"
_R_PACKAGES = ("base", "survival", "flexsurv", "cmprsk", "glmnet", "jsonlite")
_PYTHON_PEERS = {
    "lifelines": "lifelines==0.30.3",
    "scikit-survival": "scikit-survival==0.28.0",
    "statsmodels": "statsmodels==0.15.0",
    "SurPyval": "surpyval==0.32",
}


def command_for(contender: str) -> list[str]:
    """The start of a command line that runs one contender."""
    if contender == "R":
        return [str(_r_environment() / "bin" / "Rscript"), str(_CONTENDERS / "timer.R")]
    python = _python_environment(contender) if contender in _PYTHON_PEERS else sys.executable
    return [str(python), str(_CONTENDERS / "timer.py"), f"with_{contender.lower().replace('-', '_')}"]


def _python_environment(peer: str) -> Path:
    requirement = _PYTHON_PEERS[peer]
    folder = HOME / requirement.replace("==", "-")
    python = folder / "bin" / "python"
    install = [str(python), "-m", "pip", "install", "--quiet", requirement, "pandas"]
    _build_once(folder, [sys.executable, "-m", "venv", "--clear", str(folder)], install)
    return python


def _r_environment() -> Path:
    folder = HOME / "-".join(("r", *_R_PACKAGES))
    tool = next(filter(shutil.which, ("micromamba", "mamba", "conda")), None)
    if tool is None:
        raise SystemExit(
            "R is installed from conda-forge, which needs micromamba, mamba or conda on the PATH."
        )
    create = [tool, "create", "--quiet", "--yes", "--prefix", str(folder), "--channel", "conda-forge"]
    _build_once(folder, [*create, *(f"r-{package}" for package in _R_PACKAGES)])
    return folder


def _build_once(folder: Path, *commands: list[str]) -> None:
    if (folder / "ready").exists():
        return
    print(f"Building {folder}", file=sys.stderr)
    for command in commands:
        subprocess.run(command, check=True, stdout=sys.stderr)
    (folder / "ready").touch()
