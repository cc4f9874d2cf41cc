"""A folder with a config and data, and survpipe's commands run in it as a user runs them."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from tests.support import TESTS

TOP = TESTS.parent
TOOLS = Path(sys.executable).parent

WEIBULL_STUDY = {
    "seed": 7,
    "replicates": 60,
    "batch_size": 20,
    "populations": {"all": {"family": "weibull", "shape": 1.5, "characteristic_life": 10, "size": 30}},
    "censoring": {"time": 12},
    "analyses": {"fit": {"method": "parametric", "family": "weibull"}},
}


def dataset_entry(name, **analyses):
    entry = {"file": f"{name}.csv", "columns": {"time": "time", "status": "status"}}
    return entry | {"analyses": analyses or {"curve": {"method": "kaplan_meier"}}}


def blocks(page, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)^\1```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [re.sub(rf"(?m)^{indent}", "", text) for indent, text in found]


def configs(page):
    loaded = map(yaml.safe_load, blocks(page, "yaml"))
    return [values for values in loaded if {"datasets", "studies"} & set(values)]


class Project:
    def __init__(self, folder, **config):
        self.folder, self.config = folder, config
        self.results = folder / "results"
        folder.mkdir(parents=True, exist_ok=True)
        for entry in config.get("datasets", {}).values():
            shutil.copy(TESTS / "data" / entry["file"], folder)

    def save(self):
        (self.folder / "my.yaml").write_text(yaml.safe_dump(self.config, sort_keys=False))

    def command(self, *arguments, program="survpipe", status=0, **options):
        self.save()
        done = subprocess.run(
            [TOOLS / program, *arguments],
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=600,
            **options,
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    def start(self, *arguments, **options):
        self.save()
        command = [TOOLS / "survpipe", "run", "my.yaml", *arguments]
        return subprocess.Popen(command, cwd=self.folder, stdout=subprocess.PIPE, text=True, **options)

    def run(self, *arguments, **options):
        return self.command("run", "my.yaml", "--cores", "1", *arguments, **options)

    def rerun(self, *arguments, **options):
        """Run, and return the jobs that ran, by the names of their logs."""
        before = self._logs()
        self.run(*arguments, **options)
        return {job for job, stamp in self._logs().items() if before.get(job) != stamp} - {"snakemake"}

    def summary(self, dataset, analysis):
        return json.loads((self.results / "datasets" / dataset / analysis / "summary.json").read_text())

    def outputs(self, results=None):
        results = results or self.results
        files = [results / "index.html", *results.glob("datasets/**/*.*"), *results.glob("studies/**/*.*")]
        return {path.relative_to(results).as_posix(): path.read_bytes() for path in files}

    def _logs(self):
        logs = self.results / "logs"
        return {
            path.relative_to(logs).with_suffix("").as_posix(): path.stat().st_mtime_ns
            for path in logs.rglob("*.log")
        }
