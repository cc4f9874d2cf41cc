"""Compiles the kernels while the package is built, so that no user's first run has to."""

import subprocess
import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        command = [sys.executable, "-m", "survpipe.core.kernels.build"]
        built = subprocess.run(command, cwd=self.root, check=True, stdout=subprocess.PIPE, text=True)
        # An editable install finds the files where they were built.
        if version != "editable":
            for path in built.stdout.splitlines():
                build_data["force_include"][path] = f"survpipe/core/kernels/compiled/{Path(path).name}"
