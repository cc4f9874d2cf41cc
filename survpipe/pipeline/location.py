"""Where the workflow's files are."""

from pathlib import Path


def snakefile() -> Path:
    """The path of survpipe's Snakefile, for Snakemake's `module`."""
    package = Path(__file__).parents[1]
    installed = package / "_dag" / "Snakefile"
    return installed if installed.is_file() else package.parent / "Snakefile"
