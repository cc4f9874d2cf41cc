"""Records what the installed survpipe promises, as a new folder of releases/. Run it once for each release:

python -m tests.promises.freeze
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import survpipe
from tests.promises.interface import EVERY_METHOD, interface
from tests.support import TESTS

RELEASES = Path(__file__).with_name("releases")

if __name__ == "__main__":
    (folder := RELEASES / survpipe.__version__).mkdir(parents=True)
    lines = interface(TESTS.parent / "workflow" / "config.schema.json")
    (folder / "interface.txt").write_text("".join(f"{line}\n" for line in lines))
    with tempfile.TemporaryDirectory() as scratch:
        results = Path(scratch, "results")
        command = [Path(sys.executable).with_name("survpipe"), "run", EVERY_METHOD, "--results", results]
        subprocess.run(command, cwd=scratch, check=True)
        stored = shutil.ignore_patterns("logs", ".*", "*.html", "*.svg", "*.csv")
        shutil.copytree(results, Path(scratch, "stored"), ignore=stored)
        owner = {"owner": "root", "group": "root"}
        shutil.make_archive(str(folder / "results"), "xztar", Path(scratch, "stored"), **owner)
